"""RTCM counts time within a week, a day or an hour. This finds the date in its ephemerides."""

from collections import Counter
from contextlib import suppress

from caster import rtcm2, rtcm3
from caster.errors import DataError
from caster.gnss.orbit import MAX_AGE_MS
from caster.gnss.system import System
from caster.gnss.time import HOUR_MS, WEEK_MS, Stamp
from caster.rtcm2.message import TIME_OF_WEEK
from caster.rtcm3 import ephemeris
from caster.stream import Message

_GPS_ERA_MS = 1024 * WEEK_MS
_MAX_WITNESSES = 31


class DateFinder:
    """Asks the latest ephemerides, and goes with most of them, since bases also send stale ones."""

    def __init__(self) -> None:
        self._witnesses: list[Stamp] = []

    @property
    def satisfied(self) -> bool:
        return len(self._witnesses) == _MAX_WITNESSES

    def take(self, message: Message) -> None:
        with suppress(DataError):
            if (stamp := _full_stamp(message)) and stamp.period_ms >= _GPS_ERA_MS:
                self._witnesses = [*self._witnesses[1 - _MAX_WITNESSES :], stamp]

    def time_of(self, epoch: Stamp, now_ms: int) -> int | None:
        """The full time of an epoch near those ephemerides.

        GPS week numbers repeat after 19.6 years; the latest date that is not in the future wins.
        """
        sure: Counter[int] = Counter()
        doubtful: Counter[int] = Counter()
        for stamp in self._witnesses:
            reference = stamp.nearest(now_ms + 2 * WEEK_MS - stamp.period_ms // 2)
            time = epoch.nearest(reference)
            if time < 0 or abs(time - reference) > 6 * MAX_AGE_MS:
                continue
            # GPS numbers the week of sending, not that of a reference time in the next week, but
            # not every base passes that on unchanged.
            if stamp.system is System.GPS and time // WEEK_MS < reference // WEEK_MS:
                doubtful[time + WEEK_MS] += 1
            else:
                sure[time] += 1
        return next((time for time, _ in (sure or doubtful).most_common(1)), None)


def _full_stamp(message: Message) -> Stamp | None:
    if isinstance(message, rtcm3.Frame):
        # NavIC's message is new, and some encoders fill it with nonsense.
        if ephemeris.SYSTEMS.get(message.number) in (None, System.NAVIC):
            return None
        return ephemeris.stamp(message) if ephemeris.parse(message, 0).plausible else None
    if message.number != TIME_OF_WEEK or message.stamp is None:
        return None
    fields = rtcm2.parse(message).fields
    ms = fields["week"] * WEEK_MS + fields["hour"] * HOUR_MS + message.stamp.ms
    return Stamp(System.GPS, ms, _GPS_ERA_MS)
