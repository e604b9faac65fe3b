"""Head end, broker, mux, rover and C decoder, killed at random around a lossy, keyed DARC link.

It fails if a promise is broken, and then keeps the processes' logs.
"""

import argparse
import asyncio
import itertools
import math
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from pathlib import Path

from benchmarks.soak_chain import Chain, Process
from benchmarks.soak_ends import Client
from benchmarks.support import table

SECONDS = 1200
# Any observation takes up to 15 s. A key may add 5, and withholding thin epochs an IDS interval.
OBSERVATIONS_WITHIN, STATION_MESSAGES_WITHIN = 30, 35
# From the second quarter of the run to the last. Python takes memory in arenas of 1 MiB.
ALLOWED_GROWTH = {"MiB": 1, "tasks": 0, "descriptors": 0}

# Three minutes before the end of a GPS week, so that every kind of time stamp rolls over.
_START_MS = 2400 * 604_800_000 - 180_000
_PATIENCE = 70  # seconds; twice the promise, so that a miss is measured too
_LONGEST_OUTAGE, _LONGEST_CALM = 12, 4
_FAREWELL = 15  # seconds; a rover takes up to 10 to tell a client that left from a half-closed one
_SIGTERM_SHARE, _PAIR_SHARE = 0.25, 0.2
_GAUGES = {
    "MiB": ("process_resident_memory_bytes", 2**20),
    "tasks": ("caster_tasks", 1),
    "descriptors": ("process_open_fds", 1),
}
_TIMES = "observations", "every_satellite", "station_messages"


class BrokenPromiseError(Exception):
    pass


class Soak:
    def __init__(self, folder: Path, seconds: int, seed: int) -> None:
        self._chain = Chain(folder, seed)
        self._seconds, self._seed = seconds, seed
        self._chance = random.Random(seed)
        self._began = time.monotonic()
        self._restarts: dict[str, list[list[float]]] = defaultdict(list)
        self._samples: dict[str, list[tuple[float, Counter[str]]]] = defaultdict(list)

    @property
    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    async def run(self) -> None:
        chain = self._chain
        async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
            await chain.start(stack, tasks)
            stack.callback(tasks.create_task(self._send_epochs()).cancel)
            await self._recover("first start", chain.clients)  # all at once, and no restart
            for victims in self._victims():
                await self._sample()
                if self._elapsed >= self._seconds:
                    break
                visit = tasks.create_task(chain.visit())
                stack.callback(visit.cancel)
                await self._restart(victims)
                visit.cancel()
            for process in (*chain.steady, *chain.victims):
                await process.stop(signal.SIGTERM)

    def _victims(self) -> Iterator[list[Process]]:
        """Each has one turn in five, and sometimes takes another with it."""
        everyone = self._chain.victims
        while True:
            for victim in self._chance.sample(everyone, len(everyone)):
                other = self._chance.choice([each for each in everyone if each is not victim])
                yield [victim, other] if self._chance.random() < _PAIR_SHARE else [victim]

    async def _send_epochs(self) -> None:
        for second in itertools.count(math.ceil(self._elapsed)):
            await asyncio.sleep(second - self._elapsed)
            for base in self._chain.bases:
                base.send(_START_MS + 1000 * second)

    async def _restart(self, victims: Sequence[Process]) -> None:
        chance = self._chance
        await asyncio.sleep(chance.uniform(0, _LONGEST_CALM))
        for victim in victims:
            gently = chance.random() < _SIGTERM_SHARE
            await victim.stop(signal.SIGTERM if gently else signal.SIGKILL)
        await asyncio.sleep(_LONGEST_OUTAGE * chance.random() ** 2)
        clients = {client for victim in victims for client in self._chain.downstream[victim]}
        name = victims[0].name if len(victims) == 1 else "two at once"
        starts = (victim.start() for victim in victims)
        times, *_ = await asyncio.gather(self._recover(name, list(clients)), *starts)
        self._restarts[name].append(times)

    async def _recover(self, name: str, clients: Sequence[Client]) -> list[float]:
        """The slowest client's times."""
        since = time.monotonic()
        for client in clients:
            client.start_over(since)
        while time.monotonic() - since < _PATIENCE:
            if all(client.recovery.done for client in clients):
                break
            await asyncio.sleep(0.1)
        slowest = [max((getattr(c.recovery, t), c.mount) for c in clients) for t in _TIMES]
        times = (f"{t} {s:.1f} s ({mount})" for t, (s, mount) in zip(_TIMES, slowest, strict=True))
        wrong = self._chain.verdict.counts["wrong"]
        print(f"{self._elapsed:4.0f} s, {name}: {', '.join(times)}; {wrong} wrong", file=sys.stderr)
        return [seconds for seconds, _ in slowest]

    async def _sample(self) -> None:
        """Between restarts, when every link is up and the visitors have left."""
        chain, deadline = self._chain, time.monotonic() + _FAREWELL
        while await chain.has_visitors() and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        for service in chain.steady:
            self._samples[service.name].append((self._elapsed, await service.metrics()))

    def _quarters(self, name: str, gauge: str) -> list[float]:
        """The median in each quarter of the run; NaN if a short run has no sample there."""
        metric, unit = _GAUGES[gauge]
        quarters: list[list[float]] = [[], [], [], []]
        for at, metrics in self._samples[name]:
            assert metric in metrics
            quarters[min(3, int(4 * at / self._seconds))].append(metrics[metric] / unit)
        return [statistics.median_low(values or [math.nan]) for values in quarters]

    def broken_promises(self) -> Iterator[str]:
        chain = self._chain
        if not self._restarts:
            yield "nothing was restarted"
        yield from chain.verdict.faults[:20]
        for process in (*chain.victims, *chain.steady):
            yield from process.problems()
        for name, restarts in self._restarts.items():
            for observations, _, station_messages in restarts:
                if observations > OBSERVATIONS_WITHIN:
                    yield f"{name}: observations after {observations:.1f} s"
                if station_messages > STATION_MESSAGES_WITHIN:
                    yield f"{name}: all station messages after {station_messages:.1f} s"
        for name, (gauge, allowed) in itertools.product(self._samples, ALLOWED_GROWTH.items()):
            _, early, _, late = self._quarters(name, gauge)
            if late - early > allowed:
                yield f"{name}: {gauge} grew from {early:g} to {late:g}"

    def report(self) -> str:
        counts, heard = self._chain.verdict.counts, self._samples["steady rover"][-1][1]
        blocks, packets = heard["caster_reception_blocks_total"], "caster_station_packets"
        lost = heard[f"{packets}_lost_total"]
        summary = (
            f"{self._elapsed:,.0f} s with seed {self._seed}. The clients checked "
            f"{counts['observations']:,} observations and {counts['others']:,} other messages, "
            f"with {counts['switches']} changes of base on `NEAREST`: **{counts['wrong']} wrong**. "
            f"Of {blocks:,.0f} blocks, the steady rover corrected "
            f"{heard['caster_reception_blocks_corrected_total'] / blocks:.1%} and lost "
            f"{heard['caster_reception_blocks_lost_total'] / blocks:.1%}. With the outages, it "
            f"missed {lost / (lost + heard[f'{packets}_total']):.1%} of the packets."
        )
        times = [
            [name, len(restarts), *map(_median_and_longest, zip(*restarts, strict=True))]
            for name, restarts in sorted(self._restarts.items())
        ]
        growth = [
            [name, *(", ".join(f"{q:.3g}" for q in self._quarters(name, g)) for g in _GAUGES)]
            for name in self._samples
        ]
        waits = "Observations, s", "Every satellite, s", "All station messages, s"
        return "\n\n".join(
            [
                summary,
                table(["Restarted", "Times", *waits], times),
                table(
                    ["In each quarter of the run", "Resident MiB", "Tasks", "Descriptors"], growth
                ),
            ]
        )


def _median_and_longest(seconds: Sequence[float]) -> str:
    return f"{statistics.median(seconds):.1f} / {max(seconds):.1f}"


def run(seconds: int = SECONDS, seed: int = 0) -> str:
    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    soak = Soak(folder, seconds, seed)
    asyncio.run(soak.run())
    if broken := list(soak.broken_promises()):
        lines = (f"Broken promise: {each}" for each in broken)
        raise BrokenPromiseError("\n".join([soak.report(), "", *lines, f"Logs: {folder}"]))
    shutil.rmtree(folder)
    return soak.report()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument(
        "--seconds", type=int, default=SECONDS, help="a restart under way is finished"
    )
    parser.add_argument("--seed", type=int, default=0)
    try:
        print(run(**vars(parser.parse_args())))
    except BrokenPromiseError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
