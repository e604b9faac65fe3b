"""The GPS orbits and the time of week, as far as a stream and a navigation file tell them."""

import math
from collections.abc import Sequence
from contextlib import suppress

from caster import rtcm2, rtcm3
from caster.bits import BitWriter
from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import Ephemerides, Ephemeris, Kepler
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS, Stamp, wrap
from caster.rtcm2.layouts import EPHEMERIS_NAMES
from caster.rtcm3 import ephemeris as ephemeris3
from caster.rtcm3.ephemeris_layouts import LAYOUTS
from caster.stream import Message

_RTCM3_EPHEMERIS = 1019
_RTCM2_TIME, _RTCM2_EPHEMERIS, _RTCM2_PSEUDORANGES = 14, 17, 19

# A GPS ephemeris is on the air for the two hours before its reference time, and good for two after.
_IN_FORCE_MS = 2 * HOUR_MS
# RTCM 2 tells only the time within the hour. After a longer step, the hour is looked for anew.
_LONGEST_STEP_MS = 60_000
_SEARCH_EVERY_MS = 5000
# At the right hour, pseudoranges and orbits agree within about 200 m; at any other, not in 100 km.
_AGREEMENT = 2000.0  # m
_WITNESSES = 3


class Sky:
    def __init__(self, navigation: Ephemerides | None) -> None:
        self.week_ms: int | None = None
        self._broadcast = Ephemerides(depth=1)
        self._navigation = navigation or Ephemerides()
        self._searched_ms: int | None = None

    def learn(self, message: Message) -> None:
        """Takes a GPS ephemeris or the time of week, if this is one. Raises `DataError`."""
        if isinstance(message, rtcm3.Frame):
            if message.number == _RTCM3_EPHEMERIS:
                self._broadcast.add(ephemeris3.parse(message, 0))
        elif message.number == _RTCM2_EPHEMERIS:
            self._broadcast.add(ephemeris3.parse(_as_rtcm3(message), 0))
        elif message.number == _RTCM2_TIME and (stamp := message.stamp):
            self.week_ms = (rtcm2.parse(message).fields["hour"] * HOUR_MS + stamp.ms) % WEEK_MS

    def advance(self, stamp: Stamp, messages: Sequence[Message], base: Ecef | None) -> None:
        """To the GPS epoch with that stamp, which is among these messages."""
        if stamp.period_ms == WEEK_MS:
            self.week_ms = stamp.ms
            return
        if self.week_ms is not None:
            step = wrap(stamp.ms - self.week_ms, HOUR_MS)
            self.week_ms = (
                (self.week_ms + step) % WEEK_MS if abs(step) <= _LONGEST_STEP_MS else None
            )
        searched_ms = self._searched_ms
        rested = searched_ms is None or (stamp.ms - searched_ms) % HOUR_MS >= _SEARCH_EVERY_MS
        if self.week_ms is None and base and rested and (ranges := _pseudoranges(stamp, messages)):
            self._searched_ms = stamp.ms
            times = range(stamp.ms, WEEK_MS, HOUR_MS)
            spread, week_ms = min((self._spread(ranges, base, ms), ms) for ms in times)
            self.week_ms = week_ms if spread <= _AGREEMENT else None

    def in_force(self, prn: int) -> list[Ephemeris]:
        """The stream's latest ephemeris; failing that, those of the file that fit this time."""
        return [] if self.week_ms is None else self._in_force(prn, self.week_ms)

    def _in_force(self, prn: int, week_ms: int) -> list[Ephemeris]:
        satellite = Satellite(System.GPS, prn)
        return self._broadcast.usable(satellite, week_ms) or [
            ephemeris
            for ephemeris in self._navigation.usable(satellite, week_ms)
            if abs(wrap(ephemeris.toe_ms - week_ms, WEEK_MS)) <= _IN_FORCE_MS
        ]

    def _spread(self, ranges: dict[int, float], base: Ecef, week_ms: int) -> float:
        clocks = [
            pseudorange - math.dist(orbit.position(week_ms), base) + SPEED_OF_LIGHT * orbit.af0
            for prn, pseudorange in ranges.items()
            for orbit in self._in_force(prn, week_ms)[:1]
            if isinstance(orbit, Kepler)
        ]
        return max(clocks) - min(clocks) if len(clocks) >= _WITNESSES else math.inf


def _pseudoranges(stamp: Stamp, messages: Sequence[Message]) -> dict[int, float]:
    ranges: dict[int, float] = {}
    for message in messages:
        if isinstance(message, rtcm2.Message) and message.stamp == stamp:
            with suppress(DataError):
                items = rtcm2.parse(message).items if message.number == _RTCM2_PSEUDORANGES else []
                ranges |= {i["satellite"] or 32: 0.02 * i["pseudorange"] for i in items}
    return ranges


def _as_rtcm3(message: rtcm2.Message) -> rtcm3.Frame:
    counts = rtcm2.parse(message).fields
    counts["satellite"] = counts["satellite"] or 32
    writer = BitWriter()
    writer.unsigned(_RTCM3_EPHEMERIS, 12)
    for field, _ in LAYOUTS[_RTCM3_EPHEMERIS]:
        writer.field(field, counts.get(EPHEMERIS_NAMES.get(field.name, field.name), 0))
    return rtcm3.Frame.build(writer.to_bytes())
