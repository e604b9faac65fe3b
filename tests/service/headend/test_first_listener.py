"""What the first to receive a channel gets: it need not wait for the anchors' turns."""

import asyncio
import time

from caster.config import HeadEndConfig
from caster.links import output
from caster.service.headend import HeadEnd
from caster.stream.kinds import is_position
from tests.service.harness import Air, Base, missed, new_port, outputs
from tests.service.virtual_time import in_virtual_time


def head_end_of(base, darc):
    return HeadEnd(HeadEndConfig.parse({"darc": darc, "stations": [base.station("A")]}))


@in_virtual_time
async def test_a_channel_that_nobody_received_starts_afresh():
    port = new_port()
    async with Base(satellites=24) as base, head_end_of(base, outputs(port)):
        for _ in range(2):
            await asyncio.sleep(3.4)
            async with Air().tuned_to(port) as air:
                since = time.monotonic()
                await asyncio.sleep(4)
                assert not missed(base, air, "A", after=since)
                assert any(map(is_position, air.heard["A"]))


@in_virtual_time
async def test_the_first_epoch_waits_for_an_output_that_is_opening(monkeypatch):
    async def slowly(self, session=output.Output._session):
        await asyncio.sleep(0.3)
        await session(self)

    async def receive(reader, writer):
        while data := await reader.read(4096):
            air.feed(data)
        writer.close()

    monkeypatch.setattr(output.Output, "_session", slowly)
    air, port = Air(), new_port()
    async with (
        await asyncio.start_server(receive, "127.0.0.1", port),
        Base(satellites=2, interval=0.25) as base,
        head_end_of(base, {"outputs": [f"tcpcli://127.0.0.1:{port}"]}),
    ):
        await asyncio.sleep(4)
        assert not missed(base, air, "A")
