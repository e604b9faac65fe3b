import random
import re

import pytest
from pyrtcm import RTCM_DATA_FIELDS, RTCMReader

from caster import ssr
from caster.errors import DataError, UsageError
from caster.gnss.system import System
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import Frame
from caster.ssr import Kind
from caster.ssr.layouts import ALL_LAYOUTS
from caster.ssr.signals import signal_name
from tests.ssr.streams import CAPTURES, corrections, damaged, message, random_message


def our_counts(made):
    """The value of each field, in the order on the wire."""
    layout = made.layout
    count = len(made.blocks) - (layout.kind is Kind.VTEC)
    header = {**made.header, "count": count, "subtype": layout.subtype}
    counts = [layout.number, *(header[field.name] for field in layout.header)]
    for values, parts in made.blocks:
        counts += ({**values, "parts": len(parts)}[field.name] for field in layout.block)
        counts += (part[field.name] for part in parts for field in layout.part)
    return counts


def their_counts(frame):
    fields = vars(RTCMReader.parse(frame.data))
    names = [(name, re.match(r"I?DF\d+", name)) for name in fields]
    return [round(fields[name] / (RTCM_DATA_FIELDS[df[0]][2] or 1)) for name, df in names if df]


@pytest.mark.parametrize("name", CAPTURES)
def test_captures_are_rebuilt_exactly(name):
    for frame in corrections(name)[:200]:
        parsed = ssr.parse(frame)
        assert ssr.build(parsed) == frame
        assert parsed.stamp == frame.stamp


@pytest.mark.parametrize("layout", ALL_LAYOUTS, ids=repr)
def test_every_layout_reads_what_it_builds(layout):
    made = random_message(layout, random.Random(repr(layout)))
    assert ssr.parse(ssr.build(made)) == made


def pyrtcm_reads(layout):
    """It lacks RTCM's phase biases and misses the last layer of a 1264, which the captures check.

    In IGM01 it follows two swapped field numbers in Table 9, against the widths there and RTKLIB.
    """
    igm01 = layout.dialect == "igs" and layout.kind is Kind.ORBIT
    return not (igm01 or 1264 <= layout.number <= 1270)


@pytest.mark.parametrize("layout", list(filter(pyrtcm_reads, ssr.LAYOUTS.values())), ids=repr)
def test_every_field_agrees_with_pyrtcm(layout):
    made = random_message(layout, random.Random(repr(layout)))
    assert their_counts(ssr.build(made)) == our_counts(made)


@pytest.mark.parametrize("name", ["has-idd-ssr", "multignss-ssr", "igs-4076"])
def test_captures_agree_with_pyrtcm(name):
    for frame in corrections(name)[:11]:
        parsed = ssr.parse(frame)
        assert not pyrtcm_reads(parsed.layout) or their_counts(frame) == our_counts(parsed)


@pytest.mark.parametrize("dialect", ["igs", "rtcm"])
@pytest.mark.parametrize("system", [System.GPS, System.GLONASS, System.GALILEO])
def test_units_agree_with_rtklib(dialect, system):
    from tests.ssr.rtklib import Receiver

    rng = random.Random(1)
    for kind in (Kind.ORBIT, Kind.CLOCK, Kind.COMBINED, Kind.HIGH_RATE_CLOCK, Kind.URA):
        made = random_message(ssr.LAYOUTS[dialect, system, kind], rng)
        receiver = Receiver(2300 * WEEK_MS)
        receiver.feed(ssr.build(made))
        for values, _ in made.blocks:
            got = receiver.corrections(made.satellite(values))
            theirs = {"issue": got.iode, "high_rate": got.hrclk, "ura": got.ura}
            for i, axis in enumerate(("radial", "along", "cross")):
                theirs |= {axis: got.deph[i], f"{axis}_rate": got.ddeph[i], f"c{i}": got.dclk[i]}
            for name in values.keys() - {"satellite"}:
                assert values[name] * ssr.UNITS.get(name, 1) == pytest.approx(theirs[name])


@pytest.mark.parametrize("system", [System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU])
def test_igs_signals_and_biases_agree_with_rtklib(system):
    from tests.ssr.rtklib import Receiver, lib

    known = [s for s in range(32) if "#" not in signal_name("igs", system, s)]
    parts = [{"signal": signal, "code_bias": signal + 1} for signal in known]
    made = message("igs", system, Kind.CODE_BIAS, [{"satellite": 5}, *parts])
    receiver = Receiver(2300 * WEEK_MS)
    receiver.feed(ssr.build(made))
    biases = receiver.corrections(made.satellite({"satellite": 5})).cbias
    theirs = {lib.code2obs(i + 1): round(biases[i], 2) for i in range(lib.MAXCODE) if biases[i]}
    assert theirs == {signal_name("igs", system, s): (s + 1) / 100 for s in known}


def test_the_early_qzss_draft_agrees_with_rtklib():
    from tests.ssr.rtklib import Receiver

    frame = next(frame for frame in corrections("madoca-ssr") if frame.number == 1246)
    receiver, parsed = Receiver(2138 * WEEK_MS), ssr.parse(frame)
    receiver.feed(frame)
    [(values, _)] = parsed.blocks
    theirs = receiver.corrections(parsed.satellite(values))
    assert (theirs.iode, round(theirs.deph[0] * 1e4)) == (values["issue"], values["radial"])


def test_a_frame_that_does_not_fit_is_refused():
    frame = ssr.build(message("rtcm", System.BEIDOU, Kind.ORBIT, [{"satellite": 3}]))
    longer_issue = frame.payload + bytes(2)  # as in an older draft
    set_padding = frame.payload[:-1] + b"\1"
    unknown_subtype = (4076 << 12 | 1 << 9 | 199 << 1).to_bytes(3) + bytes(8)
    for payload in (longer_issue, set_padding, frame.payload[:-1], unknown_subtype, b"\xfe\xc0"):
        with pytest.raises(DataError):
            ssr.parse(Frame.build(payload))


def test_what_parses_after_damage_is_rebuilt_exactly():
    rng = random.Random(2)
    fitted = 0
    for _ in range(1500):
        frame = damaged(ssr.build(random_message(rng.choice(ALL_LAYOUTS), rng)), rng)
        try:
            parsed = ssr.parse(frame)
        except DataError:
            continue
        fitted += 1
        assert ssr.build(parsed) == frame
    assert 300 < fitted < 1400


def test_a_layer_needs_all_its_coefficients():
    with pytest.raises(UsageError, match="cannot have 3 parts"):
        ssr.build(message("igs", System.GPS, Kind.VTEC, [{}, {}, {}, {}]))
