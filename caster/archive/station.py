"""One station's messages, on their way into its files."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import structlog

from caster.archive import names
from caster.archive.period import PeriodFile
from caster.archive.settings import ArchiveSettings
from caster.errors import DataError
from caster.gnss.time import DAY_MS, Stamp, from_utc_ms, to_gps_ms
from caster.stream import Epoch, EpochReader, Message
from caster.transform.rinex.collect import Collector, Observed, Types
from caster.transform.rinex.dates import DateFinder

log = structlog.get_logger()

SAVE_SECONDS = 2.0
RETRY_SECONDS = 10.0
# A file's name states its rate, so the first epochs wait until it is known.
_EPOCHS_FOR_RATE = 3
# A computer without a clock of its own starts in 1970.
_EARLIEST_MS = to_gps_ms(datetime(2024, 1, 1))
_NO_DATE = "the computer's clock is not set, and the stream has no ephemerides to give the date"


class StationArchive:
    """`now` is a steady clock and `wall` is Unix time. A fault of the disk is never raised."""

    def __init__(self, name: str, settings: ArchiveSettings, now: float) -> None:
        self.epochs = 0  # saved
        self.dropped = 0
        self.error: str | None = None
        self.heard = now
        self._name = name
        self._settings = settings
        self._epochs = EpochReader()
        self._dates = DateFinder()
        self._collector = Collector(0)
        self._period_ms = 0
        self._observed = self._saved = self._retry = now
        self._waiting: list[Observed] = []
        self._times: deque[datetime] = deque(maxlen=16)
        self._types: Types = {}
        self._file: PeriodFile | None = None
        self._prefix = ""
        self._after_gap = False

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    def add(self, messages: Sequence[Message], now: float, wall: float) -> None:
        self.heard = now
        self._collect(self._epochs.feed_messages(messages, now), now, wall)

    def poll(self, now: float, wall: float) -> None:
        self._collect(self._epochs.poll(now), now, wall)
        if now - self._observed >= SAVE_SECONDS:
            self._write(self._collector.flush(), now, patient=len(self._times) < 2)
        if now - self._saved >= SAVE_SECONDS:
            self._save(now)

    def close(self, now: float, wall: float) -> None:
        self._collect(self._epochs.flush(), now, wall)
        self._write(self._collector.flush(), now, patient=False)
        self._save(now, last=True)

    def _collect(self, epochs: Iterable[Epoch], now: float, wall: float) -> None:
        for epoch in epochs:
            for message in epoch.messages:
                self._dates.take(message)
            # Where the systems come apart, GLONASS takes its weekday from the others.
            if (stamp := epoch.clearest_stamp) and stamp.period_ms >= self._period_ms:
                if (near_ms := self._date(stamp, wall)) is None:
                    self.dropped += 1
                    self._fail(_NO_DATE, now)
                    continue
                self._collector.near_gps_ms, self._period_ms = near_ms, stamp.period_ms
            if stamp:
                self._observed = now
            self._write(self._collector.feed(epoch), now, patient=True)

    def _date(self, stamp: Stamp, wall: float) -> int | None:
        """The ephemerides know best. The clock need only be right within half a stamp's period."""
        utc = datetime.fromtimestamp(wall, UTC).replace(tzinfo=None)
        clock_ms = from_utc_ms(to_gps_ms(utc))
        if self._dates.satisfied:
            told = self._dates.time_of(stamp, max(clock_ms, _EARLIEST_MS) + 366 * DAY_MS)
            if told is not None:
                return told
            self._dates = DateFinder()
        return clock_ms if clock_ms >= _EARLIEST_MS else None

    def _write(self, epochs: Iterable[Observed], now: float, *, patient: bool) -> None:
        for observed in epochs:
            self._waiting.append(observed)
            self._times.append(observed.time)
        if patient and len(self._times) < _EPOCHS_FOR_RATE:
            return
        waiting, self._waiting = self._waiting, []
        for observed in waiting:
            try:
                written = now >= self._retry and self._write_epoch(observed, now)
            except (OSError, DataError) as error:
                written = False
                self._fail(error, now)
            self.dropped += not written
            self._after_gap = not written

    def _write_epoch(self, observed: Observed, now: float) -> bool:
        settings = self._settings
        site = replace(self._collector.site, marker=self._name)
        prefix = names.file_prefix(self._name, settings.country, settings.period, observed.time)
        if self._file is None or prefix != self._prefix:
            self._save(now, last=True)
            self._file, self._prefix = (
                PeriodFile(self._path(prefix), observed, site, self._types),
                prefix,
            )
        unsaved = self._file.unsaved
        written = self._file.add(observed.with_slips() if self._after_gap else observed, site)
        self.epochs += unsaved + written - self._file.unsaved
        self._types = self._file.types
        return written

    def _path(self, prefix: str) -> Path:
        folder = self._settings.directory / names.folder_name(self._name)
        folder.mkdir(parents=True, exist_ok=True)
        steps = [(late - early).total_seconds() for early, late in pairwise(self._times)]
        name = names.file_name(prefix, min((step for step in steps if step > 0), default=None))
        return min(folder.glob(f"{prefix}???_MO.crx.gz"), default=folder / name)

    def _save(self, now: float, *, last: bool = False) -> None:
        self._saved = now
        if self._file is None:
            return
        unsaved = self._file.unsaved
        try:
            self._file.save(durable=last)
        except OSError as error:
            self._fail(error, now)
            return
        self.epochs += unsaved
        if unsaved and self.error:
            log.info("archive works again", station=self._name, dropped=self.dropped)
            self.error = None
        if last:
            self._file = None

    def _fail(self, cause: object, now: float) -> None:
        if self.error is None:
            log.error("archive cannot be written", station=self._name, error=str(cause))
        self.error = str(cause)
        self.dropped += self._file.unsaved if self._file else 0
        self._file, self._after_gap, self._retry = None, True, now + RETRY_SECONDS
