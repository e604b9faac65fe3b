"""Time scales. A full time is counted in GPS time from 1980-01-06, without leap seconds."""

from datetime import datetime, timedelta
from typing import NamedTuple

from caster.gnss.system import System

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
WEEK_MS = 7 * DAY_MS

GPS_ORIGIN = datetime(1980, 1, 6)
BEIDOU_LAG_MS = 14_000
MOSCOW_LEAD_MS = 3 * HOUR_MS

# The months that began with one more second between GPS time and UTC (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1),
    (1991, 1), (1992, 7), (1993, 7), (1994, 7), (1996, 1), (1997, 7),
    (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
LATEST_LEAP_SECONDS = len(_LEAP_MONTHS)


def to_gps_ms(calendar: datetime) -> int:
    """The full time of a naive calendar date that is written in GPS time."""
    return round((calendar - GPS_ORIGIN) / timedelta(milliseconds=1))


def to_calendar(gps_ms: float) -> datetime:
    """The naive calendar date, still in GPS time, of a full time."""
    return GPS_ORIGIN + timedelta(milliseconds=gps_ms)


_LEAPS_MS = tuple(
    to_gps_ms(datetime(year, month, 1)) + 1000 * count
    for count, (year, month) in enumerate(_LEAP_MONTHS, start=1)
)


def leap_seconds(gps_ms: float) -> int:
    """GPS time minus UTC at a full time."""
    return sum(gps_ms >= leap for leap in _LEAPS_MS)


def from_utc_ms(utc_ms: int) -> int:
    """The full time of what `to_gps_ms` makes of a calendar date that is written in UTC."""
    leaps = sum(utc_ms + 1000 * count >= leap for count, leap in enumerate(_LEAPS_MS, start=1))
    return utc_ms + 1000 * leaps


def scale_lead_ms(system: System, leap: int = LATEST_LEAP_SECONDS) -> int:
    """How far a system's time scale reads ahead of GPS time."""
    if system is System.GLONASS:
        return MOSCOW_LEAD_MS - 1000 * leap
    return -BEIDOU_LAG_MS if system is System.BEIDOU else 0


def wrap(difference: int, period: int) -> int:
    """The shortest way to say a difference between two readings of a repeating clock."""
    return (difference + period // 2) % period - period // 2


class Stamp(NamedTuple):
    """A time as a message gives it: in one system's scale, within an hour, a day or a week."""

    system: System
    ms: int
    period_ms: int

    def nearest(self, gps_ms: int) -> int:
        """The full time with this reading that lies closest to `gps_ms`."""
        lead = scale_lead_ms(self.system, leap_seconds(gps_ms))
        return gps_ms + wrap(self.ms - lead - gps_ms, self.period_ms)
