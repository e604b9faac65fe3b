"""What the rest of a stream tells about its corrections: the date, and the ephemerides."""

from contextlib import suppress

from caster.errors import DataError
from caster.gnss.orbit import Ephemerides
from caster.gnss.system import System
from caster.gnss.time import WEEK_MS, Stamp, wrap
from caster.rtcm3 import Frame, ephemeris
from caster.ssr.layouts import BIAS_KINDS
from caster.ssr.message import Message, is_ssr, parse
from caster.ssr.reference import ReferencePoint, stated_point

# Their week numbers last for 78 years or more, so they give a date by themselves.
_DATING_SYSTEMS = (System.GALILEO, System.BEIDOU)


class StreamContext:
    """Is fed every frame. `near_gps_ms` is a time within three days of the stream's, if known."""

    def __init__(self, near_gps_ms: int | None = None) -> None:
        self.dated = False
        self.now_ms = ephemeris.ASSUMED_GPS_MS
        # A computer without a battery starts in 1970, which would give the wrong leap seconds.
        if near_gps_ms is not None and near_gps_ms >= WEEK_MS:
            self.dated, self.now_ms = True, near_gps_ms
        self.ephemerides = Ephemerides()
        self.reference_point: ReferencePoint | None = None
        self._weekday_known = False

    def feed(self, frame: Frame) -> Message | None:
        """The frame's corrections, if it has any and fits its layout."""
        with suppress(DataError):
            if is_ssr(frame):
                message = parse(frame)
                # Biases keep the epoch of their last change, which may be many hours back.
                if message.layout.kind not in BIAS_KINDS or not self._weekday_known:
                    self._follow(message.stamp)
                return message
            if frame.number in ephemeris.SYSTEMS:
                self._add_ephemeris(frame)
            elif stamp := frame.stamp:
                self._follow(stamp)
            else:
                self.reference_point = stated_point(frame) or self.reference_point
        return None

    def _follow(self, stamp: Stamp) -> None:
        weekly = stamp.period_ms == WEEK_MS
        if weekly or not self._weekday_known:
            self.now_ms = stamp.nearest(self.now_ms)
        self._weekday_known |= weekly

    def _add_ephemeris(self, frame: Frame) -> None:
        orbit = ephemeris.parse(frame, self.now_ms)
        self.ephemerides.add(orbit)
        if not self.dated and orbit.plausible and orbit.satellite.system in _DATING_SYSTEMS:
            offset_ms = wrap(self.now_ms - orbit.toe_ms, WEEK_MS) if self._weekday_known else 0
            self.now_ms = orbit.toe_ms + offset_ms
            self.dated = True
