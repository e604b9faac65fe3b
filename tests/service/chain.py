"""Bases on TCP, head ends on one radio frequency, a rover, and its receivers, in virtual time."""

import asyncio
import random
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count

from caster.config import HeadEndConfig, RoverConfig
from caster.service.headend import HeadEnd
from caster.service.rover import Rover
from tests.links.peers import calling, get, serving
from tests.service.harness import Base, new_port
from tests.service.virtual_time import _START


def second():
    return int(time.monotonic() - _START)


class Site(Base):
    """One URL, behind which the antenna can be exchanged."""

    def __init__(self, antenna):
        self.antenna = antenna
        super().__init__(epochs=(self.antenna.messages(second()) for _ in count()))


class Transmitter:
    def __init__(self, chain):
        self.audible, self.port, self.head_end = True, new_port(), None
        self._chain, self._stack = chain, AsyncExitStack()

    async def carry(self, *stations):
        """Start the head end with these stations, or reload it."""
        if self.head_end is None:
            server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
            self._stack.callback(server.close)
            self._output = f"tcpcli://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        radio = {"outputs": [self._output], "rate": 19200}
        settings = {"radio": radio, "ntrip": {"listen": f":{self.port}"}, "stations": [*stations]}
        config = HeadEndConfig.parse(settings)
        if self.head_end is None:
            self.head_end = await self._stack.enter_async_context(HeadEnd(config))
        else:
            await self.head_end.reload(config)

    async def stop(self):
        self.head_end = None
        await self._stack.aclose()

    async def _relay(self, reader, writer):
        with suppress(OSError, asyncio.IncompleteReadError):
            while frame := await reader.readuntil(b"\0"):
                if self.audible:
                    self._chain.hear(frame)
        writer.close()


class Chain:
    def __init__(self, stack, lines, seed):
        self.loss, self.port = 0.0, new_port()
        self._stack, self._lines, self._chance = stack, lines, random.Random(seed)

    def hear(self, frame):
        if self._lines and self._chance.random() >= self.loss:
            self._lines[-1].writer.write(frame)

    async def site(self, antenna):
        return await self._stack.enter_async_context(Site(antenna))

    async def transmitter(self, *stations):
        transmitter = Transmitter(self)
        self._stack.push_async_callback(transmitter.stop)
        await transmitter.carry(*stations)
        return transmitter

    async def client(self, mount, port=None, says=b""):
        return await self._stack.enter_async_context(calling(port or self.port, get(mount) + says))


@asynccontextmanager
async def broadcast(seed=0, **sections):
    async with AsyncExitStack() as stack:
        port, lines = await stack.enter_async_context(serving())
        chain = Chain(stack, lines, seed)
        chain.settings = sections | {
            "radio": {"input": f"tcp://:{port}"},
            "ntrip": {"listen": f":{chain.port}"},
        }
        chain.rover = await stack.enter_async_context(Rover(RoverConfig.parse(chain.settings)))
        yield chain
