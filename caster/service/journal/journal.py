"""Looks at a service's status every second, and hands what it finds to the store's thread."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import structlog

from caster.config.common import EventsConfig
from caster.errors import CasterError
from caster.links.disk import FLUSH_TIMEOUT, DiskThread
from caster.service.journal.clock import Clock
from caster.service.journal.conditions import conditions
from caster.service.journal.observer import Alerts, Changes, Tally, Throttle
from caster.service.journal.records import MAX_MESSAGE_LENGTH, MINUTE, Event, Level, Sheet, add_to
from caster.service.journal.store import MAX_UNSAVED_EVENTS, MAX_UNSAVED_MINUTES, Store
from caster.service.journal.webhook import Webhook
from caster.service.status import Status
from caster.service.supervision import Supervised

DISK_TIMEOUT = 10.0  # seconds
MAX_PERIOD = 5  # seconds between two looks at the status

_ROWS_A_SECOND = 64
_PRUNE_INTERVAL = 900.0  # seconds
_RETRY_INTERVAL = 10.0  # seconds
_MEMORY_DAYS = 1.0  # that are kept without a file

Result = TypeVar("Result")

_log = structlog.get_logger()


def period_for(rows: int) -> int:
    """A status costs time for each station and client, so a large one is looked at less often."""
    return min(1 + rows // _ROWS_A_SECOND, MAX_PERIOD)


class JournalUnavailableError(CasterError):
    """The journal is not running, or its disk does not answer."""


class Journal:
    def __init__(self, status: Callable[[], Status], config: Callable[[], EventsConfig]) -> None:
        self.clock = Clock()
        self._status, self._config = status, config
        self._disk: DiskThread | None = None
        self._store, self._webhook = Store(None), Webhook("")
        self._throttle = Throttle()
        self._events: deque[Event] = deque(maxlen=MAX_UNSAVED_EVENTS)
        self._minutes: dict[int, Sheet] = {}
        self._writing: Future[None] | None = None
        self._written_at = self._pruned_at = -math.inf

    def record(
        self, kind: str, message: str, station: str | None = None, level: Level = "info"
    ) -> None:
        # A lone surrogate, as in a file's name, is no text to SQLite.
        text = message[:MAX_MESSAGE_LENGTH].encode(errors="replace").decode()
        event = Event(round(self.clock.now(), 3), station, kind, level, text)
        self._events += self._throttle.admit(event, time.monotonic())

    def record_log(self, level: str, entry: Mapping[str, object]) -> None:
        """A log entry that has `record`, the kind of event."""
        keys = dict(entry)
        kind, message, station = keys.pop("record"), keys.pop("event"), keys.pop("station", None)
        details = "; ".join(
            f"{key}: {', '.join(map(str, value)) if isinstance(value, list) else value}"
            for key, value in keys.items()
            if value not in (None, "", []) and key != "exc_info"
        )
        self.record(
            str(kind),
            f"{message} ({details})" if details else str(message),
            None if station is None else str(station),
            "info" if level == "info" else "warning",
        )

    def warnings(self) -> list[str]:
        stuck = "events and history are not being stored: the disk does not answer"
        failing = self._webhook.error and f"the webhook fails: {self._webhook.error}"
        found = [self._store.loss, stuck if self._is_stuck() else self._store.error, failing]
        return [warning for warning in found if warning]

    async def events(
        self, since: float, until: float, station: str | None, limit: int
    ) -> list[Event]:
        newer = list(self._events)
        return await self.off_loop(lambda: self._store.events(since, until, station, limit, newer))

    async def history(
        self, since: int, until: float, station: str | None, step: int
    ) -> dict[int, Sheet]:
        newer = [(start, dict(sheet)) for start, sheet in self._minutes.items()]
        return await self.off_loop(lambda: self._store.history(since, until, station, step, newer))

    async def off_loop(self, call: Callable[[], Result]) -> Result:
        if self._disk is None or self._is_stuck():
            raise JournalUnavailableError("the store of events is not open, or does not answer")
        try:
            async with asyncio.timeout(DISK_TIMEOUT):
                return await self._disk.call(call)
        except TimeoutError:
            raise JournalUnavailableError("the store of events does not answer") from None

    @asynccontextmanager
    async def running(self, path: Path | None) -> AsyncIterator[None]:
        """With no path, the records last as long as the process."""
        status = self._status()
        self._store, self._webhook, self._disk = Store(path), Webhook(status.service), DiskThread()
        self._changes, self._alerts = Changes(time.monotonic()), Alerts()
        self._tally, self._looked = Tally(time.monotonic()), self.clock.now()
        self._newest = self._disk.submit(self._store.begin)
        self._longest_keep = _MEMORY_DAYS if path is None else math.inf
        self._warned: list[str] = []
        self.record("start", f"{status.service} {status.version} started")
        tasks = Supervised(self._watch, task="journal"), Supervised(self._webhook.run, task="hook")
        try:
            yield
        finally:
            for task in tasks:
                await task.stop()
            self._count(self._status())
            self._events += self._throttle.flush()
            self.record("stop", "stopped")
            self._hand_over(self._disk, before=math.inf)
            closed, self._disk = self._disk.finish(self._store.close), None
            await asyncio.wait([asyncio.wrap_future(closed)], timeout=FLUSH_TIMEOUT)

    async def _watch(self) -> None:
        while True:
            period = self._look()
            # In step with the minutes. Half a period on, in case the timer rang a little early.
            await asyncio.sleep(1.5 * period - (self.clock.now() + period / 2) % period)

    def _look(self) -> int:
        """Gives the seconds until the next look."""
        assert self._disk is not None
        status = self._status()
        self._follow_clock(self._disk)
        self._notice(status)
        self._count(status)
        self._save(self._disk)
        return period_for(len(status.stations) + len(status.clients))

    def _notice(self, status: Status) -> None:
        now, present = time.monotonic(), list(conditions(status))
        self._events += self._throttle.release(now)
        for each in self._changes.of_conditions(present, now):
            self.record(each.kind, each.message, each.station, "info" if each.sound else "warning")
        for station, message in self._changes.of_positions(status.stations):
            self.record("position", message, station, "warning")
        url = self._config().webhook
        self._webhook.follow(None if url is None else url.get_secret_value())
        others = [each for each in present if not each.message.startswith("the webhook fails")]
        for alert in self._alerts.due(others, now):
            self._webhook.add(alert, self.clock.now())
        warned, self._warned = self._warned, self.warnings()
        for warning in self._warned:
            if warning not in warned:
                _log.warning(warning)

    def _count(self, status: Status) -> None:
        now = self.clock.now()
        middle, self._looked = (self._looked + now) / 2, now
        sheet = self._minutes.setdefault(int(middle // MINUTE) * MINUTE, {})
        add_to(sheet, self._tally.gained(status.stations, time.monotonic()).items())
        if len(self._minutes) > MAX_UNSAVED_MINUTES:
            del self._minutes[min(self._minutes)]

    def _follow_clock(self, disk: DiskThread) -> None:
        known = self._newest.done() and not self._newest.exception()
        if step := self.clock.follow(self._newest.result() if known else 0.0):
            self._events += self._throttle.flush()
            self._hand_over(disk, before=math.inf)
            disk.submit(partial(self._store.shift, step))
            self._looked += step
            moved = "the times since the start were moved with it"
            self.record("clock", f"the clock was set by {step:+.0f} s; {moved}")

    def _save(self, disk: DiskThread) -> None:
        """Nothing is written while nothing happens, apart from each minute's figures."""
        now, over = time.monotonic(), self.clock.now() - MINUTE + 0.5
        if self._writing and not self._writing.done():
            return
        retry = self._store.error and now - self._written_at >= _RETRY_INTERVAL
        if self._events or retry or any(start < over for start in self._minutes):
            self._hand_over(disk, before=over)
        if now - self._pruned_at >= _PRUNE_INTERVAL:
            self._pruned_at, days = now, min(self._config().keep_days, self._longest_keep)
            disk.submit(partial(self._store.prune, self.clock.now(), days))

    def _hand_over(self, disk: DiskThread, before: float) -> None:
        """All events, and the minutes that start `before`."""
        starts = [start for start in self._minutes if start < before]
        minutes = [(start, self._minutes.pop(start)) for start in starts]
        self._writing = disk.submit(partial(self._store.write, list(self._events), minutes))
        self._written_at = time.monotonic()
        self._events.clear()

    def _is_stuck(self) -> bool:
        writing = self._writing is not None and not self._writing.done()
        return writing and time.monotonic() - self._written_at > DISK_TIMEOUT
