"""A recording of RTCM as a RINEX 3 file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from datetime import date, datetime

from caster.errors import DataError, UsageError
from caster.gnss.time import DAY_MS, HOUR_MS, Stamp, to_calendar, to_gps_ms
from caster.rinex import Event, Record
from caster.rinex.records import HEADER_RECORDS, RINEX_3
from caster.rinex.site import Site, build_header, type_lines
from caster.stream import Epoch
from caster.transform.rinex.collect import Collector, Observed, Types
from caster.transform.rinex.dates import DateFinder

_NO_OBSERVATIONS = "it has no observations that RINEX can hold"
# A recording may start in mid-epoch, so its first stamp may be GLONASS's, which has no weekday.
_FIRST_EPOCHS = 4


class Recording:
    """A header lists what only the whole stream tells, so `epochs` is called several times.

    `day` is that of the first epoch, in GPS time; for RTCM 2 it should be a `datetime`.
    """

    def __init__(
        self, epochs: Callable[[], Iterable[Epoch]], day: date | None, now: datetime
    ) -> None:
        self._epochs = epochs
        self.remarks: list[str] = []  # on the date
        self._start_ms = self._find_start(day, to_gps_ms(now))
        self._collector = Collector(self._start_ms)
        self._types: Types = {}
        self._site = Site()
        first = last = None
        changed = False
        for observed in self._observed():
            observed.widen(self._types)
            first, last = first or observed.time, observed.time
            changed = changed or self._site.contradicts(self._collector.site)
            if not changed:
                self._site.complete(self._collector.site)
        if first is None:
            raise DataError(
                "; ".join([_NO_OBSERVATIONS, *(f"{n} {x}" for x, n in self.notes.items())])
            )
        self._site.channels = dict(self._collector.site.channels)
        self.header = build_header(self._site, self._types, now, first, last)

    @property
    def notes(self) -> Counter[str]:
        """How many of what were left out or put right."""
        return self._collector.notes

    def __iter__(self) -> Iterator[Record]:
        self._collector.rewind(self._start_ms)
        site, types = deepcopy(self._site), dict(self._types)
        for observed in self._observed():
            # With the GLONASS channels known from the start, there may be more than the first time.
            if observed.widen(types):
                yield Event.of(RINEX_3, HEADER_RECORDS, type_lines(types))
            yield observed.in_columns(types)
            if site.contradicts(self._collector.site):
                yield site.change_to(self._collector.site)

    def _observed(self) -> Iterator[Observed]:
        last = datetime.min
        for observed in self._collected():
            if observed.time > last:
                last = observed.time
                yield observed
            else:
                self.notes["epochs left out that were not later than the one before"] += 1

    def _collected(self) -> Iterator[Observed]:
        for epoch in self._epochs():
            yield from self._collector.feed(epoch)
        yield from self._collector.flush()

    def _find_start(self, day: date | None, now_ms: int) -> int:
        finder = DateFinder()
        stamps: list[Stamp] = []
        for epoch in self._epochs():
            if len(stamps) < _FIRST_EPOCHS and (stamp := epoch.clearest_stamp):
                stamps.append(stamp)
            for message in epoch.messages:
                finder.take(message)
            if finder.satisfied and len(stamps) == _FIRST_EPOCHS:
                break
        if not stamps:
            raise DataError(_NO_OBSERVATIONS)
        first = max(stamps, key=lambda stamp: stamp.period_ms)
        told = finder.time_of(first, now_ms)
        if day is not None:
            return self._start_on(day, first, told)
        if told is None:
            hour = ", with the hour as in 2024-03-01T13" if first.period_ms == HOUR_MS else ""
            raise UsageError(
                "RTCM has no date, and this stream has no ephemeris to take one from; "
                f"give the day of its first epoch with --date YYYY-MM-DD{hour}"
            )
        return told

    def _start_on(self, day: date, first: Stamp, told: int | None) -> int:
        if isinstance(day, datetime):
            hour = day.replace(minute=0, second=0)
            return first.nearest(to_gps_ms(hour) + HOUR_MS // 2)
        midnight_ms = to_gps_ms(datetime(day.year, day.month, day.day))
        if first.period_ms > HOUR_MS:
            start_ms = first.nearest(midnight_ms + DAY_MS // 2)
        elif told is not None:
            start_ms = midnight_ms + told % DAY_MS
        else:
            self.remarks.append(
                f"RTCM 2 does not tell the hour, so the epochs start in hour 00 of {day}; "
                f"give the right one as in --date {day}T13"
            )
            start_ms = first.nearest(midnight_ms + HOUR_MS // 2)
        if (start := to_calendar(start_ms)).date() != day:
            self.remarks.append(f"the first epoch is on a {start:%A}, so it is dated {start:%F}")
        if told is not None and abs(told - start_ms) > DAY_MS:
            self.remarks.append(f"--date is used, but the ephemerides say {to_calendar(told):%F}")
        return start_ms
