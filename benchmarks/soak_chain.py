"""The soak's processes and its DARC link.

    bases → head end ────────→ broker → mux → lossy link → rover ────────→ clients
    base  → steady head end ↗         ↘ steady mux       ↘ steady rover → clients
                                                         ↘ C decoder

The steady ones are never restarted, while their peers are. So they show what grows.
"""

import asyncio
import random
import signal
import subprocess
from collections import Counter
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.judge import Verdict
from benchmarks.soak_ends import RETRY, Base, Client, Fan
from benchmarks.support import ROOT
from caster.air.keys import new_key_text
from caster.darc import BLOCK_BYTES
from caster.links.sockets import Port
from caster.links.url import LOOPBACK
from caster.sim.channel import LossyChannel
from tests.service.harness import new_port
from tests.service.mosquitto import Mosquitto
from tests.support import CASTER, program

# Name, format, satellites and profile or method. The last is the steady head end's.
_BASES = (
    ("RTCM2", "rtcm2", 8, "lossless"),
    ("MSM4", "msm4", 14, "lossless"),
    ("LEAN", "msm7", 16, "lean"),
    ("IAR3", "msm7", 16, "iar3"),
    ("MSM7", "msm7", 10, "lossless"),
    ("STEADY", "msm4", 10, "lossless"),
)
_EACH_MISHAP = 0.001  # of the blocks
_STOP_SECONDS = 10
_DECODER = ROOT / "firmware" / "build" / "darc-decode"


class Process:
    def __init__(self, name: str, folder: Path, *command: object) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self.faults: list[str] = []
        self._command = [str(word) for word in command]
        self._child: asyncio.subprocess.Process | None = None

    async def start(self, **pipes: int) -> None:
        with self.log.open("ab") as log:
            self._child = await asyncio.create_subprocess_exec(
                *self._command, stderr=log, cwd=ROOT, **pipes
            )

    async def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        child, self._child = self._child, None
        if child is None:
            return
        if child.returncode is not None:
            self.faults.append(f"ended by itself, with {child.returncode}")
            return
        if how is signal.SIGTERM and child.stdin:
            child.stdin.close()  # a filter's good end
        else:
            child.send_signal(how)
        try:
            status = await asyncio.wait_for(child.wait(), _STOP_SECONDS)
        except TimeoutError:
            child.kill()
            status = await child.wait()
        if how is signal.SIGTERM and status:
            self.faults.append(f"ended with {status} after SIGTERM")

    def problems(self) -> list[str]:
        crashes = [line for line in self.log.read_text().splitlines() if "Traceback" in line]
        return [f"{self.name}: {each}" for each in (*self.faults, *crashes)]


class Service(Process):
    def __init__(self, name: str, folder: Path, command: str, config: str) -> None:
        self._http, path = f"{LOOPBACK}:{new_port()}", folder / f"{name}.toml"
        path.write_text(f'http.listen = "{self._http}"\n{config}')
        super().__init__(name, folder, *CASTER, command, path)

    async def metrics(self) -> Counter[str]:
        """Each summed over its labels."""
        async with aiohttp.request("GET", f"http://{self._http}/metrics") as reply:
            families = text_string_to_metric_families(await reply.text())
        totals: Counter[str] = Counter()
        for sample in (sample for family in families for sample in family.samples):
            totals[sample.name] += sample.value
        return totals


class Decoder(Process):
    """The C decoder, between a radio path and one client."""

    def __init__(self, folder: Path, key: Path, base: Base, verdict: Verdict) -> None:
        subprocess.run(["make", "firmware"], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
        options = "--darc", "--station", base.name, "--key", key
        super().__init__("C decoder", folder, _DECODER, *options)
        self.client = Client(0, [base], verdict)

    async def start(self) -> None:
        await super().start(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._reading = asyncio.create_task(self._read(self._child.stdout))

    async def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        if self._child:
            await super().stop(how)
            await self._reading

    def send(self, data: bytes) -> None:
        if self._child:
            self._child.stdin.write(data)

    async def _read(self, output: asyncio.StreamReader) -> None:
        self.client.begin()
        while data := await output.read(65_536):
            self.client.feed(data)


class RadioPath:
    """From the transmitter to one rover: the demo's channel, and some worse mishaps."""

    def __init__(self, seed: int, end: Fan | Decoder) -> None:
        self._end = end
        self._channel = LossyChannel(seed)
        self._chance = random.Random(seed + 1)

    def send(self, block: bytes) -> None:
        block, chance = self._channel.feed(block), self._chance
        match int(chance.random() / _EACH_MISHAP):
            case 0:
                block = b""
            case 1:
                block = block[: chance.randrange(1, BLOCK_BYTES)]
            case 2:  # about as many errors as can be corrected, where a decoder may be misled
                places = chance.sample(range(8 * BLOCK_BYTES), chance.randint(9, 30))
                block = (int.from_bytes(block) ^ sum(1 << at for at in places)).to_bytes(len(block))
        self._end.send(block)


class Chain:
    def __init__(self, folder: Path, seed: int) -> None:
        self.verdict = Verdict()
        self.bases = [
            Base(name, format, satellites, 10 * seed + index, profile)
            for index, (name, format, satellites, profile) in enumerate(_BASES, start=1)
        ]
        (key := folder / "soak.key").write_text(new_key_text())
        (rounded,) = (base for base in self.bases if base.record)
        decoder = Decoder(folder, key, rounded, self.verdict)
        self._fans = [Fan(), Fan()]
        ends = enumerate([*self._fans, decoder])
        self._paths = [RadioPath(10 * seed + 3 * index, end) for index, end in ends]
        self._air, self._spare_air = new_port(), new_port()
        self._casters = [new_port(), new_port()]
        broker = Mosquitto(folder)
        mqtt = f'air_format = 2\nmqtt.url = "{broker.url}"\n'
        keyed = f'air.key_file = "{key}"\n'

        def pair(name: str, command: str, *configs: str) -> list[Service]:
            names = name, f"steady {name}"
            return [Service(n, folder, command, c) for n, c in zip(names, configs, strict=True)]

        shares = self.bases[:-1], self.bases[-1:]
        carried = f"mux.stations = {[base.name for base in self.bases]}\n"
        outputs = (f'darc.outputs = ["tcpsvr://:{port}"]' for port in (self._air, self._spare_air))
        inputs = (
            f'{keyed}darc.input = "{fan.url}"\nntrip.listen = ":{port}"'
            for fan, port in zip(self._fans, self._casters, strict=True)
        )
        pairs = (
            pair("head end", "serve", *(mqtt + "".join(map(_station, each)) for each in shares)),
            pair("mux", "mux", *(mqtt + keyed + carried + each for each in outputs)),
            pair("rover", "rover", *inputs),
        )
        (head_end, mux, rover), self.steady = zip(*pairs, strict=True)
        mosquitto = Process("broker", folder, program("mosquitto"), "-c", broker.config)
        self.victims = head_end, mosquitto, mux, rover, decoder

        of_rover, of_steady_rover = map(self._clients, self._casters)
        self._callers = [*of_rover, *of_steady_rover]
        self.clients = [*self._callers, decoder.client]
        self.downstream = {
            head_end: [each for each in self.clients if each.mount != self.bases[-1].name],
            mosquitto: self.clients,
            mux: self.clients,
            rover: of_rover,
            decoder: [decoder.client],
        }

    async def start(self, stack: AsyncExitStack, tasks: asyncio.TaskGroup) -> None:
        for fan in (*(base.fan for base in self.bases), *self._fans):
            port = Port(fan.address, fan.serve)
            await port.bind()
            stack.callback(port.close)
        for process in (*self.victims, *self.steady):
            stack.push_async_callback(process.stop)
            await process.start()
        jobs = [client.run(1 + index % 2) for index, client in enumerate(self._callers)]
        for job in (*jobs, _relay(self._air, self._paths)):
            stack.callback(tasks.create_task(job).cancel)

    async def visit(self) -> None:
        """Until it is cancelled: more peers for the steady services, which come and go."""
        self.bases[-1].fan.hang_up()
        visitors = [client.run(2) for client in self._clients(self._casters[1])]
        await asyncio.gather(*visitors, _relay(self._spare_air, []))

    async def has_visitors(self) -> bool:
        metrics = await self.steady[-1].metrics()
        return metrics["caster_ntrip_clients"] > len(self._callers) // 2

    def _clients(self, port: int) -> list[Client]:
        """One on each mount, and two on NEAREST, beside a base of each RTCM version."""
        places = self.bases[0].sim.position, self.bases[3].sim.position
        return [
            *(Client(port, [base], self.verdict) for base in self.bases),
            *(Client(port, self.bases, self.verdict, place) for place in places),
        ]


def _station(base: Base) -> str:
    keys = {"name": base.name, "source": base.fan.url}
    keys["method" if base.record else "profile"] = base.profile
    return "[[stations]]\n" + "".join(f'{key} = "{value}"\n' for key, value in keys.items())


async def _relay(port: int, paths: list[RadioPath]) -> None:
    while True:
        with suppress(OSError, asyncio.IncompleteReadError):
            reader, writer = await asyncio.open_connection(LOOPBACK, port)
            try:
                while True:
                    block = await reader.readexactly(BLOCK_BYTES)
                    for path in paths:
                        path.send(block)
            finally:
                writer.close()
        await asyncio.sleep(RETRY)
