"""A rover service as a process of its own: a full channel, many clients, and beside str2str."""

import asyncio
import random
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

from benchmarks.lean import CAPTURES
from benchmarks.support import DATA, resident_mib, table
from caster import darc
from caster.air import radio
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.directory import Entry, build_pages
from caster.analysis.trial import Recording, Sent, encode
from caster.darc import LongMessage
from caster.modem import Modulator
from caster.stream import read_epochs

CHANNEL_SECONDS = 10
BIT_ERRORS = 0.01  # nearly every block needs correcting, and nearly every packet decoding
EB_N0_DB = 4
CLIENT_EPOCHS = 7
RELAY_EPOCHS = 60
_TIMEOUT = 200  # seconds; a process that fails to start must not hang the run
_WARM_UP = 2  # seconds
_RELAY_WARM_UP = 12  # epochs


def _encoded(name: str, count: int, profile: str = "lossless") -> list[Sent]:
    epochs = list(islice(read_epochs([(DATA / f"{name}.rtcm3").read_bytes()]), count))
    station = Recording(name, epochs).using("iar2", profile)
    return encode(replace(station, codec=replace(station.codec, max_packet=236))).sent


def _directory(stations: int) -> list[LongMessage]:
    entries = [Entry(f"S{index}", 256 + index) for index in range(stations)]
    return [LongMessage(DIRECTORY_ADDRESS, page) for page in build_pages(entries, 236)]


def _framed(sent: Sent, station: int = 0) -> bytes:
    return b"".join(radio.frame(LongMessage(256 + station, packet)) for packet in sent.packets)


def _cpu_seconds(pid: int) -> float:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


class _End(asyncio.Protocol):
    """One end of a connection, which notes when its latest bytes came."""

    def __init__(self) -> None:
        self.size, self.latest = 0, 0.0
        self.connected, self._grown = asyncio.Event(), asyncio.Event()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.connected.set()

    def data_received(self, data: bytes) -> None:
        self.size, self.latest = self.size + len(data), time.perf_counter()
        self._grown.set()

    async def reach(self, size: int) -> None:
        while self.size < size:
            self._grown.clear()
            await self._grown.wait()


async def _listen(stack: AsyncExitStack) -> tuple[_End, str]:
    end = _End()
    server = await asyncio.get_running_loop().create_server(lambda: end, "127.0.0.1", 0)
    stack.callback(server.close)
    return end, f"tcpcli://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@asynccontextmanager
async def _process(*command: str) -> AsyncIterator[int]:
    child = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.DEVNULL)
    try:
        yield child.pid
    finally:
        child.terminate()
        await child.wait()


async def _rover(stack: AsyncExitStack, section: str, more: str = "") -> tuple[_End, int, int]:
    """Its input, its NTRIP port and its process id."""
    air, url = await _listen(stack)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "rover.toml"
    config.write_text(f'ntrip.listen = ":{port}"\n{section}.input = "{url}"\n{more}')
    command = sys.executable, "-m", "caster", "rover", str(config)
    pid = await stack.enter_async_context(_process(*command))
    await air.connected.wait()
    return air, port, pid


async def _clients(stack: AsyncExitStack, port: int, mounts: Sequence[str]) -> list[_End]:
    clients = []
    for mount in mounts:
        transport, end = await asyncio.get_running_loop().create_connection(_End, "127.0.0.1", port)
        stack.callback(transport.close)
        transport.write(f"GET /{mount} HTTP/1.0\r\n\r\n".encode())
        clients.append(end)
    return clients


def _full_channel() -> list[bytes]:
    """Six bases' packets back to back, with no idle block."""
    stations = [_encoded(name, 3 * CHANNEL_SECONDS, "lean") for name in CAPTURES]
    transmitter = darc.Transmitter("C")
    for epochs in zip(*stations, strict=False):
        for message in _directory(len(stations)):
            transmitter.send(message)
        for index, sent in enumerate(epochs):
            for packet in sent.packets:
                transmitter.send(LongMessage(256 + index, packet))
    count = round((_WARM_UP + CHANNEL_SECONDS) / darc.BLOCK_SECONDS)
    assert transmitter.backlog >= count
    return [transmitter.next_block() for _ in range(count)]


def _noisy_blocks(blocks: list[bytes]) -> list[bytes]:
    generator, bits = random.Random(0), range(8 * darc.BLOCK_BYTES)
    errors = (sum(1 << n for n in bits if generator.random() < BIT_ERRORS) for _ in blocks)
    return [(int.from_bytes(block) ^ next(errors)).to_bytes(len(block)) for block in blocks]


def _noisy_signal(blocks: list[bytes]) -> list[bytes]:
    import numpy as np

    clean = np.frombuffer(Modulator(228_000).feed(b"".join(blocks)), "<i2").astype(float)
    variance = np.mean(clean**2) * 228_000 / 16_000 / 2 / 10 ** (EB_N0_DB / 10)
    noisy = clean + np.random.default_rng(0).normal(0, variance**0.5, len(clean))
    return [piece.tobytes() for piece in np.array_split(noisy.astype("<i2"), len(blocks))]


async def _channel_load(label: str, signal: str, pieces: list[bytes]) -> list[object]:
    async with AsyncExitStack() as stack:
        air, port, pid = await _rover(stack, "darc", f'darc.signal = "{signal}"')
        start, warm = time.monotonic(), round(_WARM_UP / darc.BLOCK_SECONDS)
        for index, piece in enumerate(pieces):
            if index == warm:
                clients = await _clients(stack, port, [f"S{n}" for n in range(len(CAPTURES))])
                began, before = time.monotonic(), _cpu_seconds(pid)
            air.transport.write(piece)
            await asyncio.sleep(start + (index + 1) * darc.BLOCK_SECONDS - time.monotonic())
        seconds = time.monotonic() - began
        load = (_cpu_seconds(pid) - before) / seconds
        rate = 8 * sum(client.size for client in clients) / seconds
        return [label, f"{rate:,.0f}", f"{load:.1%}", f"{resident_mib(pid):.0f}"]


async def _many_clients(count: int, mount: str, epochs: list[Sent]) -> list[object]:
    async with AsyncExitStack() as stack:
        air, port, pid = await _rover(stack, "radio")
        air.transport.write(
            b"".join([*map(radio.frame, _directory(1)), *map(_framed, epochs[:12])])
        )
        await asyncio.sleep(0.3)
        clients = await _clients(stack, port, [mount] * count)
        for client in clients:
            await client.reach(len(b"ICY 200 OK\r\n"))
        air.transport.write(_framed(epochs[12]))  # which brings the station messages
        await asyncio.sleep(1)
        greeted, delays = [client.size for client in clients], []
        began, before = time.monotonic(), _cpu_seconds(pid)
        for sent in (measured := epochs[13 : 13 + CLIENT_EPOCHS]):
            written = time.perf_counter()
            air.transport.write(_framed(sent))
            await asyncio.sleep(1)
            delays.append(max(client.latest for client in clients) - written)
        load = (_cpu_seconds(pid) - before) / (time.monotonic() - began)
        size = sum(sent.epoch.size for sent in measured)
        whole = sum(c.size - first == size for c, first in zip(clients, greeted, strict=True))
        last = 1000 * max(delays)
        return [
            f"{count:,} on `{mount}`",
            f"{whole:,}",
            f"{last:.0f}",
            f"{load:.1%}",
            f"{resident_mib(pid):.0f}",
        ]


async def _relay(program: str, count: int, epochs: list[Sent]) -> list[object]:
    async with AsyncExitStack() as stack:
        ends = [await _listen(stack) for _ in range(count)]
        inputs, outputs, pids = [], [end for end, _ in ends], []
        if program == "str2str":
            for _, target in ends:
                base, url = await _listen(stack)
                command = program, "-in", url, "-out", target
                pids.append(await stack.enter_async_context(_process(*command)))
                await base.connected.wait()
                inputs.append(base)
        else:
            tables = (f'{{station = "S{n}", url = "{url}"}}' for n, (_, url) in enumerate(ends))
            air, _, pid = await _rover(stack, "radio", f"outputs = [{', '.join(tables)}]")
            air.transport.write(b"".join(map(radio.frame, _directory(count))))
            inputs, pids = [air] * count, [pid]
        delays, generator = [], random.Random(0)
        for number, sent in enumerate(epochs):
            plain = b"".join(message.data for message in sent.epoch.messages)
            data = [plain if program == "str2str" else _framed(sent, n) for n in range(count)]
            before, written = [end.size for end in outputs], time.perf_counter()
            for end, each in zip(inputs, data, strict=True):
                end.transport.write(each)
            if number < _RELAY_WARM_UP:
                await asyncio.sleep(0.1)
                continue
            for end, size in zip(outputs, before, strict=True):
                await end.reach(size + len(plain))
                delays.append(1000 * (end.latest - written))
            await asyncio.sleep(generator.uniform(0.02, 0.04))
        memory = sum(map(resident_mib, pids))
    return [
        f"`{program}`",
        count,
        f"{statistics.median(delays):.1f}",
        f"{max(delays):.1f}",
        f"{memory:.0f}",
    ]


async def _measure() -> str:
    blocks, epochs = _full_channel(), _encoded(CAPTURES[0], RELAY_EPOCHS)
    channel = [
        await _channel_load(
            f"Blocks, {BIT_ERRORS:.0%} bit errors", "blocks", _noisy_blocks(blocks)
        ),
        await _channel_load(f"MPX signal, Eb/N0 = {EB_N0_DB} dB", "mpx", _noisy_signal(blocks)),
    ]
    clients = [await _many_clients(1000, mount, epochs) for mount in ("S0", "NEAREST")]
    relays = [
        await _relay(program, count, epochs)
        for count in (1, 10)
        for program in ("caster rover", "str2str")
    ]
    return "\n\n".join(
        [
            table(["Full frame C channel", "RTCM out, bit/s", "Of one core", "MiB"], channel),
            table(
                ["NTRIP clients", "Got every byte", "Last one, ms", "Of one core", "MiB"], clients
            ),
            table(["Relay", "Stations", "Median delay, ms", "Longest, ms", "MiB"], relays),
        ]
    )


def run() -> str:
    return asyncio.run(asyncio.wait_for(_measure(), _TIMEOUT))
