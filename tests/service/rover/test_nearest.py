import math
import random
from base64 import b64encode

import pytest

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.directory import Entry, build_pages
from caster.darc import LongMessage
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.ntrip.gga import build_gga
from caster.service.serving.nearest import CONFIRM, Candidate, Chooser
from caster.stream import MessageFramer
from caster.stream.contents import position_of
from caster.stream.kinds import is_position
from tests.links.peers import Device, calling, get, until
from tests.service.rover.studio import EAST, WEST, Base, on_air

A, B = Candidate("A", (0, 0, 0)), Candidate("B", (20_000, 0, 0))


def choices(steps):
    """Each step is a second: the stations, and the receiver's distance from A."""
    chooser = Chooser(0)
    return "".join(
        chooser.choose(stations, None if metres is None else (metres, 0, 0), now) or "-"
        for now, (stations, metres) in enumerate(steps)
    )


def test_a_drive_switches_once_and_soon():
    chosen = choices(([A, B], 100 * step) for step in range(200))
    assert chosen == "A" * chosen.index("B") + "B" * chosen.count("B")
    assert 100 < chosen.index("B") < 112


def test_neither_jitter_half_way_nor_a_stray_fix_switches():
    generator = random.Random(1)
    assert len(set(choices(([A, B], generator.uniform(9800, 10_200)) for _ in range(500)))) == 1
    assert set(choices(([A, B], 20_000 * (step % 4 > 0)) for step in range(40))) == {"A"}


def test_the_first_gga_is_waited_for_briefly_and_then_obeyed_at_once():
    assert choices([([A, B], None)] * 3 + [([A, B], 19_000)]) == "--AB"
    assert choices([([A], None)]) == "A"


def test_a_silent_base_is_left_at_once_and_returned_to_only_when_steady():
    silent, shaky = A._replace(live=False), A._replace(steady=False)
    steps = [[A, B], [silent, B], *[[shaky, B]] * 6, *[[A, B]] * 5]
    assert choices((stations, 0) for stations in steps) == "A" + "B" * (7 + int(CONFIRM)) + "AA"


def test_a_base_without_a_position_never_follows_one_that_had_one():
    unplaced = Candidate("U", None, announced=False)
    assert choices([([A, unplaced], 0), ([A._replace(live=False), unplaced], 0)]) == "AA"
    assert choices([([unplaced], 0), ([A, unplaced], 0)]) == "UA"


def test_a_nearer_base_that_is_only_just_heard_is_waited_for():
    assert choices([([A._replace(announced=False, tuning=True), B], 0), ([A, B], 0)]) == "-A"


def gga(place):
    return f"{build_gga(place, 0)}\r\n".encode()


def visits(messages, bases):
    """The bases in the order served, checking what a receiver relies on."""
    served, ids, position = [], {}, None
    for message in messages:
        if is_position(message) and position_of(message):
            position = message
        elif message.more is not None:
            (base,) = (base for base in bases if message.with_station(base.station) in base.sent)
            assert message.station == position.station == ids.setdefault(base, message.station)
            assert math.dist(position_of(position), to_ecef(base.entry.position)) < 1
            served += [base.entry.name] * (served[-1:] != [base.entry.name])
    assert len(set(ids.values())) == len(ids)
    return served


@pytest.mark.parametrize("format", ["msm4", "rtcm2"])
async def test_a_client_follows_its_gga_and_skips_a_silent_base(monkeypatch, format):
    bases = Base("W", 256, WEST, format=format), Base("E", 257, EAST, format=format)
    async with on_air(monkeypatch, *bases) as studio:
        await studio.play(2)
        async with calling(studio.port, get("NEAREST") + gga(EAST)) as client:

            def served():
                return visits(client.messages, bases)

            await studio.play_until(lambda: served() == ["E"])
            client.writer.write(gga(WEST))
            await studio.play_until(lambda: served() == ["E", "W"])
            assert studio.rover.status().clients[0].station == "W"
            bases[0].silent = True
            assert await studio.play_until(lambda: served() == ["E", "W", "E"]) < 12


async def test_a_serial_receiver_steers_its_own_port(monkeypatch, tmp_path):
    bases = Base("W", 256, WEST), Base("E", 257, EAST)
    with Device(tmp_path / "tty") as receiver:
        outputs = [{"station": "NEAREST", "url": f"serial://{receiver.path}"}]
        async with on_air(monkeypatch, *bases, outputs=outputs) as studio:

            def served():
                return visits(MessageFramer().feed(receiver.read()), bases)

            await studio.play_until(lambda: served() == ["E"])
            assert "no GGA" in studio.rover.status().outputs[0].notes[0]
            receiver.write(b"\xb5b\x01\x07" + gga(Geodetic(50, 8.1)))
            await studio.play_until(lambda: served() == ["E", "W"])
            assert studio.rover.status().outputs[0].serving == "W"


async def test_a_base_that_sends_no_position_does_not_inherit_one(monkeypatch):
    bases = Base("W", 256, WEST), Base("E", 257, EAST, positioned=False)
    async with on_air(monkeypatch, *bases) as studio:
        async with calling(studio.port, get("NEAREST") + gga(EAST)) as client:
            await studio.play_until(lambda: visits(client.messages, bases))
            bases[0].silent = True
            await studio.play(20)
            assert visits(client.messages, bases) == ["W"]
        assert "no position" in studio.status("E").reasons[0]


async def test_another_base_under_the_same_name_gets_another_id(monkeypatch):
    old, new = Base("M", 256, WEST), Base("M", 256, EAST, run=1)
    async with on_air(monkeypatch, old) as studio, calling(studio.port, get("NEAREST")) as client:
        await studio.play_until(lambda: visits(client.messages, [old]))
        studio.bases = [new]
        await studio.play(14)
        await studio.play_until(lambda: client.messages[-1].with_station(0) in new.sent)
        visits(client.messages, [old, new])


async def test_nearest_is_no_way_around_a_password(monkeypatch):
    bases = Base("W", 256, WEST), Base("E", 257, EAST)
    ntrip = {"users": [{"name": "u", "password": "p", "mounts": ["E"]}]}
    proof = f"Authorization: Basic {b64encode(b'u:p').decode()}"
    async with (
        on_air(monkeypatch, *bases, ntrip=ntrip) as studio,
        calling(studio.port, get("NEAREST") + gga(EAST)) as stranger,
        calling(studio.port, get("NEAREST", proof) + gga(EAST)) as user,
    ):
        await until(lambda: len(studio.rover.status().clients) == 2)
        await studio.play_until(lambda: visits(user.messages, bases)[-1:] == ["E"])
        await studio.play_until(lambda: visits(stranger.messages, bases) == ["W"])


async def test_a_change_of_base_is_held_back_until_the_directory_tells_of_it(monkeypatch):
    old, new = Base("M", 256, WEST, run=1), Base("M", 256, EAST, run=2)
    new.station = 7
    async with on_air(monkeypatch, old) as studio, calling(studio.port, get("NEAREST")) as client:
        await studio.play_until(lambda: visits(client.messages, [old]))
        new.packets(studio.second)  # its position goes unheard
        studio.second += 1
        studio.bases = [new]
        await studio.play(24, listed=False)
        assert visits(client.messages, [old, new]) == ["M"]
        assert not any(m.with_station(7) in new.sent for m in client.messages if m.more is not None)
        await studio.play_until(lambda: client.messages[-1].with_station(7) in new.sent)
        visits(client.messages, [old, new])


async def test_a_late_directory_does_not_prolong_the_wait_for_a_nearer_base(monkeypatch):
    bases = Base("W", 256, WEST), Base("E", 257, EAST, positioned=False)
    async with on_air(monkeypatch, *bases) as studio:
        await studio.play(8, listed=False)
        page = build_pages([bases[0].entry, Entry("E", 257, EAST)], 120)[0]
        await studio.send([LongMessage(DIRECTORY_ADDRESS, page)])
        async with calling(studio.port, get("NEAREST") + gga(EAST)) as client:
            await studio.play(5, listed=False)
            assert studio.rover.status().clients[0].station == "W"
            await until(lambda: client.messages)
