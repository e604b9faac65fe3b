"""The archive as a service sees it: a queue in front of a thread, so that no disk can delay it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import structlog

from caster.archive.names import archived_files
from caster.archive.repair import DRAFT_SUFFIX, repair_if_torn
from caster.archive.retention import CautiousClock, prune
from caster.archive.settings import ArchiveSettings
from caster.archive.station import StationArchive
from caster.stream import Message

log = structlog.get_logger()

# Most of an hour of one station. Beyond it the newest messages are dropped.
MAX_BACKLOG_BYTES = 4 << 20
MAX_STATIONS = 256
CLOSE_SECONDS = 5.0
_TICK_SECONDS = 0.5
_PRUNE_SECONDS = 300.0
_IDLE_SECONDS = 600.0
_SLOW = "the disk is too slow, so messages are being dropped"


@dataclass(frozen=True, slots=True)
class ArchiveStatus:
    epochs: int = 0  # saved since the start
    dropped: int = 0  # epochs lost to a slow or full disk, or not later than their file's last
    error: str | None = None
    files: dict[str, str] = field(default_factory=dict)  # being written, by station


class Archiver:
    """Keeps every station that it is given as hourly or daily Compact RINEX."""

    def __init__(self, settings: ArchiveSettings, wall: Callable[[], float] = time.time) -> None:
        self._settings = settings
        self._wall = wall
        self._stations: dict[str, StationArchive] = {}
        self._backlog: deque[tuple[str, tuple[Message, ...], int, float]] = deque()
        # Each count is written by one thread alone, so none needs a lock.
        self._bytes_in = self._bytes_out = self._refused = 0
        self._overflowing = False
        self._past = self._status = ArchiveStatus()
        self._housekeeping_error: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._thread.start()

    def add(self, station: str, messages: Sequence[Message]) -> None:
        """Never blocks and never raises. The messages need not be whole epochs."""
        size = sum(message.size for message in messages)
        self._overflowing = self._bytes_in - self._bytes_out + size > MAX_BACKLOG_BYTES
        if self._overflowing:
            self._refused += sum(message.more is False for message in messages)
        elif size:
            self._bytes_in += size
            self._backlog.append((station, tuple(messages), size, self._wall()))

    def status(self) -> ArchiveStatus:
        status = self._status
        error = status.error or (_SLOW if self._overflowing else None)
        return ArchiveStatus(status.epochs, status.dropped + self._refused, error, status.files)

    def close(self) -> None:
        """Write what is waiting. This blocks, but gives up on a disk that hangs."""
        self._closing.set()
        self._thread.join(CLOSE_SECONDS)

    def _run(self) -> None:
        self._keep_house(self._repair)
        clock, prune_at = CautiousClock(self._wall(), time.monotonic()), 0.0
        closing = False
        while not closing:
            closing = self._closing.wait(_TICK_SECONDS)
            self._drain()
            self._poll(closing)
            if (now := time.monotonic()) >= prune_at:
                prune_at = now + _PRUNE_SECONDS
                in_use = {station.path for station in self._stations.values() if station.path}
                self._keep_house(
                    partial(prune, self._settings, clock.read(self._wall(), now), in_use)
                )
            self._publish()

    def _repair(self) -> None:
        for draft in self._settings.directory.glob(f"*/.*.crx.gz{DRAFT_SUFFIX}"):
            self._keep_house(draft.unlink)
        for path in archived_files(self._settings.directory):
            self._keep_house(partial(repair_if_torn, path))

    def _keep_house(self, job: Callable[[], None]) -> None:
        try:
            job()
        except OSError as error:
            log.error("archive cannot be tidied", error=str(error))
            self._housekeeping_error = str(error)
        else:
            self._housekeeping_error = None

    def _drain(self) -> None:
        for _ in range(len(self._backlog)):
            name, messages, size, wall = self._backlog.popleft()
            self._bytes_out += size
            now = time.monotonic()
            if name not in self._stations and len(self._stations) < MAX_STATIONS:
                self._stations[name] = StationArchive(name, self._settings, now)
            if station := self._stations.get(name):
                with self._isolated(name):
                    station.add(messages, now, wall)

    def _poll(self, closing: bool) -> None:
        for name, station in list(self._stations.items()):
            now = time.monotonic()
            with self._isolated(name):
                if closing or now - station.heard > _IDLE_SECONDS:
                    station.close(now, self._wall())
                    self._forget(name)
                else:
                    station.poll(now, self._wall())

    @contextmanager
    def _isolated(self, name: str) -> Iterator[None]:
        """A fault of ours with one station's data must not end the archive of all."""
        try:
            yield
        except Exception:
            log.exception("archive starts afresh", station=name)
            self._forget(name)

    def _forget(self, name: str) -> None:
        station, past = self._stations.pop(name), self._past
        self._past = ArchiveStatus(past.epochs + station.epochs, past.dropped + station.dropped)

    def _publish(self) -> None:
        stations = self._stations
        errors = (f"{name}: {each.error}" for name, each in stations.items() if each.error)
        self._status = ArchiveStatus(
            self._past.epochs + sum(each.epochs for each in stations.values()),
            self._past.dropped + sum(each.dropped for each in stations.values()),
            next(errors, self._housekeeping_error),
            {name: each.path.name for name, each in stations.items() if each.path},
        )
