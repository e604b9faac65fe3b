"""When the faults come, and what must hold after them."""

import asyncio
import functools
import gc
import logging
import os
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from benchmarks.judge import WEEK_MS
from benchmarks.month.faults import Faults
from benchmarks.month.network import START_MS, Network, gps_ms, utc
from benchmarks.support import resident_mib, table
from tests.service.virtual_time import coarsen, in_virtual_time, spend

BACK_WITHIN = 90  # s; iar3 waits until a base has rested for 60
# From night to night the allocations scatter by as much, with what the faults have left in queues.
ALLOWED_GROWTH = {"Python's allocations": 15_000, "Tasks": 0, "Descriptors": 0}

_DAY = 86_400
_MOST_AT_ONCE, _ONSET = 5, 15  # faults that begin within so many seconds
_WEIGHTS = {"A service restarts": 3, "A base is swapped": 2, "A fade": 2}
_BEFORE_MIDNIGHT = 150  # s
_CALM = 130  # s, by which every alarm of the status must have ended
_LASTING = "position changed"  # is shown for ten minutes by design
_GRAIN = 0.1
_STORY_LINES = 30
_LEAP = "The clock leaps to the next night"


@dataclass(frozen=True)
class Plan:
    days: int = 30
    rounds: int = 10  # of faults, in each night
    only: str | None = None  # one kind of fault


class Month(logging.Handler):
    """It also listens to the log, where nothing may be an error."""

    def __init__(self, folder: Path, plan: Plan, seed: int, *, until_wrong: bool) -> None:
        super().__init__(logging.ERROR)
        self.network = Network(folder, random.Random(seed))
        self.verdict = self.network.verdict
        self.waits: dict[str, list[float]] = defaultdict(list)
        self.gauges: list[dict[str, float]] = []
        self._chance = random.Random(f"faults {seed}")
        self._story: deque[str] = deque(maxlen=_STORY_LINES)
        self.faults = Faults(self.network, self._chance, self._note)
        self._told = 0
        self._plan, self._until_wrong = plan, until_wrong
        self._leapt = self._seconds_run = 0.0
        self._weeks = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.verdict.fault(f"an error in the log: {record.getMessage()[:200]}")

    async def live(self) -> None:
        coarsen(_GRAIN)
        days = self._plan.days
        network, self._leapt = self.network, time.monotonic()
        async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
            await network.start(stack, tasks)
            stack.callback(tasks.create_task(self._watch()).cancel)
            await self._recover([])
            for day in range(days):
                # So that each service also runs for a third of the month, and shows what grows.
                thirds = [*network.senders, *network.rovers], network.senders, network.rovers
                self.faults.restartable = thirds[3 * day // days]
                await self._leap()
                for _ in range(self._plan.rounds):
                    if self._until_wrong and self.verdict.faults:
                        return
                    await self._round()
                await self._calm_down()
                print(f"day {day + 1}: {self.gauges[-1]}", file=sys.stderr)
            self._seconds_run = time.monotonic() - self._leapt
            self._weeks = gps_ms() // WEEK_MS - START_MS // WEEK_MS

    async def _leap(self) -> None:
        """As if every machine had been suspended. The first faults then meet the new day."""
        night = (gps_ms() // 1000 + _BEFORE_MIDNIGHT) // _DAY + 1
        leap = night * _DAY - self._chance.uniform(30, _BEFORE_MIDNIGHT) - gps_ms() / 1000
        self._note(f"the clock leaps by {leap:.0f} s")
        self._leapt += leap
        spend(leap)
        await self._recover([_LEAP])

    async def _round(self) -> None:
        chance, kinds = self._chance, self.faults.kinds
        lots = [kind for kind in kinds if self._plan.only in (None, kind)]
        weights = [_WEIGHTS.get(kind, 1) for kind in lots]
        chosen = chance.choices(lots, weights, k=chance.randint(1, _MOST_AT_ONCE))

        async def strike(kind: str, delay: float) -> None:
            await asyncio.sleep(delay)
            await kinds[kind]()

        await asyncio.gather(*(strike(kind, chance.uniform(0, _ONSET)) for kind in chosen))
        await self._recover(chosen)

    async def _recover(self, kinds: list[str]) -> None:
        """Until every receiver has a new epoch with all its satellites, and a position."""
        since = gps_ms()
        while late := [
            r.name for r in self.network.receivers if not (r.whole and r.whole.time > since)
        ]:
            if gps_ms() - since > 1000 * BACK_WITHIN:
                self.verdict.fault(f"no service after {BACK_WITHIN} s: {late}; {self._alarms()}")
                break
            await asyncio.sleep(0.5)
        for kind in kinds:
            self.waits[kind].append((gps_ms() - since) / 1000)
        self._note(f"service is back after {(gps_ms() - since) / 1000:.0f} s")
        self.faults.all_is_well()

    def _alarms(self) -> list[str]:
        alarms = []
        for unit in (*self.network.senders[1:], *self.network.rovers):
            status = unit.service.status()
            reasons = [f"{s.name}: {reason}" for s in status.stations for reason in s.reasons]
            alarms += [
                f"{unit.name}: {a}" for a in (status.reason, *status.warnings, *reasons) if a
            ]
        return [alarm for alarm in alarms if _LASTING not in alarm]

    async def _calm_down(self) -> None:
        await self.faults.restore_settings()
        await self._recover([])
        since = time.monotonic()
        while (alarms := self._alarms()) and time.monotonic() - since < _CALM:  # noqa: ASYNC110
            await asyncio.sleep(2)
        if alarms:
            self.verdict.fault(f"alarms {_CALM} s after the last fault: {alarms}")
        self.gauges.append(_gauges())

    def _note(self, what: str) -> None:
        self._story.append(f"{(gps_ms() - START_MS) / 1000:12.1f} s: {what}")

    async def _watch(self) -> None:
        """Tells what led to a broken promise."""
        while True:
            await asyncio.sleep(1)
            if new := self.verdict.faults[self._told :]:
                self._told += len(new)
                self._note(f"WRONG ({len(new)}): {new[0]}")
                print(*self._story, sep="\n", file=sys.stderr)
                self._story.clear()

    def broken_promises(self) -> Iterator[str]:
        yield from self.verdict.faults[:20]
        _, *later = self._thirds()
        for days in later:
            # A gauge is also up by what is under way, so the least of several days counts.
            early, late = days[: len(days) // 2], days[len(days) // 2 :]
            for name, allowed in ALLOWED_GROWTH.items() if early else ():
                before, after = (min(day[name] for day in half) for half in (early, late))
                if after - before > allowed:
                    yield f"{name} grew from {before:,} to {after:,}"

    def _thirds(self) -> list[list[dict[str, float]]]:
        days = len(self.gauges)
        return [[g for day, g in enumerate(self.gauges) if 3 * day // days == n] for n in range(3)]

    def report(self) -> str:
        counts = self.verdict.counts
        restarts = sorted(
            (k.removeprefix("restarts of "), n) for k, n in counts.items() if "restarts" in k
        )
        summary = (
            f"{len(self.gauges)} days, of which {self._seconds_run / 3600:.1f} hours ran, with "
            f"{self._weeks} ends of a GPS week. The receivers checked **{counts['observations']:,} "
            f"observations** and {counts['others']:,} other messages, with "
            f"{counts['positions']:,} changes of position and {counts['slips']:,} slips: "
            f"**{counts['wrong']} wrong**. The forger sent {counts['forged']:,} frames and blocks. "
            f"Restarts: {', '.join(f'{name} {count}' for name, count in restarts)}."
        )
        waits = [
            [kind, len(times), f"{statistics.median(times):.0f} / {max(times):.0f}"]
            for kind in (*self.faults.kinds, _LEAP)
            if (times := self.waits[kind])
        ]
        days = [
            [day, *(f"{value:,.0f}" for value in gauges.values())]
            for day, gauges in enumerate(self.gauges, start=1)
            if day == 1 or day % 5 == 0
        ]
        tables = (
            table(["Fault", "Times", "Back after, s"], waits),
            table(["Day", *self.gauges[0]], days),
        )
        return "\n\n".join([summary, *tables])


def _gauges() -> dict[str, float]:
    """Without the caches that `functools` bounds, which take longer than this to fill."""
    for each in gc.get_objects():
        if type(each) is functools._lru_cache_wrapper and each.cache_info().maxsize:
            each.cache_clear()
    gc.collect()
    return {
        "Resident MiB": resident_mib(),
        "Python's allocations": sys.getallocatedblocks(),
        "Tasks": len(asyncio.all_tasks()),
        "Descriptors": len(os.listdir("/proc/self/fd")),  # noqa: PTH208
    }


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Salts, runs and pauses come from the seed, and every clock keeps the loop's time."""
    chance = random.Random(f"secrets {seed}")
    stand_ins = {
        "random._urandom": chance.randbytes,
        "secrets.token_bytes": chance.randbytes,
        "random.uniform": chance.uniform,
        "time.time": utc,
        "paho.mqtt.client.time_func": time.monotonic,
    }
    with ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(patch(name, stand_in))
        yield


@in_virtual_time
async def live(plan: Plan, seed: int, *, until_wrong: bool = False) -> Month:
    with tempfile.TemporaryDirectory(prefix="month-") as folder, _repeatable(seed):
        month = Month(Path(folder), plan, seed, until_wrong=until_wrong)
        logging.getLogger().addHandler(month)
        try:
            await month.live()
        finally:
            logging.getLogger().removeHandler(month)
        return month
