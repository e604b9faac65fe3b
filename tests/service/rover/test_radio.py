"""Both services, joined by two ptys and a radio link that loses and changes bytes."""

import asyncio
import random
import select
import time

import pytest

from caster.config import HeadEndConfig, RoverConfig
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.service.headend import HeadEnd
from caster.service.rover import Rover
from caster.stream import MessageFramer
from tests.links.peers import Device, calling, get
from tests.service.harness import Base, eventually, new_port
from tests.service.virtual_time import in_virtual_time

IDS_INTERVAL = 10
SATELLITES = 8


def observations(frames):
    parsed = (msm.parse(frame) for frame in frames if frame.number in numbers.MSM)
    return {(message.time, found) for message in parsed for found in from_msm(message)}


class Radio:
    def __init__(self, near, far):
        self.byte_errors = 0.0
        self._near, self._far, self._random = near, far, random.Random(1)

    async def run(self):
        while True:
            await asyncio.sleep(0.1)
            data, self._near.data = self._near.read(), b""
            if self._far.write(b"".join(map(self._carry, data))):
                # The kernel takes a moment of real time, in which ours must stand still.
                select.select([self._far.near], [], [], 60)

    def _carry(self, byte):
        hit = self._random.random() < self.byte_errors
        return self._random.randbytes(self._random.randrange(3)) if hit else bytes([byte])


@pytest.mark.parametrize("fade", [1, 7, 60])
@in_virtual_time
async def test_no_value_is_wrong_and_service_returns_after_a_fade(tmp_path, fade):
    port = new_port()
    with Device(tmp_path / "base") as near, Device(tmp_path / "rover") as far:
        radio = Radio(near, far)
        sending = {"outputs": [f"serial://{near.path}"], "rate": 4800, "max_packet": 64}
        receiving = {"radio": {"input": f"serial://{far.path}"}, "ntrip": {"listen": f":{port}"}}
        async with (
            Base(satellites=SATELLITES) as base,
            Rover(RoverConfig.parse(receiving)) as rover,
            HeadEnd(HeadEndConfig.parse({"radio": sending, "stations": [base.station("M")]})),
        ):
            await eventually(lambda: rover.status().channels[0].links[0].connected)
            carrying = asyncio.create_task(radio.run())
            await eventually(lambda: rover.why_not_ready() is None)
            async with calling(port, get("M")) as client:
                radio.byte_errors = 0.002
                await asyncio.sleep(40)
                damaged = observations(client.messages)
                radio.byte_errors = 1.0
                await asyncio.sleep(fade)
                assert fade < 7 or rover.status().stations[0].state == "down"
                radio.byte_errors = 0.0
                await asyncio.sleep(IDS_INTERVAL)
                back = time.monotonic()
                await asyncio.sleep(5)
                status = rover.status()
            carrying.cancel()
    received = observations(MessageFramer().feed(client.data))
    assert received <= observations(base.sent)
    assert len(damaged) > 0.5 * len(observations(base.observations(before=back - fade - 10)))
    assert received >= observations(base.observations(back, back + 3)) != set()
    assert status.stations[0].packets_lost
    assert status.channels[0].reception.blocks_lost
