"""A head end under load, as real processes in real time. Run it on a quiet machine."""

import asyncio
import json
import os
import statistics
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import aiohttp
import aiomqtt

from benchmarks.support import DATA, resident_mib, table
from caster.stream import MessageFramer, MessageWriter, read_epochs
from tests.links.peers import process
from tests.service.harness import new_port
from tests.service.mosquitto import Mosquitto
from tests.support import CASTER

_CAPTURES = "bd970-msm4", "netr9-msm4"
_MANY, _FEW = 200, 10
_WARM_UP, _LOAD_SECONDS, _DELAY_SECONDS = 3, 8, 15
_SETTLING = 2  # seconds for the first epochs, which hold every anchor, to come out
_SPREADS = 0.0, 0.1  # seconds
_STARTS = 100
_RADIO_RATE = 100_000_000  # so that air time is out of the picture


def _replays(capture: str, count: int) -> list[list[bytes]]:
    """Each from another epoch on."""
    writer = MessageWriter()
    epochs = read_epochs([(DATA / "rtcm3" / f"{capture}.rtcm3").read_bytes()])
    written = [writer.write(epoch.messages) for epoch in epochs if epoch.has_observations]
    return [written[1 + index % _STARTS :] for index in range(count)]


class Bases:
    def __init__(self, streams: list[list[bytes]], capture: str = "") -> None:
        self.capture = capture
        self._streams = streams
        self.ports = [new_port() for _ in streams]
        self.sent: list[list[float]] = [[] for _ in streams]  # when each epoch was written
        self._writers: dict[int, asyncio.StreamWriter] = {}

    def config(self) -> str:
        return "".join(
            f'[[stations]]\nname = "S{index}"\nsource = "tcpcli://127.0.0.1:{port}"\n'
            for index, port in enumerate(self.ports)
        )

    async def listen(self, stack: AsyncExitStack) -> None:
        def accept(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self._writers[self.ports.index(writer.get_extra_info("sockname")[1])] = writer

        for port in self.ports:
            stack.callback((await asyncio.start_server(accept, "127.0.0.1", port)).close)

    async def send(self, seconds: int, spread: float = 0.0) -> None:
        """The bases' moments in each second lie evenly within `spread` seconds."""
        while len(self._writers) < len(self.ports):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        start = time.monotonic()
        for second in range(seconds):
            for index, writer in sorted(self._writers.items()):
                if (
                    wait := start + second + spread * index / len(self.ports) - time.monotonic()
                ) > 0:
                    await asyncio.sleep(wait)
                epoch = self._streams[index][len(self.sent[index])]
                self.sent[index].append(time.monotonic())
                writer.write(epoch)
        await asyncio.sleep(start + seconds - time.monotonic())


@asynccontextmanager
async def service(command: str, folder: Path, config: str, stations: int) -> AsyncIterator[int]:
    """Gives its process id, once it lists all the stations."""
    port, path = new_port(), folder / f"{command}-{stations}.toml"
    path.write_text(f'http.listen = "127.0.0.1:{port}"\n{config}')
    async with process(*CASTER, command, path) as child, asyncio.timeout(300):
        while True:
            await asyncio.sleep(0.2)
            with suppress(aiohttp.ClientError):
                url = f"http://127.0.0.1:{port}/api/v1/status"
                async with aiohttp.request("GET", url) as reply:
                    status = json.loads(await reply.read())
                broker = status["mqtt"] or {"connected": True}
                if len(status["stations"]) == stations and broker["connected"]:
                    break
        yield child.pid


def cpu_seconds_of(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _milliseconds(delays: Sequence[float]) -> list[str]:
    cuts = statistics.quantiles(delays, n=100, method="inclusive")
    return [f"{1000 * delay:.0f}" for delay in (cuts[49], cuts[98], max(delays))]


async def _measure(
    bases: Bases, came: list[list[float]], pid: int, seconds: int, spread: float
) -> list[object]:
    """Epochs are matched by their order, so there are delays only if all of them came out."""
    for arrivals in came:
        arrivals.clear()
    first, before = len(bases.sent[0]), cpu_seconds_of(pid)
    await bases.send(seconds, spread)
    load = (cpu_seconds_of(pid) - before) / seconds
    await asyncio.sleep(1)
    delays = [
        end - start
        for starts, ends in zip(bases.sent, came, strict=True)
        for start, end in zip(starts[first:], ends, strict=False)
    ]
    return [
        f"{len(came)} × `{bases.capture}`",
        f"{1000 * spread:.0f}",
        f"{len(delays):,} of {seconds * len(came):,}",
        f"{100 * load:.0f}",
        f"{resident_mib(pid):.0f}",
        *(_milliseconds(delays) if len(delays) == seconds * len(came) else ["–"] * 3),
    ]


async def _many_to_a_broker(capture: str, folder: Path) -> list[list[object]]:
    bases = Bases(_replays(capture, _MANY), capture)
    came: list[list[float]] = [[] for _ in range(_MANY)]

    async def collect(client: aiomqtt.Client) -> None:
        async for message in client.messages:
            came[int(message.topic.value.split("/")[2][1:])].append(time.monotonic())

    async with AsyncExitStack() as stack:
        await bases.listen(stack)
        broker = await stack.enter_async_context(Mosquitto(folder))
        client = await stack.enter_async_context(aiomqtt.Client("127.0.0.1", broker.port))
        await client.subscribe("darc/v1/+/packets")
        stack.callback(asyncio.create_task(collect(client)).cancel)
        config = f'mqtt.url = "{broker.url}"\n{bases.config()}'
        pid = await stack.enter_async_context(service("serve", folder, config, _MANY))
        await bases.send(_WARM_UP)
        await asyncio.sleep(_SETTLING)
        return [await _measure(bases, came, pid, _LOAD_SECONDS, 0.0)]


async def _few_to_receivers(capture: str, folder: Path) -> list[list[object]]:
    bases, air, caster = Bases(_replays(capture, _FEW), capture), new_port(), new_port()
    came: list[list[float]] = [[] for _ in range(_FEW)]

    async def receive(index: int, reader: asyncio.StreamReader) -> None:
        framer = MessageFramer()
        while data := await reader.read(65_536):
            now = time.monotonic()
            came[index] += [now for message in framer.feed(data) if message.more is False]

    async with AsyncExitStack() as stack:
        await bases.listen(stack)
        radio = f'radio = {{outputs = ["tcpsvr://127.0.0.1:{air}"], rate = {_RADIO_RATE}}}\n'
        pid = await stack.enter_async_context(
            service("serve", folder, radio + bases.config(), _FEW)
        )
        rover = f'radio.input = "tcpcli://127.0.0.1:{air}"\nntrip.listen = "127.0.0.1:{caster}"'
        await stack.enter_async_context(service("rover", folder, rover, _FEW))
        for index in range(_FEW):
            reader, writer = await asyncio.open_connection("127.0.0.1", caster)
            stack.callback(writer.close)
            writer.write(f"GET /S{index} HTTP/1.0\r\n\r\n".encode())
            assert b"ICY 200" in await reader.readline()
            stack.callback(asyncio.create_task(receive(index, reader)).cancel)
        await bases.send(_WARM_UP)
        await asyncio.sleep(_SETTLING)
        return [await _measure(bases, came, pid, _DELAY_SECONDS, spread) for spread in _SPREADS]


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            row
            for job in (_many_to_a_broker, _few_to_receivers)
            for capture in _CAPTURES
            for row in asyncio.run(job(capture, Path(folder)))
        ]
    header = ["Stations", "Spread, ms", "Epochs out", "Head end, % of a core", "MiB"]
    return table([*header, "Median delay, ms", "99th percentile", "Longest"], rows)
