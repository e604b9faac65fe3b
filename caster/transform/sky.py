"""The orbits and the time of week, as far as a stream and a navigation file tell them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

from caster import rtcm2, rtcm3
from caster.bits import BitWriter
from caster.errors import DataError
from caster.gnss.geodesy import Ecef, azimuth_elevation
from caster.gnss.orbit import Ephemerides, Ephemeris, Kepler
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS, Stamp, scale_lead_ms, wrap
from caster.rtcm2.layouts import EPHEMERIS_NAMES
from caster.rtcm2.message import EPHEMERIS, PSEUDORANGES, TIME_OF_WEEK
from caster.rtcm2.observations import RANGE_UNIT, corrected, prn_of, satellite_of
from caster.rtcm3 import ephemeris as ephemeris3
from caster.rtcm3.ephemeris_layouts import LAYOUTS
from caster.rtcm3.numbers import GPS_EPHEMERIS
from caster.stream import Message

# A GPS ephemeris is on the air for the two hours before its reference time, and good for two after.
_IN_FORCE_MS = 2 * HOUR_MS
# RTCM 2 tells only the time within the hour. After a longer step, the hour is looked for anew.
_LONGEST_STEP_MS = 60_000
_SEARCH_EVERY_MS = 5000
# At the right hour, pseudoranges and orbits agree within about 200 m; at any other, not in 100 km.
_AGREEMENT = 2000.0  # m
_WITNESSES = 3
_HORIZON = -1.0  # degrees


class Sky:
    def __init__(self, navigation: Ephemerides | None = None) -> None:
        self.week_ms: int | None = None  # GPS time
        self._broadcast = Ephemerides(depth=1)
        self._navigation = navigation or Ephemerides()
        self._searched_ms: int | None = None

    def learn(self, message: Message) -> None:
        """Takes an ephemeris or the time of week, if this is one and fits its layout."""
        with suppress(DataError):
            if isinstance(message, rtcm3.Frame):
                if message.number in ephemeris3.SYSTEMS:
                    self._broadcast.add(ephemeris3.parse(message, self.week_ms or 0))
            elif message.number == EPHEMERIS:
                self.learn(_as_rtcm3(message))
            elif message.number == TIME_OF_WEEK and (stamp := message.stamp):
                self.week_ms = (rtcm2.parse(message).fields["hour"] * HOUR_MS + stamp.ms) % WEEK_MS

    def advance(self, stamp: Stamp, messages: Sequence[Message], base: Ecef | None) -> None:
        """To the epoch with that stamp, which is among these messages."""
        if stamp.period_ms > HOUR_MS:
            self.week_ms = stamp.nearest(ephemeris3.ASSUMED_GPS_MS + (self.week_ms or 0)) % WEEK_MS
            return
        if self.week_ms is not None:
            step = wrap(stamp.ms - scale_lead_ms(stamp.system) - self.week_ms, HOUR_MS)
            self.week_ms = (
                (self.week_ms + step) % WEEK_MS if abs(step) <= _LONGEST_STEP_MS else None
            )
        if self.week_ms is None and base and stamp.system is System.GPS:
            self._search_hour(stamp, messages, base)

    def in_force(self, satellite: Satellite) -> list[Ephemeris]:
        """The stream's latest ephemeris; failing that, those of the file that fit this time."""
        return [] if self.week_ms is None else self._in_force(satellite, self.week_ms)

    def _in_force(self, satellite: Satellite, week_ms: int) -> list[Ephemeris]:
        return self._broadcast.usable(satellite, week_ms) or [
            ephemeris
            for ephemeris in self._navigation.usable(satellite, week_ms)
            if abs(wrap(ephemeris.toe_ms - week_ms, WEEK_MS)) <= _IN_FORCE_MS
        ]

    def _search_hour(self, stamp: Stamp, messages: Sequence[Message], base: Ecef) -> None:
        searched_ms = self._searched_ms
        rested = searched_ms is None or (stamp.ms - searched_ms) % HOUR_MS >= _SEARCH_EVERY_MS
        if not rested:
            return
        times = range(stamp.ms, WEEK_MS, HOUR_MS)
        if ranges := _pseudoranges(stamp, messages):
            self._searched_ms = stamp.ms
            spread, week_ms = min((self._spread(ranges, base, ms), ms) for ms in times)
            self.week_ms = week_ms if spread <= _AGREEMENT else None
        elif satellites := corrected(messages, stamp):
            # Corrections hold no range, but the base can only have seen what was up.
            self._searched_ms = stamp.ms
            fitting = [ms for ms in times if self._all_up(satellites, base, ms)]
            self.week_ms = fitting[0] if len(fitting) == 1 else None

    def _all_up(self, satellites: Iterable[Satellite], base: Ecef, week_ms: int) -> bool:
        elevations = [
            azimuth_elevation(base, orbit.position(week_ms))[1]
            for satellite in satellites
            for orbit in self._in_force(satellite, week_ms)[:1]
        ]
        return len(elevations) > _WITNESSES and min(elevations) > _HORIZON

    def _spread(self, ranges: dict[Satellite, float], base: Ecef, week_ms: int) -> float:
        clocks = [
            pseudorange - math.dist(orbit.position(week_ms), base) + SPEED_OF_LIGHT * orbit.af0
            for satellite, pseudorange in ranges.items()
            for orbit in self._in_force(satellite, week_ms)[:1]
            if isinstance(orbit, Kepler)
        ]
        return max(clocks) - min(clocks) if len(clocks) >= _WITNESSES else math.inf


def _pseudoranges(stamp: Stamp, messages: Sequence[Message]) -> dict[Satellite, float]:
    """A pseudorange of zero is none, and would spoil the agreement at every hour."""
    ranges: dict[Satellite, float] = {}
    for message in messages:
        if isinstance(message, rtcm2.Message) and message.stamp == stamp:
            with suppress(DataError):
                items = rtcm2.parse(message).items if message.number == PSEUDORANGES else []
                ranges |= {
                    satellite_of(item): RANGE_UNIT * item["pseudorange"]
                    for item in items
                    if item["pseudorange"]
                }
    return ranges


def _as_rtcm3(message: rtcm2.Message) -> rtcm3.Frame:
    """Type 17 and message 1019 both have the integers of the GPS navigation message."""
    counts = rtcm2.parse(message).fields
    counts["satellite"] = prn_of(counts["satellite"])
    writer = BitWriter()
    writer.unsigned(GPS_EPHEMERIS, 12)
    for field, _ in LAYOUTS[GPS_EPHEMERIS]:
        writer.field(field, counts.get(EPHEMERIS_NAMES.get(field.name, field.name), 0))
    return rtcm3.Frame.build(writer.to_bytes())
