import random
import time

import pytest

from caster import darc, rtcm2, ssr
from caster.air import receiver
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.config import RoverConfig
from caster.darc import LongMessage
from caster.errors import UsageError
from caster.links import LinkError
from caster.modem import Modulator
from caster.service.rover.station import THIN
from caster.sim.fkp import NetworkStation
from caster.stream import MessageFramer, read_epochs
from caster.stream.kinds import is_position
from tests.links.peers import ask, calling, get, serving, until
from tests.service.rover.studio import EAST, WEST, Base, directory, on_air
from tests.support import capture, free_port


def blocks(transmitter, packets, idle=12):
    for packet in packets:
        transmitter.send(packet)
    return b"".join(transmitter.next_block() for _ in range(transmitter.backlog + idle))


def written(path):
    return MessageFramer().feed(path.read_bytes()) if path.exists() else []


def to_file(path, station="W", **options):
    return {"station": station, "url": f"file://{path}", **options}


@pytest.mark.parametrize(
    ("format", "method"), [("msm7", "iar2"), ("rtcm2", "iar2"), ("rtcm2", "stripped")]
)
async def test_an_output_gets_what_its_base_sent(monkeypatch, tmp_path, format, method):
    base, path = Base("W", 256, format=format, method=method), tmp_path / "out"
    async with on_air(monkeypatch, base, Base("E", 257, EAST), outputs=[to_file(path)]) as studio:
        await until(lambda: "no data from tcp://" in studio.rover.why_not_ready())
        await studio.play(12)
        await until(lambda: written(path) == base.sent)
        status = studio.status("W")
        assert studio.rover.why_not_ready() is None
    assert (status.state, status.address, len(status.satellites)) == ("ok", 256, 6)
    assert (status.frames_in, status.bytes_out) == (len(base.sent), path.stat().st_size)
    assert 0 < status.bytes_in < status.bytes_out


async def test_what_came_before_the_directory_is_not_waited_for_again(monkeypatch):
    async with on_air(monkeypatch, base := Base("W", 256)) as studio:
        await studio.play(3, listed=False)
        assert "no station directory" in studio.rover.why_not_ready()
        assert b"STR;W;" not in await ask(studio.port, get(""))
        await studio.play()
        async with calling(studio.port, get("W")) as client:
            await until(lambda: client.messages)
            assert client.messages[0] in base.sent
            assert client.messages[0].number in (1005, 1006)
        assert len(studio.status("W").satellites) == 6


async def test_a_client_outlasts_its_station_and_the_table_does_not(monkeypatch):
    async with on_air(monkeypatch, Base("W", 256)) as studio:
        await studio.play()
        async with calling(studio.port, get("W")) as client:
            await until(lambda: client.messages)
            studio.bases = [other := Base("E", 256, EAST)]
            await studio.play(3)
            table = await ask(studio.port, get(""))
            assert [line.split(b";")[1] for line in table.split(b"\n") if b"STR;" in line] == [
                b"E",
                b"NEAREST",
            ]
            studio.bases = [back := Base("W", 300)]
            await studio.play_until(lambda: client.messages[-1] in back.sent[-3:])
            assert not any(m in other.sent for m in client.messages if m.more is not None)


async def test_a_directory_that_is_too_old_names_nobody(monkeypatch, tmp_path):
    path = tmp_path / "out"
    async with on_air(monkeypatch, base := Base("W", 256), outputs=[to_file(path)]) as studio:
        await studio.play(2)
        await studio.skip(10)
        assert studio.status("W").state == "down"
        await studio.skip(receiver.DIRECTORY_LIFE)
        studio.bases = [Base("E", 256, EAST)]
        await studio.play(3, listed=False)
        assert studio.rover.status().stations == []
    assert written(path) == base.sent


async def test_an_unknown_format_asks_for_an_upgrade(monkeypatch):
    async with on_air(monkeypatch, Base("W", 256)) as studio:
        await studio.play(2)
        await studio.send([LongMessage(256, b"\xf0" + bytes(20))])
        assert studio.rover.status().warnings == []
        await studio.send([LongMessage(256, b"\xf0" + bytes([n]) * 20) for n in range(3)])
        assert "upgrade" in studio.rover.status().warnings[0]
        assert (studio.status("W").state, studio.status("W").packets_unknown_format) == (
            "degraded",
            4,
        )


async def test_garbage_on_the_air_stops_no_station_and_takes_bounded_room(monkeypatch, tmp_path):
    generator, path = random.Random(1), tmp_path / "out"
    bases = Base("W", 256), Base("E", 257, EAST)
    async with on_air(monkeypatch, *bases, outputs=[to_file(path)]) as studio:
        for _ in range(4):
            await studio.play()
            addresses = [*range(256), *[257, DIRECTORY_ADDRESS] * 50]
            await studio.send([LongMessage(a, generator.randbytes(40)) for a in addresses])
        await until(lambda: written(path) == bases[0].sent)
        (radio,) = studio.rover._inputs
        assert len(radio.reception._tuners) == receiver.MAX_UNLISTED + 2


async def test_heavy_loss_shows_as_degraded(monkeypatch):
    async with on_air(monkeypatch, base := Base("W", 256)) as studio:
        await studio.play(2)
        for _ in range(6):
            base.packets(studio.second)
            studio.second += 1
            await studio.play()
        assert studio.status("W").packets_lost
        assert "packets lost" in studio.status("W").reasons[0]


async def test_a_station_on_both_channels_comes_once_and_outlives_either(monkeypatch, tmp_path):
    path, transmitter, twin = tmp_path / "out", darc.Transmitter("C"), Base("W", 256)
    async with on_air(
        monkeypatch, base := Base("W", 256), darc={}, outputs=[to_file(path)]
    ) as studio:
        for second in range(14):
            base.silent = second >= 3
            await studio.play()
            await studio.send(blocks(transmitter, directory([twin]) + twin.packets(second)), "darc")
    observed = [message for message in written(path) if message.more is not None]
    assert observed == [message for message in twin.sent if message in observed]
    assert observed[0] in base.sent
    assert observed[-1] not in base.sent


async def test_a_channel_that_takes_over_does_not_repeat_the_others_epochs(monkeypatch, tmp_path):
    path, transmitter, twin = tmp_path / "out", darc.Transmitter("C"), Base("W", 256)
    async with on_air(monkeypatch, Base("W", 256), darc={}, outputs=[to_file(path)]) as studio:
        for second in range(14):
            if second == 6:
                studio.bases.clear()
            await studio.play()
            late = twin.packets(second - 2) if second >= 2 else []
            await studio.send(blocks(transmitter, directory([twin]) + late), "darc")
    times = [message.stamp.ms for message in written(path) if message.number == 1074]
    assert len(times) >= 10
    assert times == sorted(set(times))


async def test_a_slow_tuning_in_to_iar3_is_called_that_and_blames_nobody(monkeypatch):
    base = Base("W", 256)
    base._encoder = EpochEncoder(CodecSettings("iar3", 60, run_id=1))
    async with on_air(monkeypatch, base) as studio:
        for _ in range(70):
            base.packets(studio.second)
            studio.second += 1
        await studio.play(20)
        assert studio.rover.status().reason.startswith("tuning in")
        assert studio.status("W").reasons == [THIN]
        await studio.play_until(lambda: studio.status("W").epochs)
        assert studio.rover.status().ready and not studio.status("W").reasons


async def test_the_mpx_signal_is_demodulated_and_its_quality_shown(monkeypatch, tmp_path):
    base, path = Base("W", 256), tmp_path / "out"
    transmitter, modulator = darc.Transmitter("C"), Modulator(192_000)
    packets = directory([base]) + base.packets(0) + base.packets(1)
    signal = modulator.feed(blocks(transmitter, []) + blocks(transmitter, packets, idle=40))
    section = {"signal": "mpx", "sample_rate": 192_000}
    async with on_air(monkeypatch, darc=section, outputs=[to_file(path)]) as studio:
        await studio.send(b"\0" * 1001, "darc")
        await studio.send(b"\0" + signal, "darc")
        await until(lambda: written(path) == base.sent)
        reception = await until(lambda: studio.rover.status().channels[0].reception)
        await until(lambda: studio.rover.status().channels[0].reception.signal_quality)
    assert reception.blocks > len(packets)
    assert reception.blocks_lost == 0


async def test_a_reload_changes_outputs_and_drops_no_client(monkeypatch, tmp_path):
    bases, port = (Base("W", 256), Base("E", 257, EAST)), free_port()
    served = {"station": "W", "url": f"tcpsvr://:{port}"}
    async with on_air(monkeypatch, *bases, outputs=[served, to_file(tmp_path / "old")]) as studio:
        await studio.send(directory(bases))
        async with calling(studio.port, get("W")) as client, calling(port) as raw:
            await until(lambda: client.data and studio.rover.status().outputs[0].link.clients)
            await studio.play(2)
            before = list(bases[0].sent)
            outputs = [served | {"station": "E"}, to_file(tmp_path / "new")]
            await studio.rover.reload(RoverConfig.parse(studio.config | {"outputs": outputs}))
            await studio.play(2)
            await until(lambda: client.messages == bases[0].sent)
            await until(lambda: raw.messages[-1] == bases[1].sent[-1])
    assert written(tmp_path / "old") == before
    assert written(tmp_path / "new")[-1] == bases[0].sent[-1]


async def test_a_reload_that_cannot_work_changes_nothing(monkeypatch, tmp_path):
    path = tmp_path / "out"
    async with on_air(monkeypatch, base := Base("W", 256), outputs=[to_file(path)]) as studio:
        config = studio.rover.config
        async with serving() as (taken, _):
            for output, error in (
                ({"station": "W", "url": f"tcpsvr://:{taken}"}, LinkError),
                (to_file(path, fkp=True, navigation=str(tmp_path / "missing")), UsageError),
            ):
                with pytest.raises(error):
                    await studio.rover.reload(
                        RoverConfig.parse(studio.config | {"outputs": [output]})
                    )
        await studio.play(2)
        assert studio.rover.config is config
    assert written(path) == base.sent


async def test_a_step_of_the_wall_clock_changes_nothing(monkeypatch, tmp_path):
    path, wall = tmp_path / "out", time.time
    async with on_air(monkeypatch, base := Base("W", 256), outputs=[to_file(path)]) as studio:
        for step in (-86_400, 86_400):
            monkeypatch.setattr(time, "time", lambda step=step: wall() + step)
            await studio.play(2)
            assert studio.status("W").state == "ok"
    assert written(path) == base.sent


class Recorded(Base):
    def __init__(self, name):
        super().__init__("W", 256, positioned=False)
        self._epochs = list(read_epochs([capture(name)[:60_000]]))

    def messages(self, second):
        return list(self._epochs[second].messages)


async def test_one_output_gets_ssr_translated_and_another_as_it_is(monkeypatch, tmp_path):
    outputs = [to_file(tmp_path / "igs", ssr="igs"), to_file(tmp_path / "plain")]
    async with on_air(
        monkeypatch, base := Recorded("ssr/has-idd-ssr.rtcm3"), outputs=outputs
    ) as studio:
        await studio.play(4)
        translated, plain = studio.rover.status().outputs
    assert written(tmp_path / "plain") == base.sent
    assert {frame.number for frame in written(tmp_path / "igs") if ssr.is_ssr(frame)} == {4076}
    assert (translated.altered, plain.altered) == (True, False)
    assert translated.counts["ssr_translated"] > 0


async def test_the_archive_keeps_what_was_decoded(monkeypatch, tmp_path):
    async with on_air(monkeypatch, Base("W", 256), archive={"directory": str(tmp_path)}) as studio:
        await studio.play(12)
    assert [path.stat().st_size > 0 for path in tmp_path.glob("W/*.crx.gz")] == [True]


class Network(Base):
    def __init__(self, name="W", address=256, format="rtcm2"):
        super().__init__(name, address)
        self._simulated = NetworkStation(format, position=WEST)


async def test_fkp_is_applied_for_a_known_position_only(monkeypatch, tmp_path):
    outputs = [
        to_file(tmp_path / "placed", fkp=True, position=list(EAST)),
        to_file(tmp_path / "unplaced", fkp=True),
    ]
    async with on_air(monkeypatch, base := Network(), outputs=outputs) as studio:
        await studio.play(22)
        placed, unplaced = studio.rover.status().outputs
    assert placed.altered
    assert placed.notes[0].startswith("FKP applied to ")
    assert unplaced.notes[0].startswith("FKP not applied")
    assert written(tmp_path / "placed")[-1] not in base.sent
    assert written(tmp_path / "unplaced")[-1] in base.sent


async def test_switching_fkp_off_shows_as_a_slip(monkeypatch, tmp_path):
    def losses():
        phases = (rtcm2.parse(message) for message in written(path) if message.number == 18)
        return {
            item["satellite"]: item["continuity_losses"] for each in phases for item in each.items
        }

    outputs = [to_file(path := tmp_path / "out", fkp=True, position=list(EAST))]
    async with on_air(monkeypatch, base := Network(), outputs=outputs) as studio:
        await studio.play(22)
        await until(lambda: path.stat().st_size == studio.rover.status().outputs[0].link.bytes)
        before = losses()
        await studio.rover.reload(RoverConfig.parse(studio.config | {"outputs": [to_file(path)]}))
        await studio.play(11)
    assert all(count != before[satellite] for satellite, count in losses().items())
    assert [m for m in base.sent if m.number == 59][-1] in written(path)


async def test_an_rtcm_3_base_takes_its_fkp_from_another_station(monkeypatch, tmp_path):
    outputs = [to_file(tmp_path / "out", fkp=True, fkp_from="NET", position=list(EAST))]
    bases = Network("W", 256, "msm4"), Network("NET", 257)
    async with on_air(monkeypatch, *bases, outputs=outputs) as studio:
        await studio.play(22)
        assert studio.rover.status().outputs[0].notes[0].startswith("FKP applied to ")
    latest = {message.number: message for message in written(tmp_path / "out")}
    assert (latest[1074] in bases[0].sent, latest[1094] in bases[0].sent) == (False, True)


async def test_a_station_that_moved_is_held_back_until_its_position_has_gone_out(monkeypatch):
    old, new = Base("W", 256), Base("W", 256, EAST, run=1)
    async with on_air(monkeypatch, old) as studio:
        await studio.play(2)
        async with calling(studio.port, get("W")) as client:
            await until(lambda: client.messages)
            new.packets(studio.second)  # its position goes unheard
            studio.second += 1
            studio.bases = [new]
            await studio.play_until(lambda: client.messages[-1].more is False)
    later = [message for message in client.messages if message not in old.sent]
    assert is_position(next(m for m in later if is_position(m) or m.more is not None))
