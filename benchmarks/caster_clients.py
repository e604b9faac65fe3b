"""A head end with all the stations and NTRIP clients that it takes, in real time."""

import asyncio
import random
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

from benchmarks.head_end import Bases, cpu_seconds_of, service
from benchmarks.support import resident_mib, table
from caster import host
from caster.config.headend import MAX_STATIONS
from caster.gnss.geodesy import Geodetic
from caster.gnss.time import scale_lead_ms
from caster.links import MAX_CLIENTS
from caster.ntrip.gga import build_gga
from caster.sim import SimulatedBase
from caster.stream import MessageFramer, MessageWriter
from tests.links.peers import START_MS
from tests.service.harness import new_port

_COLUMNS, _SPACING = 16, 0.3  # of the grid of bases; degrees
_SATELLITES = 12
_STEP = 0.0003  # degrees of latitude a second, which is 120 km/h
_WARM_UP, _JOINING, _SECONDS = 3, 8, 20
_SETTLING = 2  # seconds for the last epoch to arrive


def _place(index: int) -> Geodetic:
    row, column = divmod(index, _COLUMNS)
    return Geodetic(48 + _SPACING * row, 8 + _SPACING * column, 100)


class _Client(asyncio.Protocol):
    """Drives north from near its base, and says so every second."""

    def __init__(self, base: int, chance: random.Random) -> None:
        self.base, self.data = base, bytearray()
        latitude, longitude, _ = _place(base)
        north, east = (chance.uniform(-0.4, 0.4) * _SPACING for _ in range(2))
        self._place = Geodetic(latitude + north, longitude + east, 100)

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self.data += data

    def drive(self) -> None:
        self._place = self._place._replace(latitude=self._place.latitude + _STEP)
        self.transport.write(f"{build_gga(self._place, 0)}\r\n".encode())


async def _drive(clients: list[_Client]) -> None:
    while True:
        began = time.monotonic()
        for tenth in range(10):
            for client in clients[tenth::10]:
                client.drive()
            await asyncio.sleep(began + (tenth + 1) / 10 - time.monotonic())


def _epoch_ends(data: bytes) -> list[int]:
    """Their times. A client that changes base also gets its position, so bytes do not compare."""
    frames = MessageFramer().feed(bytes(data))
    return [
        frame.stamp.ms - scale_lead_ms(frame.stamp.system)
        for frame in frames
        if frame.more is False
    ]


async def _measure(streams: list[list[bytes]], folder: Path, *, nearest: bool) -> list[float]:
    bases, port, chance = Bases(streams), new_port(), random.Random(0)
    clients: list[_Client] = []

    async def join() -> None:
        for index in range(MAX_CLIENTS):
            client = _Client(index % MAX_STATIONS, chance)
            loop = asyncio.get_running_loop()
            await loop.create_connection(lambda: client, "127.0.0.1", port)  # noqa: B023
            stack.callback(client.transport.close)
            mount = "NEAREST" if nearest else f"S{client.base}"
            client.transport.write(f"GET /{mount} HTTP/1.0\r\n\r\n".encode())
            client.drive()
            clients.append(client)

    async with AsyncExitStack() as stack:
        await bases.listen(stack)
        config = f"ntrip.listen = {port}\n{bases.config()}"
        pid = await stack.enter_async_context(service("serve", folder, config, MAX_STATIONS))
        await bases.send(_WARM_UP)
        await asyncio.gather(join(), bases.send(_JOINING))
        await asyncio.sleep(_SETTLING)
        stack.callback(asyncio.create_task(_drive(clients)).cancel)
        sizes, before = [len(client.data) for client in clients], cpu_seconds_of(pid)
        await bases.send(_SECONDS)
        load = (cpu_seconds_of(pid) - before) / _SECONDS
        await asyncio.sleep(_SETTLING)
        sent = _epoch_ends(b"".join(streams[0][-_SECONDS:]))
        whole = sum(
            _epoch_ends(client.data[size:]) == sent
            for client, size in zip(clients, sizes, strict=True)
        )
        return [whole, load, resident_mib(pid)]


def _stream(index: int) -> list[bytes]:
    base = SimulatedBase("msm4", index, position=_place(index), satellites=_SATELLITES)
    seconds, writer = range(_WARM_UP + _JOINING + _SECONDS), MessageWriter()
    return [writer.write(base.messages(START_MS + 1000 * second)) for second in seconds]


def run() -> str:
    host.allow_descriptors(4 * MAX_CLIENTS)
    streams = list(map(_stream, range(MAX_STATIONS)))
    with tempfile.TemporaryDirectory() as folder:
        named, nearest = (
            asyncio.run(_measure(streams, Path(folder), nearest=each)) for each in (False, True)
        )
    rows = [
        [mount, f"{whole:,}", f"{load:.0%}", f"{load / named[1]:.2f}", f"{memory:.0f}"]
        for mount, (whole, load, memory) in (("Their base's", named), ("`NEAREST`", nearest))
    ]
    header = [f"Mount of {MAX_CLIENTS:,} clients", "Got every epoch", "Of one core", "Ratio", "MiB"]
    return table(header, rows)
