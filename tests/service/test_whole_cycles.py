"""Each run of iar3 has its own whole cycles, so a receiver must see every change of run."""

import asyncio
import random
from contextlib import asynccontextmanager

import pytest

from benchmarks.judge import Judge, Verdict
from benchmarks.month.ends import Site
from benchmarks.month.network import gps_ms
from caster import Receiver
from caster.config import HeadEndConfig, RoverConfig
from caster.links.sockets import Port
from caster.service.headend import HeadEnd
from caster.service.rover import Rover
from tests.links.peers import calling, get
from tests.service.harness import new_port, outputs
from tests.service.virtual_time import coarsen, in_virtual_time


@asynccontextmanager
async def running(site):
    async def send():
        while True:
            await asyncio.sleep(1)
            site.send(next(times))

    coarsen(0.1)
    times = iter(range(gps_ms(), 2 * gps_ms(), 1000))
    await (port := Port(site.fan.address, site.fan.serve)).bind()
    task = asyncio.create_task(send())
    try:
        yield
    finally:
        task.cancel()
        port.close()


def sending(site, port, method):
    stations, radio = [site.settings | {"method": method}], outputs(port) | {"rate": 9600}
    settings = {"air_format": 2, "air": {"network": "N"}, "radio": radio, "stations": stations}
    return HeadEnd(HeadEndConfig.parse(settings))


def assert_no_step_is_hidden(site, rtcm):
    verdict = Verdict()
    Judge("", [site.record], verdict).feed(rtcm)
    assert not verdict.faults
    assert verdict.counts["slips"] > 8


@pytest.mark.parametrize("mount", ["A", "NEAREST"])
@in_virtual_time
async def test_a_rover_goes_over_to_its_other_channel(mount):
    site = Site("A", 4, random.Random(1), method="iar3")
    radio, darc, caster = new_port(), new_port(), new_port()
    inputs = {"radio": {"input": f"tcpcli://:{radio}"}, "darc": {"input": f"tcpcli://:{darc}"}}
    other = {
        "air_format": 2,
        "darc": outputs(darc),
        "stations": [site.settings | {"method": "iar2"}],
    }
    async with (
        running(site),
        Rover(RoverConfig.parse(inputs | {"ntrip": {"listen": f":{caster}"}})),
        sending(site, radio, "iar3") as first,
    ):
        await asyncio.sleep(15)
        async with calling(caster, get(mount)) as client, HeadEnd(HeadEndConfig.parse(other)):
            await asyncio.sleep(15)
            await first.delete("A")
            await asyncio.sleep(15)
    assert_no_step_is_hidden(site, b"".join(message.data for message in client.messages))


@in_virtual_time
async def test_the_librarys_receiver_hears_a_restart_with_another_method():
    site, port = Site("A", 4, random.Random(1), method="iar3"), new_port()
    receiver, rtcm = Receiver(), b""
    async with running(site):
        for method in ("iar3", "iar2"):
            async with sending(site, port, method):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                for _ in range(20):
                    data = await reader.read(65_536)
                    rtcm += receiver.feed(data, gps_ms() / 1000).get("A", b"")
                writer.close()
    assert_no_step_is_hidden(site, rtcm)
