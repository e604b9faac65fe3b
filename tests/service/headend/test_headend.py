"""The head end at work. Here `sleep` lets virtual time pass; it synchronises nothing."""

import math
import time
from asyncio import sleep
from contextlib import AsyncExitStack

import pytest
from structlog.testing import capture_logs

from caster.air.radio import FRAMING_SIZE, RadioReceiver
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.config import HeadEndConfig
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS, blocks_needed
from caster.service.headend import HeadEnd
from caster.service.headend.station import UNLISTED_AFTER
from caster.sim import SimulatedBase
from caster.stream import read_epochs
from caster.stream.kinds import is_descriptor, is_position
from tests.links.peers import ask, calling, epochs, get, wire
from tests.service.harness import (
    Air,
    Base,
    eventually,
    invented,
    missed,
    new_port,
    on_air,
    outputs,
    reasons,
    station,
)
from tests.service.virtual_time import in_virtual_time
from tests.support import capture


def recorded(name, size=200_000):
    return (epoch.messages for epoch in read_epochs([capture(name)[:size]]))


@pytest.mark.parametrize(
    "name", ["rtcm3/bd970-msm4.rtcm3", "rtcm3/testglo-legacy.rtcm3", "rtcm2/testglo.rtcm2"]
)
@in_virtual_time
async def test_a_real_capture_crosses_the_channel_whole(name):
    async with Base(epochs=recorded(name)) as base, on_air(base.station("A")) as (head_end, air):
        await sleep(25.5)
        assert not missed(base, air, "A") and not invented(base, air, "A")
        status = station(head_end, "A")
        assert (status.state, status.address, status.epochs_dropped) == ("ok", 256, 0)
        assert status.frames_in >= len(base.sent) and 0 < status.bytes_out < status.bytes_in
        assert status.satellites and status.position and head_end.why_not_ready() is None
        listed = air.directory.entries[256].position
        assert listed.latitude == pytest.approx(status.position.latitude, abs=1e-4)


@in_virtual_time
async def test_a_channel_with_room_gives_a_newcomer_the_descriptors_within_ten_seconds():
    async with Base() as base, on_air(base.station("A")) as (head_end, _):
        await sleep(1.5)
        for _ in range(4):
            async with Air().tuned_to(head_end.port) as newcomer:
                await sleep(11)
                assert any(map(is_descriptor, newcomer.heard["A"]))


@pytest.mark.parametrize("frame", ["A0", "A1", "B", "C"])
@in_virtual_time
async def test_every_frame_type_keeps_the_channels_pace(frame):
    async with Base() as base, on_air(base.station("A"), darc={"frame": frame}) as (_, air):
        await sleep(20)
        assert air.bytes / BLOCK_BYTES == pytest.approx(20 / BLOCK_SECONDS, abs=2)
        assert not missed(base, air, "A", after=time.monotonic() - 15, slack=8)


@in_virtual_time
async def test_a_share_of_the_blocks_shrinks_the_capacity():
    async with on_air(darc={"share": 0.5}) as (half, _), on_air() as (whole, _):
        capacities = [each.status().channels[0].capacity for each in (half, whole)]
        assert capacities == [4444, 8889]
        assert half.why_not_ready() == "no station is configured"


@in_virtual_time
async def test_a_slow_radio_beside_darc_is_thinned_alone():
    port = new_port()
    radio = outputs(port) | {"rate": 600, "max_packet": 64}
    async with (
        Base(satellites=20) as base,
        on_air(base.station("A"), radio=radio) as (head_end, air),
        Air(RadioReceiver()).tuned_to(port) as by_radio,
    ):
        await sleep(60)
        assert not missed(base, air, "A")
        assert 8 * by_radio.bytes <= 600 * 60 + 8 * 64
        assert by_radio.longest_packet <= 64 - FRAMING_SIZE
        assert missed(base, by_radio, "A") and not invented(base, by_radio, "A")
        assert by_radio.observations("A", after=time.monotonic() - 15)
        assert "radio channel" in reasons(head_end, "A")
        assert [channel.dropping for channel in head_end.status().channels] == [[], ["A"]]


@in_virtual_time
async def test_the_mpx_signal_carries_the_same_packets():
    modem = pytest.importorskip("caster.modem")
    port = new_port()
    darc = outputs(port) | {"signal": "mpx", "sample_rate": 192_000}
    async with (
        Base() as base,
        HeadEnd(HeadEndConfig.parse({"darc": darc, "stations": [base.station("A")]})),
        Air(demodulate=modem.Demodulator(192_000).feed).tuned_to(port) as air,
    ):
        await sleep(8)
        assert air.bytes == pytest.approx(8 * 2 * 192_000, rel=0.01)
        assert not missed(base, air, "A", after=time.monotonic() - 2.5, slack=0.9)


def share_of_a_channel(satellites):
    encoder, stream = EpochEncoder(CodecSettings()), map(wire, epochs(30, satellites=satellites))
    packets = [
        packet for epoch in read_epochs(stream) for packet in encoder.encode(epoch, epoch.time)
    ]
    return sum(blocks_needed(len(packet.data)) for packet in packets) * BLOCK_SECONDS / 30


@in_virtual_time
async def test_with_twice_what_the_channel_carries():
    count = math.ceil(2 / share_of_a_channel(satellites=24))
    async with AsyncExitStack() as stack:
        logs = stack.enter_context(capture_logs())
        bases = {
            f"S{n}": await stack.enter_async_context(Base(n, satellites=24)) for n in range(count)
        }
        stations = [base.station(name, priority=int(name == "S3")) for name, base in bases.items()]
        head_end, air = await stack.enter_async_context(on_air(*stations))
        await sleep(45)
        now = time.monotonic()

        assert not missed(bases["S3"], air, "S3")
        for name, base in bases.items():
            assert not invented(base, air, name)
            assert air.observations(name, after=now - 15)
            heard = air.heard[name]
            assert max(heard[m] - base.sent[m] for m in base.observations() if m in heard) < 2

        (channel,) = head_end.status().channels
        assert set(channel.dropping) == bases.keys() - {"S3"}
        assert channel.load > 0.8 and 0 < channel.delay < 2 and len(channel.load_history) >= 44
        assert station(head_end, "S3").state == "ok"
        assert "epochs dropped on the darc channel" in reasons(head_end, "S2")
        logged = [each["dropped"] for each in logs if "dropping epochs" in each["event"]]
        assert {text.split(":")[0] for each in logged for text in each} == set(channel.dropping)
        assert len(logged) < 10


@in_virtual_time
async def test_a_new_source_does_not_get_a_position_that_thinning_held_back():
    position = next(filter(is_position, epochs(1)[0]))
    async with (
        Base(epochs=([position, *epoch] for epoch in epochs(100))) as old,
        Base(keep=lambda message: message.more is not None) as new,
        on_air(old.station("A"), darc={"share": 0.1}) as (head_end, _),
    ):
        await eventually(lambda: station(head_end, "A").epochs_dropped)
        settings = head_end.settings | {"stations": [new.station("A")]}
        await head_end.reload(HeadEndConfig.parse(settings))
        await sleep(15)
        async with Air().tuned_to(head_end.port) as newcomer:
            await sleep(40)
            assert "A" in newcomer.addresses and not newcomer.heard["A"]
            assert reasons(head_end, "A").startswith("observations withheld")


@in_virtual_time
async def test_filters_and_a_configured_position_are_applied():
    place = SimulatedBase("msm4", 1).position
    keys = {"systems": ["GPS", "e"], "interval": 5, "position": list(place)}
    async with (
        Base(satellites=20, keep=lambda message: not is_position(message)) as base,
        on_air(base.station("A", drop_messages=[1019, 1042, 1046], **keys)) as (head_end, air),
    ):
        await sleep(21.5)
        assert {message.number for message in air.heard["A"]} == {1005, 1033, 1074, 1094}
        assert sum(message.number == 1074 for message in air.heard["A"]) in (4, 5)
        assert station(head_end, "A").position.latitude == pytest.approx(place.latitude)
        assert station(head_end, "A").state == "ok"


@in_virtual_time
async def test_a_base_uploads_to_our_caster_and_a_client_fetches_from_it():
    port, sent = new_port(), epochs(4, satellites=6)
    pushed = {"name": "A", "source": "push://UP", "password": "right"}
    ntrip = {"listen": f"127.0.0.1:{port}", "users": [{"name": "u", "password": "p"}]}
    async with on_air(pushed, ntrip=ntrip) as (head_end, air):
        assert b"Bad Password" in await ask(port, b"SOURCE wrong /UP\r\n\r\n")
        assert "wrong user or password" in reasons(head_end, "A")
        assert b"401" in await ask(port, get("A"))
        async with (
            calling(port, get("A", "Authorization: Basic dTpw")) as client,
            calling(port, b"SOURCE right /UP\r\n\r\n") as base,
        ):
            for messages in sent:
                await sleep(1)
                base.writer.write(wire(messages))
            await sleep(1)
            assert client.messages == [message for messages in sent for message in messages]
            assert set(air.heard["A"]) == set(client.messages)
            assert [each.mount for each in head_end.status().clients] == ["A"]
        assert b"STR;A;" in await ask(port, get(""))
        await sleep(UNLISTED_AFTER + 2)
        assert b"STR;A;" not in await ask(port, get(""))


@in_virtual_time
async def test_the_archive_holds_what_was_broadcast(tmp_path):
    async with (
        Base() as base,
        on_air(base.station("ROOF"), archive={"directory": str(tmp_path)}) as (head_end, _),
    ):
        await sleep(5.5)
        assert head_end.status().archive.error is None
    (file,) = tmp_path.glob("ROOF/*.crx.gz")
    assert file.stat().st_size


@in_virtual_time
async def test_with_no_channel_it_still_measures():
    async with (
        Base() as base,
        HeadEnd(HeadEndConfig.parse({"stations": [base.station("A")]})) as head_end,
    ):
        assert "not connected yet" in head_end.why_not_ready()
        await eventually(lambda: station(head_end, "A").bytes_out)
        assert station(head_end, "A").address is None and head_end.why_not_ready() is None


@in_virtual_time
async def test_it_is_not_ready_while_no_output_is_open():
    darc = {"outputs": [f"tcpcli://127.0.0.1:{new_port()}"]}
    async with (
        Base() as base,
        HeadEnd(HeadEndConfig.parse({"darc": darc, "stations": [base.station("A")]})) as head_end,
    ):
        await sleep(3)
        assert head_end.why_not_ready() == "no darc output is open: connection refused"


@pytest.mark.parametrize(("host", "warned"), [("127.0.0.1", []), ("0.0.0.0", ["OPEN"])])
def test_an_upload_with_no_password_is_warned_of_beyond_loopback(host, warned):
    stations = [
        {"name": "OPEN", "source": "push://OPEN"},
        {"name": "SHUT", "source": "push://SHUT", "password": "x"},
    ]
    config = HeadEndConfig.parse({"ntrip": {"listen": f"{host}:2101"}, "stations": stations})
    never_started = HeadEnd(config)
    assert [text.split()[1] for text in never_started.status().warnings] == warned
