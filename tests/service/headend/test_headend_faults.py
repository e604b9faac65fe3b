"""Whatever happens to one base, the status says so, and the other base loses nothing."""

import asyncio
import random
import time
from asyncio import sleep
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

from caster.codec.encoder import EpochEncoder
from caster.config import HeadEndConfig
from caster.links import LinkError
from caster.links.guards import MAX_INPUT_BURST
from caster.service.headend import HeadEnd
from caster.stream import read_epochs
from caster.stream.kinds import is_position
from tests.links.peers import deaf_client, epochs, serving, wire
from tests.service.harness import (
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
from tests.service.virtual_time import in_virtual_time, spend
from tests.support import capture


@asynccontextmanager
async def beside_a_good_base(bad, **sections):
    async with Base(9) as good, on_air(good.station("GOOD"), bad, **sections) as (head_end, air):
        yield head_end, air
        await sleep(4)
        assert not missed(good, air, "GOOD")
        assert station(head_end, "GOOD").state == "ok" and head_end.why_not_ready() is None


async def recovers(base, head_end, air):
    await eventually(lambda: station(head_end, "BAD").state == "ok")
    since = time.monotonic()
    await sleep(5)
    assert not missed(base, air, "BAD", after=since) and not invented(base, air, "BAD")


@in_virtual_time
async def test_a_base_that_stalls():
    async with Base() as base, beside_a_good_base(base.station("BAD")) as (head_end, air):
        await sleep(5)
        base.paused = True
        await eventually(lambda: "no data: the base has been silent" in reasons(head_end, "BAD"))
        assert station(head_end, "BAD").state == "degraded"
        await eventually(lambda: base.calls == 2)
        base.paused = False
        await recovers(base, head_end, air)


@in_virtual_time
async def test_a_base_that_drops_in_the_middle_of_a_frame():
    async with Base() as base, beside_a_good_base(base.station("BAD")) as (head_end, air):
        await sleep(3.5)
        base.write(base.observations()[0].data[:20])
        base.hang_up()
        await eventually(lambda: reasons(head_end, "BAD") == "closed by the peer")
        await recovers(base, head_end, air)
        assert station(head_end, "BAD").source.reconnects == 1


@pytest.mark.parametrize(
    "chatter", [b"$GPGGA,,,,,,0,00,,,M,,M,,*66\r\n", random.Random(1).randbytes(5000)], ids=len
)
@in_virtual_time
async def test_a_base_that_sends_no_rtcm(chatter):
    async with Base() as base, beside_a_good_base(base.station("BAD")) as (head_end, air):
        base.paused = True
        for _ in range(7):
            await sleep(1)
            base.write(chatter)
        assert reasons(head_end, "BAD").startswith("not RTCM")
        status = station(head_end, "BAD")
        assert (status.state, status.frames_in, status.bytes_out) == ("degraded", 0, 0)
        base.paused = False
        await recovers(base, head_end, air)


@in_virtual_time
async def test_a_base_that_floods():
    async with Base() as base, beside_a_good_base(base.station("BAD")) as (head_end, air):
        await sleep(2.5)
        base.write(bytes(MAX_INPUT_BURST + 100_000))
        await eventually(lambda: "input rate is over the limit" in reasons(head_end, "BAD"))
        await recovers(base, head_end, air)


@pytest.mark.parametrize(
    ("answer", "word"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n\r\n", "password"),
        (b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n", "mount"),
    ],
)
@in_virtual_time
async def test_a_wrong_password_or_mount_is_named_and_retried_slowly(answer, word):
    async with serving(*[answer] * 9) as (port, callers):
        bad = {"name": "BAD", "source": f"ntrip://me:sesame@127.0.0.1:{port}/M"}
        async with beside_a_good_base(bad) as (head_end, _):
            await sleep(20)
            assert word in reasons(head_end, "BAD") and not station(head_end, "BAD").connected
            assert len(callers) <= 3
            assert "sesame" not in head_end.status().model_dump_json()


@pytest.mark.parametrize(
    ("keep", "reason"),
    [
        (lambda message: not is_position(message), "no position"),
        (lambda message: message.more is None, "no satellites"),
    ],
)
@in_virtual_time
async def test_a_base_that_is_of_no_use_to_a_rover(keep, reason):
    with capture_logs() as logs:
        async with (
            Base(keep=keep, satellites=24) as base,
            beside_a_good_base(base.station("BAD")) as (head_end, _),
        ):
            await sleep(20)
            assert reasons(head_end, "BAD").startswith(reason)
            assert station(head_end, "BAD").state == "degraded"
    assert [each["station"] for each in logs if each["event"] == "station degraded"] == ["BAD"]


@pytest.mark.parametrize("name", ["ssr/has-idd-ssr.rtcm3", "rtcm2/dgpsip-type9.rtcm2"])
@in_virtual_time
async def test_corrections_need_no_position_and_no_observations(name):
    messages = (m for epoch in read_epochs([capture(name)[:50_000]]) for m in epoch.messages)
    async with (
        Base(epochs=([message] for message in messages), interval=0.5) as base,
        on_air(base.station("A")) as (head_end, _),
    ):
        await sleep(30.3)
        assert reasons(head_end, "A") == ""


@in_virtual_time
async def test_slow_epochs_among_quick_messages_and_chatter_are_no_fault():
    async with Base(satellites=24) as base, on_air(base.station("A", interval=30)) as (head_end, _):
        await sleep(31.5)
        for _ in range(70):
            base.write(b"$GPGSV,,,*00\r\n" * 1000)
            await sleep(0.1)
            assert reasons(head_end, "A") == "" and station(head_end, "A").satellites
            await sleep(0.9)


@in_virtual_time
async def test_a_fault_in_one_encoder_costs_one_epoch():
    async with Base() as base, beside_a_good_base(base.station("BAD")) as (head_end, air):
        await sleep(3.5)
        (sender,) = head_end.stations["BAD"].senders.values()
        sender._encoder.encode = lambda *_, **__: 1 / 0
        await eventually(lambda: "internal fault" in reasons(head_end, "BAD"))
        await recovers(base, head_end, air)
        assert (station(head_end, "BAD").epochs_dropped, base.calls) == (1, 1)


@in_virtual_time
async def test_a_processor_that_is_too_slow_drops_epochs_and_does_not_fall_behind(monkeypatch):
    encode, lateness = EpochEncoder.encode, []

    def slowly(encoder, epoch, now, **options):
        lateness.append(now - began - epoch.time)
        spend(0.1)
        return encode(encoder, epoch, now, **options)

    monkeypatch.setattr(EpochEncoder, "encode", slowly)
    stations = [{"name": f"S{n}", "source": f"push://S{n}"} for n in range(20)]
    settings = {"ntrip": {"listen": f"127.0.0.1:{new_port()}"}, "stations": stations}
    async with HeadEnd(HeadEndConfig.parse(settings)) as head_end:
        began = time.monotonic()
        for second, messages in enumerate(epochs(30, satellites=4)):
            await sleep(began + second - time.monotonic())
            for each in head_end.stations.values():
                each.feed(wire(messages))
        assert max(lateness) < 2
        for status in head_end.status().stations:
            assert "the processor is too slow" in status.reasons[-1]
            assert 10 < status.epochs_dropped < 20


@in_virtual_time
async def test_a_client_of_the_channel_that_never_reads_is_dropped():
    async with Base() as base, on_air(base.station("A")) as (head_end, air):
        with deaf_client(head_end.port):
            for clients in (2, 1):
                while head_end.status().channels[0].links[0].clients != clients:
                    await sleep(1)
                    assert head_end.status().uptime < 120
        assert not missed(base, air, "A")


@pytest.mark.parametrize("step", [-86_400, 86_400])
@in_virtual_time
async def test_a_step_of_the_wall_clock(monkeypatch, step):
    async with Base() as base, on_air(base.station("A")) as (head_end, air):
        await sleep(5)
        real = time.time
        monkeypatch.setattr(time, "time", lambda: real() + step)
        await sleep(10)
        assert not missed(base, air, "A")
        assert air.bytes == pytest.approx(15 * 2000, abs=100)
        assert head_end.status().uptime == 15 and station(head_end, "A").age <= 1


@pytest.mark.parametrize("user", ["darc", "ntrip", "stations"])
async def test_a_port_in_use_stops_the_start_and_leaves_nothing_behind(user):
    async with serving() as (port, _):
        settings = {"radio": outputs(new_port()) | {"rate": 1200}}
        settings[user] = {
            "darc": outputs(port),
            "ntrip": {"listen": f"127.0.0.1:{port}"},
            "stations": [{"name": "A", "source": f"tcpsvr://127.0.0.1:{port}"}],
        }[user]
        tasks = asyncio.all_tasks()
        with pytest.raises(LinkError, match=f"127.0.0.1:{port}: address already in use"):
            async with HeadEnd(HeadEndConfig.parse(settings)):
                pass
        assert asyncio.all_tasks() == tasks
