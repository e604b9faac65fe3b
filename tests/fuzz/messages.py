"""What a broken base can send: any bytes, and any content behind a good CRC or parity."""

import json
import math
import random
from collections import Counter
from contextlib import suppress
from datetime import date, datetime
from functools import cache, partial
from itertools import islice

from caster import rinex, rtcm2, rtcm3, ssr
from caster.analysis.inspection import Inspection
from caster.codec.records import pack
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.system import System
from caster.gnss.time import to_gps_ms
from caster.rtcm2 import fkp
from caster.rtcm2.layouts import FORMATS
from caster.rtcm3 import biases, ephemeris, legacy, msm, observations, station
from caster.sim.fkp import NetworkStation
from caster.stream import EpochReader, MessageFramer, MessageWriter
from caster.transform.fkp.applier import FkpApplier
from caster.transform.preparation import PreparationSettings, Preparer
from caster.transform.rinex.from_rtcm import Recording
from caster.transform.selection import select
from caster.transform.ssr import SsrTranslator
from tests.fuzz.mutation import join, split
from tests.ssr.streams import random_message, service
from tests.support import SHARED

NOW = datetime(2024, 3, 1, 12)
NOW_MS = to_gps_ms(NOW)
_BASE = Geodetic(59.3, 18.0, 50.0)
ROVER = to_ecef(Geodetic(59.4, 18.1, 50.0))
_RTCM2 = 0x40

_SHAPES = (
    PreparationSettings("lean"),
    PreparationSettings("lean", "l1l2c", elevation_mask=15, position=ROVER),
    PreparationSettings("lean", "l1l5", interval=2),
    PreparationSettings(systems={System.GPS}, signals={"1C", "G2W"}, drop_messages={3, 1005}),
    PreparationSettings(signals={"2P", "7Q"}, elevation_mask=40, position=ROVER, interval=0.5),
)


def recorded(*patterns, size=60_000):
    """The starts of the shared captures; a fresh clone has none, and makes do with the rest."""
    paths = (path for pattern in patterns for path in sorted(SHARED.glob(f"data/{pattern}")))
    return [path.read_bytes()[:size] for path in paths]


@cache
def samples():
    """Short streams. Between them, they hold every type of message that can be had."""
    found = [[frame for _, frames in service(15, satellites=3) for frame in frames]]
    for form in ("rtcm2", "msm4", "msm7"):
        base = NetworkStation(form, position=_BASE, satellites=4)
        epochs = [base.messages(NOW_MS + 1000 * second) for second in range(5)]
        found.append([message for epoch in epochs for message in epoch])
    # An RTCM 2 base supplies the FKP for the observations of an RTCM 3 base.
    found.append([m for m in found[1] if m.number == fkp.NUMBER] + found[2])
    chance = random.Random(0)
    found += [[ssr.build(random_message(layout, chance))] for layout in ssr.LAYOUTS.values()][::5]
    found += [[rtcm2.Message(n, 5, 100, 0, chance.randbytes(21)) for n in sorted(rtcm2.TYPED)]]
    for data in recorded("*/*.rtcm[23]"):
        found += _excerpts(MessageFramer().feed(data))
    return found


def _excerpts(messages):
    """One of each type, and three epochs of each of the first two types of observations."""
    by_number = {}
    for message in messages:
        by_number.setdefault(message.number, []).append(message)
    others = [alike[0] for alike in by_number.values() if alike[0].more is None]
    observed = [alike for alike in by_number.values() if alike[0].more is not None]
    epochs = [others[:4] + [m.with_more(False) for m in alike[:3]] for alike in observed[:2]]
    return [*epochs, [alike[0] for alike in by_number.values()]]


@cache
def runs():
    """Ten epochs of a few satellites: long enough for a coder to learn how they move."""
    found = []
    for form in ("rtcm2", "msm4", "msm7"):
        base = NetworkStation(form, satellites=2)
        found.append([m for second in range(10) for m in base.messages(NOW_MS + 1000 * second)])
    for data in recorded("rtcm*/*"):
        messages = [m for m in MessageFramer().feed(data) if m.more is not None]
        for number in sorted({m.number for m in messages})[:2]:
            few = (select(m, _is_one_of_few) for m in messages if m.number == number)
            found.append([m.with_more(False) for m in islice(filter(None, few), 10)])
    return found


def _is_one_of_few(satellite, _signal):
    return satellite.number % 3 == 0


def content(messages):
    return join(b"".join(pack(message)) for message in messages)


def content_seeds():
    return [content(sample) for sample in samples()]


def wire_seeds():
    return [join(map(MessageWriter().write, zip(sample))) for sample in samples()]


def _message(part):
    if part[0] != _RTCM2:
        return rtcm3.Frame.build(part[1:][: rtcm3.MAX_PAYLOAD], part[0] & 0x3F)
    head, data = int.from_bytes(part[1:5]), part[5:][: 3 * rtcm2.MAX_WORDS]
    fields = head >> 26, head >> 16 & 0x3FF, head >> 3 & 0x1FFF, head & 7
    return rtcm2.Message(*fields, data + bytes(-len(data) % 3))


class _Unframed(MessageFramer):
    """Lets a stream change its version at once, as it can when its source reconnects."""

    def feed(self, data):
        return [_message(data)] if data else []


def epochs_of(data):
    reader = EpochReader()
    reader.framer = _Unframed()
    return [epoch for part in split(data) for epoch in reader.feed(part, 0.0)] + reader.flush()


def messages_of(data):
    return [_message(part) for part in split(data) if part]


def framing(data):
    """Nothing is made up, and time does not go back. A part of odd size ends in a pause."""
    reader, epochs, now = EpochReader(), [], 0.0
    for part in split(data):
        epochs += reader.feed(part, now)
        now += len(part) % 2
        epochs += reader.poll(now)
    epochs += reader.flush()
    assert all(epoch.messages for epoch in epochs)
    assert [epoch.time for epoch in epochs] == sorted(epoch.time for epoch in epochs)
    stream = b"".join(split(data))
    frames = [m for epoch in epochs for m in epoch.messages if isinstance(m, rtcm3.Frame)]
    assert all(frame.data in stream for frame in frames)
    assert sum(frame.size for frame in frames) <= len(stream)
    whole, sliced = rtcm2.Framer(), rtcm2.Framer()
    assert whole.feed(stream) == [m for part in split(data) for m in sliced.feed(part)]


def fields(data):
    """A parser refuses a message, or gives what builds it again."""
    for message in messages_of(data):
        for check in _RTCM3_CHECKS if isinstance(message, rtcm3.Frame) else _RTCM2_CHECKS:
            with suppress(DataError):
                check(message)


def _rebuilds(module, frame):
    assert module.build(module.parse(frame)).payload == frame.payload


def _reads_back(message):
    parsed = rtcm2.parse(message)
    assert message.number not in FORMATS or rtcm2.parse(rtcm2.build(parsed)) == parsed


def _orbit(frame):
    ephemeris.stamp(frame)
    follow(ephemeris.parse(frame, NOW_MS))


def follow(orbit):
    """An ephemeris that would be kept gives a position."""
    if orbit.plausible:
        assert all(map(math.isfinite, orbit.position(orbit.toe_ms + 900_000)))


_RTCM3_CHECKS = (
    *(partial(_rebuilds, module) for module in (msm, legacy, ssr)),
    lambda frame: observations.from_msm(msm.parse(frame)),
    *(station.parse_position, station.parse_equipment, biases.parse, _orbit),
)
_RTCM2_CHECKS = (_reads_back, fkp.parse)


def preparation(data):
    epochs = epochs_of(data)
    for settings in _SHAPES:
        for prepared in filter(None, map(Preparer(settings).apply, epochs)):
            assert MessageWriter().write(prepared.messages)


def inspection(data):
    found, framer = Inspection(), MessageFramer()
    if epochs := epochs_of(data):
        for epoch in epochs:
            found.add(epoch)
        json.dumps(found.report(framer), allow_nan=False)
        assert all(line.replace("\n", "").isprintable() for line in found.lines(framer))


def translation(data):
    frames = [message for message in messages_of(data) if isinstance(message, rtcm3.Frame)]
    for dialect, near_ms in (("igs", None), ("igs", NOW_MS), ("rtcm", NOW_MS)):
        translator = SsrTranslator(dialect, near_ms)
        for frame in frames:
            for made in translator.translate(frame):
                assert made == frame or not ssr.is_ssr(made) or ssr.parse(made)
        translator.report()


def fkp_applier(data):
    applier = FkpApplier()
    for epoch in epochs_of(data):
        given = [m.number for m in applier.apply(epoch.messages, ROVER, epoch.time)]
        assert Counter(given) <= Counter(message.number for message in epoch.messages)
        assert applier.status


def to_rinex(data):
    """What is written can be read again."""
    epochs = epochs_of(data)
    for day in (None, date(2024, 3, 1)):
        try:
            recording = Recording(lambda: epochs, day, NOW)
        except (DataError, UsageError) as error:
            assert isinstance(error, DataError) or "--date" in str(error)
            continue
        records = list(recording)
        writers = rinex.PlainWriter(recording.header), rinex.CompactWriter(recording.header, NOW)
        for writer in writers:
            text = writer.start() + b"".join(map(writer.write, records))
            assert len(list(rinex.Reader([text]))) == len(records)
        return
