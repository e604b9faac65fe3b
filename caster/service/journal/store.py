"""The journal's SQLite file. Every call blocks, and all must come from one thread.

What cannot be written waits in memory, where queries still find it.
"""

import secrets
import sqlite3
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from caster.errors import DataError, UsageError
from caster.service.journal.records import MINUTE, Event, Sheet, add_to, pack, unpack

SCHEMA_VERSION = 1
QUARTER = 15 * MINUTE
DAY = 86_400

MAX_EVENTS = 200_000
MAX_UNSAVED_EVENTS = 2000
MAX_UNSAVED_MINUTES = 1440
MAX_ROWS = 50_000  # of one answer
MAX_SUMMED = 800_000  # figures of one station and one minute or quarter, for one answer

_PRUNED_AT_ONCE = 2000  # rows, so that the write-ahead log stays small
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# Small pages waste less of a row of a few kilobytes.
# `run` tells the starts apart, so that one's times can be corrected once its clock is set.
_SCHEMA = f"""
PRAGMA page_size = 1024;
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE events (time REAL, station TEXT, kind TEXT, level TEXT, message TEXT, run INTEGER);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE figures (step INTEGER, start INTEGER, run INTEGER, sheet BLOB);
CREATE INDEX figures_by_time ON figures (step, start);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_UNCLEAN_STOP = "ended without a clean stop; this is the time of its last record"


class Store:
    def __init__(self, path: Path | None) -> None:
        self.error: str | None = None  # while writing fails
        self.loss: str | None = None  # once a damaged file has been set aside
        self._path = path
        self._run = secrets.randbits(31)
        self._database: sqlite3.Connection | None = None
        self._events: deque[Event] = deque(maxlen=MAX_UNSAVED_EVENTS)
        self._minutes: deque[tuple[int, bytes]] = deque(maxlen=MAX_UNSAVED_MINUTES)

    def begin(self) -> float:
        """Notes a run before this one that was cut short. Gives the time of the newest record."""
        newest = 0.0
        with self._guarded():
            database = self._open()
            last = database.execute(
                "SELECT kind, run, time FROM events WHERE kind IN ('start', 'stop')"
                " ORDER BY rowid DESC LIMIT 1"
            ).fetchone()
            if last is not None:
                newest = database.execute(
                    "SELECT max(time) FROM (SELECT time FROM events WHERE run = ?1 UNION ALL"
                    " SELECT start + step FROM figures WHERE run = ?1 AND step = ?2)",
                    (last[1], MINUTE),
                ).fetchone()[0]
                if last[0] == "start":
                    with database:
                        stop = Event(newest, None, "stop", "warning", _UNCLEAN_STOP)
                        self._insert_events([stop], last[1])
        return newest

    def write(self, events: Iterable[Event], minutes: Iterable[tuple[int, Sheet]]) -> None:
        self._events += events
        self._minutes += [(start, pack(sheet)) for start, sheet in minutes]
        with self._guarded():
            with self._open():
                self._insert_events(self._events, self._run)
                for start, sheet in self._minutes:
                    self._insert_figures(MINUTE, start, sheet)
                    self._add_to_quarter(start, sheet)
            self._events.clear()
            self._minutes.clear()
            self.error = None

    def prune(self, now: float, keep_days: float) -> None:
        """Days are counted as minutes recorded, so a clock that leaps ahead deletes nothing."""
        with self._guarded(), self._open() as database:
            oldest = database.execute(
                "SELECT start FROM figures WHERE step = ? ORDER BY start DESC LIMIT 1 OFFSET ?",
                (MINUTE, int(keep_days * DAY / MINUTE)),
            ).fetchone()
            before = min(oldest[0] + MINUTE, now - keep_days * DAY) if oldest else 0
            for table, expired in [
                ("events", "time < :before"),
                ("figures", f"step = {MINUTE} AND start <= :before - {MINUTE}"),
                ("figures", f"step = {QUARTER} AND start <= :before - {QUARTER}"),
            ]:
                some = f"SELECT rowid FROM {table} WHERE {expired} LIMIT {_PRUNED_AT_ONCE}"
                database.execute(f"DELETE FROM {table} WHERE rowid IN ({some})", {"before": before})
            # All of these, since a storm of events can bring more than a round's share.
            database.execute(
                "DELETE FROM events WHERE rowid <= (SELECT max(rowid) FROM events) - ?",
                (MAX_EVENTS,),
            )
            # As a script, or it would free one page only.
            database.executescript(f"PRAGMA incremental_vacuum({4 * _PRUNED_AT_ONCE})")

    def shift(self, seconds: float) -> None:
        """Moves all that this run has recorded, after its clock was set."""
        whole = round(seconds / MINUTE) * MINUTE
        for index, event in enumerate(list(self._events)):
            self._events[index] = event._replace(time=event.time + seconds)
        for index, (start, sheet) in enumerate(list(self._minutes)):
            self._minutes[index] = start + whole, sheet
        with self._guarded(), self._open() as database:
            run = self._run
            database.execute("UPDATE events SET time = time + ? WHERE run = ?", (seconds, run))
            database.execute("DELETE FROM figures WHERE step = ? AND run = ?", (QUARTER, run))
            database.execute("UPDATE figures SET start = start + ? WHERE run = ?", (whole, run))
            minutes = "SELECT start, sheet FROM figures WHERE step = ? AND run = ?"
            for start, sheet in database.execute(minutes, (MINUTE, run)):
                self._add_to_quarter(start, sheet)

    def events(
        self, since: float, until: float, station: str | None, limit: int, newer: Iterable[Event]
    ) -> list[Event]:
        """The newest `limit`, oldest first. `newer` are those that have not been handed over."""
        found: list[Event] = []
        with self._guarded():
            rows = self._open().execute(
                "SELECT time, station, kind, level, message FROM events"
                " WHERE time >= ?1 AND time < ?2 AND (?3 IS NULL OR station = ?3)"
                " ORDER BY time DESC, rowid DESC LIMIT ?4",
                (since, until, station, limit),
            )
            found = [Event(*row) for row in rows][::-1]
        found += [
            event
            for event in (*self._events, *newer)
            if since <= event.time < until and station in (None, event.station)
        ]
        return sorted(found, key=lambda event: event.time)[-limit:]

    def history(
        self,
        since: int,
        until: float,
        station: str | None,
        step: int,
        newer: Iterable[tuple[int, Sheet]],
    ) -> dict[int, Sheet]:
        """By the start of each step, of which `since` is one. Too much is a `UsageError`."""
        sums: dict[int, Sheet] = defaultdict(dict)
        rows = summed = 0

        def add(sheets: Iterable[tuple[int, bytes]]) -> None:
            nonlocal rows, summed
            for start, data in sheets:
                if since <= (first := start - start % step) < until:
                    sheet, total = unpack(data, station), sums[first]
                    rows += len(sheet.keys() - total.keys())
                    summed += len(sheet)
                    add_to(total, sheet.items())
                    if rows > MAX_ROWS or summed > MAX_SUMMED:
                        raise UsageError(
                            f"that is more than an answer holds ({MAX_ROWS} rows); ask for one "
                            f"station, a shorter time, or a step that is a multiple of {QUARTER}"
                        )

        query = "SELECT start, sheet FROM figures WHERE step = ? AND start >= ? AND start < ?"
        unit = MINUTE if step % QUARTER else QUARTER
        with self._guarded():
            add(self._open().execute(query, (unit, since, until + step)))
        add([*self._minutes, *((start, pack(sheet)) for start, sheet in newer)])
        return dict(sorted(sums.items()))

    def close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            with suppress(sqlite3.Error):
                database.close()

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            if self._path is not None:
                self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._database = database = sqlite3.connect(self._path or ":memory:", timeout=1)
            version = database.execute("PRAGMA user_version").fetchone()[0]
            if version not in (0, SCHEMA_VERSION):
                raise DataError(f"its version is {version}, and this one knows {SCHEMA_VERSION}")
            if version == 0:
                database.executescript(_SCHEMA)
            # A commit is then one append without a sync. That outlives the process and spares an
            # SD card; a power cut takes the last few, and leaves the file sound.
            database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "PRAGMA journal_size_limit = 4194304"
            )
        return self._database

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """After a failure the file is opened anew, so that whatever mends it takes effect."""
        try:
            yield
        except (sqlite3.Error, OSError, DataError, zlib.error) as error:
            self.close()
            cause = error.strerror if isinstance(error, OSError) else error
            self.error = f"events and history are not being stored in {self._path}: {cause}"
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if self._path and (code in _DAMAGED or isinstance(error, zlib.error)):
                self._set_aside(self._path)

    def _set_aside(self, path: Path) -> None:
        with suppress(OSError):
            kept = path.replace(f"{path}.damaged")
            for suffix in ("-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            self.error = None
            self.loss = f"events and history start anew: their file was damaged, and is now {kept}"

    def _insert_events(self, events: Iterable[Event], run: int) -> None:
        rows = [(*event, run) for event in events]
        self._open().executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", rows)

    def _insert_figures(self, step: int, start: int, sheet: bytes) -> None:
        row = step, start, self._run, sheet
        self._open().execute("INSERT INTO figures VALUES (?, ?, ?, ?)", row)

    def _add_to_quarter(self, minute: int, sheet: bytes) -> None:
        database, start = self._open(), minute - minute % QUARTER
        known = database.execute(
            "SELECT rowid, sheet FROM figures WHERE step = ? AND start = ? AND run = ?",
            (QUARTER, start, self._run),
        ).fetchone()
        if known is None:
            self._insert_figures(QUARTER, start, sheet)
        else:
            total = unpack(known[1])
            add_to(total, unpack(sheet).items())
            database.execute(
                "UPDATE figures SET sheet = ? WHERE rowid = ?", (pack(total), known[0])
            )
