"""The real head end and rover, joined over loopback sockets to simulated ends and a lossy middle.

bases → head end → lossy channel → rover → ledgers
"""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from caster.config import HeadEndConfig
from caster.config.rover import RoverConfig
from caster.errors import CasterError
from caster.links.sockets import Connection, Port
from caster.links.url import LOOPBACK, Address
from caster.service.base import Service
from caster.service.headend import HeadEnd
from caster.service.rover import Rover
from caster.sim import SimulatedBase
from caster.sim.channel import LossyChannel
from caster.sim.ledger import RoundedLedger
from caster.stream import MessageWriter
from caster.web import serve_http

_HEAD_END_PORT, _ROVER_PORT, _NTRIP_PORT = 8080, 8081, 2101
_READ_SIZE = 1 << 16

BASES = 16
_SATELLITES = 20
_SETTINGS = {"method": "iar3", "max_satellites": _SATELLITES, "ids_interval": 20}


class _Plug:
    """A port of our own, for one of the services' links to call."""

    def __init__(self, receive: Callable[[bytes], None] = lambda _: None) -> None:
        self.url = ""
        self._receive = receive
        self._peer: Connection | None = None

    @property
    def connected(self) -> bool:
        return self._peer is not None

    async def open(self, stack: AsyncExitStack) -> None:
        port = Port(Address(LOOPBACK, _free_port()), self._serve)
        await port.bind()
        stack.callback(port.close)
        self.url = f"tcpcli://{port.address}"

    def send(self, data: bytes) -> None:
        if self._peer is not None and not self._peer.writer.is_closing():
            self._peer.writer.write(data)

    async def _serve(self, connection: Connection) -> None:
        if self._peer is not None:
            return
        self._peer = connection
        try:
            while data := await connection.reader.read(_READ_SIZE):
                self._receive(data)
        finally:
            self._peer = None


@dataclass
class Station:
    name: str
    base: SimulatedBase

    def __post_init__(self) -> None:
        self.ledger = RoundedLedger()
        self.source, self.receiver = _Plug(), _Plug(self.ledger.came_out)
        self.epochs = 0
        self._writer = MessageWriter()

    def send(self, gps_ms: int) -> None:
        messages = self.base.messages(gps_ms)
        self.epochs += 1
        self.ledger.went_in(messages)
        self.source.send(self._writer.write(messages))


@dataclass
class Chain:
    stations: list[Station]
    channel: LossyChannel
    head_end: HeadEnd
    rover: Rover
    head_end_http: Address
    rover_http: Address
    ntrip: Address
    plugs: list[_Plug]

    @property
    def connected(self) -> bool:
        return all(plug.connected for plug in self.plugs)


@asynccontextmanager
async def open_chain() -> AsyncIterator[Chain]:
    stations = [
        Station(
            f"SIM{seed:02}",
            SimulatedBase("msm7" if seed % 2 else "msm4", seed, satellites=_SATELLITES),
        )
        for seed in range(1, BASES + 1)
    ]
    channel, antenna = LossyChannel(), _Plug()
    transmitter = _Plug(lambda blocks: antenna.send(channel.feed(blocks)))
    plugs = [antenna, transmitter, *(p for s in stations for p in (s.source, s.receiver))]
    async with AsyncExitStack() as stack:
        for plug in plugs:
            await plug.open(stack)
        rover, ntrip = await _start_rover(stack, antenna, stations)
        config = {
            "air_format": 2,
            "darc": {"outputs": [transmitter.url]},
            "air": {"network": "DEMO"},
            "defaults": _SETTINGS,
            "stations": [{"name": each.name, "source": each.source.url} for each in stations],
        }
        head_end = await stack.enter_async_context(HeadEnd(HeadEndConfig.parse(config)))
        head_end_http = await _start_http(stack, head_end, _HEAD_END_PORT)
        rover_http = await _start_http(stack, rover, _ROVER_PORT)
        yield Chain(stations, channel, head_end, rover, head_end_http, rover_http, ntrip, plugs)


async def _start_rover(
    stack: AsyncExitStack, antenna: _Plug, stations: list[Station]
) -> tuple[Rover, Address]:
    async def start(port: int) -> tuple[Rover, Address]:
        ntrip = Address(LOOPBACK, port)
        config = {
            "darc": {"input": antenna.url},
            "ntrip": {"listen": str(ntrip)},
            "outputs": [{"station": each.name, "url": each.receiver.url} for each in stations],
        }
        return await stack.enter_async_context(Rover(RoverConfig.parse(config))), ntrip

    try:
        return await start(_NTRIP_PORT)
    except CasterError:
        return await start(_free_port())


async def _start_http(stack: AsyncExitStack, service: Service[Any], port: int) -> Address:
    await stack.enter_async_context(service.journal.running(None))
    try:
        return await stack.enter_async_context(serve_http(service, Address(LOOPBACK, port)))
    except CasterError:
        return await stack.enter_async_context(serve_http(service, Address(LOOPBACK, 0)))


def _free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])
