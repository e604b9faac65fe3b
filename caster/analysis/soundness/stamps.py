"""Whether all systems of an epoch are stamped with the same moment."""

from contextlib import suppress
from dataclasses import dataclass

from caster import rtcm3
from caster.bits import BitReader
from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import (
    LATEST_LEAP_SECONDS,
    WEEK_MS,
    Stamp,
    leap_seconds,
    scale_lead_ms,
    wrap,
)
from caster.rtcm3.numbers import GPS_EPHEMERIS
from caster.stream import Message

_TOLERANCE_MS = 50
_CONVINCING = 3  # epochs
_GONE_AFTER = 65.0  # s; two epochs of the slowest base
# Those whose time needs no correction come first, and the first that is present is the reference.
_ORDER = sorted(System, key=lambda system: abs(scale_lead_ms(system)))
# GLONASS time follows the leap seconds. A stream with no date may be a recording from before 2015;
# one second off is more likely a receiver that has missed the last of them.
_UNDATED_LEAPS = (LATEST_LEAP_SECONDS, 16, 15, 14, 13)
_WEEKS = 1024  # after so many, the week in an ephemeris starts again


@dataclass(slots=True)
class _Clock:
    stamp: Stamp
    time: float
    ticked: bool = True  # since the last comparison
    offset_ms: int = 0
    epochs: int = 0  # in a row with that offset


class StampCheck:
    def __init__(self) -> None:
        self._clocks: dict[System, _Clock] = {}
        self._leaps: tuple[int, ...] = _UNDATED_LEAPS  # the likeliest first
        self._reference = System.GPS

    def note(self, message: Message, time: float) -> None:
        if message.more is not None and (stamp := message.stamp):
            clock = self._clocks.setdefault(stamp.system, _Clock(stamp, time))
            clock.ticked |= stamp != clock.stamp
            clock.stamp, clock.time = stamp, time
        elif isinstance(message, rtcm3.Frame) and message.number == GPS_EPHEMERIS:
            with suppress(DataError):
                week = BitReader(message.payload).unsigned(28) % _WEEKS  # DF076
                weeks = week + 2 * _WEEKS, week + _WEEKS
                self._leaps = tuple(leap_seconds(each * WEEK_MS) for each in weeks)

    def compare(self, time: float) -> None:
        """After each epoch. Some bases close one system by system, so agreeing once is enough."""
        clocks = self._clocks = {
            system: clock
            for system, clock in self._clocks.items()
            if time - clock.time < _GONE_AFTER
        }
        self._reference = next((system for system in _ORDER if system in clocks), System.GPS)
        for clock in clocks.values():
            offset_ms = self._offset_ms(clock.stamp, clocks[self._reference].stamp)
            if not offset_ms:
                clock.epochs = 0
            elif clock.ticked:
                steady = abs(offset_ms - clock.offset_ms) <= _TOLERANCE_MS
                clock.offset_ms, clock.epochs = offset_ms, clock.epochs + 1 if steady else 1
            clock.ticked = False

    @property
    def complaint(self) -> str:
        """Empty if there is none."""
        return "; ".join(
            f"{system.label} is stamped {abs(clock.offset_ms) / 1000:g} s "
            f"{'ahead of' if clock.offset_ms > 0 else 'behind'} {self._reference.label}"
            for system, clock in self._clocks.items()
            if clock.epochs >= _CONVINCING
        )

    def _offset_ms(self, stamp: Stamp, reference: Stamp) -> int:
        """Zero if some possible count of leap seconds makes them agree."""

        def under(leap: int) -> int:
            lead_ms = scale_lead_ms(stamp.system, leap) - scale_lead_ms(reference.system, leap)
            return wrap(
                stamp.ms - reference.ms - lead_ms, min(stamp.period_ms, reference.period_ms)
            )

        agrees = any(abs(under(leap)) <= _TOLERANCE_MS for leap in self._leaps)
        return 0 if agrees else under(self._leaps[0])
