"""Decides, epoch by epoch, which satellite gets which errors, and says why not."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from caster import rtcm2
from caster.errors import DataError
from caster.gnss.geodesy import Ecef, azimuth_elevation, to_geodetic
from caster.gnss.orbit import Ephemerides
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, Stamp, wrap
from caster.rtcm2 import fkp
from caster.rtcm2.message import Z_COUNT_MS
from caster.rtcm2.observations import corrected
from caster.stream import Message
from caster.stream.contents import position_of
from caster.stream.kinds import is_position
from caster.transform.fkp.model import DISPERSION, Errors, distance_errors
from caster.transform.fkp.shifting import Shift, is_shiftable, shifted
from caster.transform.sky import Sky

MAX_AGE = 90.0  # s, by the clock of arrival and by the epochs' time alike
MAX_DISTANCE = 150_000.0  # m; the errors are linear only within a network
# A step from one epoch to the next that is larger than this shows as a loss of lock. It is a
# twentieth of a cycle, and what the next set of parameters normally changes is far less.
MAX_STEP = 0.01  # m
_NOT_WORKING = 7  # station health


class _Held(NamedTuple):
    parameters: fkp.Parameters
    data_set: tuple[int, int]  # its Z-count and number
    arrived: float


@dataclass(slots=True)
class _Track:
    """What the receiver has been given for one satellite."""

    errors: Errors | None = None
    breaks: int = 0
    broken_ms: int | None = None

    def follow(self, errors: Errors | None, elapsed_ms: int) -> Shift:
        if _jumps(self.errors, errors):
            self.breaks, self.broken_ms = self.breaks + 1, elapsed_ms
        self.errors = errors
        steady_ms = None if self.broken_ms is None else elapsed_ms - self.broken_ms
        return Shift(errors or Errors(), self.breaks, steady_ms)


def _jumps(before: Errors | None, after: Errors | None) -> bool:
    if before is None or after is None:
        return before is not after
    return any(abs(after.phase(band) - before.phase(band)) > MAX_STEP for band in DISPERSION)


class FkpApplier:
    """One for each receiver, because it remembers what that receiver has been given.

    `navigation` holds the ephemerides of a navigation file, for satellites that the stream has
    none for.
    """

    def __init__(self, navigation: Ephemerides | None = None) -> None:
        self._sky = Sky(navigation)
        self._base: Ecef | None = None
        self._rover: Ecef | None = None
        self._now = 0.0
        self._held: dict[int, _Held] = {}
        self._data_set: tuple[int, int] | None = None
        self._tracks: dict[int, _Track] = {}
        self._epoch_ms: int | None = None  # within the hour
        self._elapsed_ms = 0
        # This epoch's decisions, so that all its messages agree.
        self._shifts: dict[int, Shift] = {}
        self._reasons: dict[int, str] = {}
        self._issues: dict[Satellite, int] = {}  # of the orbits behind types 20 and 21

    @property
    def status(self) -> str:
        """One line on the latest epoch."""
        if not self._shifts:
            return "not applied: no GPS observations yet"
        left_out: dict[str, list[str]] = {}
        for prn, reason in sorted(self._reasons.items()):
            left_out.setdefault(reason, []).append(str(Satellite(System.GPS, prn)))
        applied = len(self._shifts) - len(self._reasons)
        if not applied and len(left_out) == 1:
            return f"not applied: {next(iter(left_out))}"
        notes = [f"{', '.join(names)}: {reason}" for reason, names in left_out.items()]
        return "; ".join([f"applied to {applied} of {len(self._shifts)} satellites", *notes])

    def learn(self, messages: Iterable[Message], now: float) -> None:
        """Takes the FKP and ephemerides among these. For those that another station sends."""
        for message in messages:
            if isinstance(message, rtcm2.Message) and fkp.is_fkp(message):
                with suppress(DataError):
                    self._hold(fkp.parse(message), now)
            else:
                self._sky.learn(message)

    def apply(self, messages: Sequence[Message], rover: Ecef | None, now: float) -> list[Message]:
        """A station's messages as they are to go out; without the FKP, lest they count twice."""
        self._rover, self._now = rover, now
        output = []
        for message in messages:
            if is_shiftable(message) and (stamp := message.stamp):
                self._enter(stamp, messages)
                with suppress(DataError):
                    message = shifted(message, self._shift)
            elif is_position(message):
                self._base = position_of(message) or self._base
            else:
                self.learn([message], now)
            if not (isinstance(message, rtcm2.Message) and fkp.is_fkp(message)):
                output.append(message)
        return output

    def _hold(self, part: fkp.Fkp, now: float) -> None:
        if part.health == _NOT_WORKING:
            self._held.clear()
            return
        data_set = part.z_count, part.data_set
        if data_set != self._data_set:
            # Only now is it sure that a satellite was left out of the last set, and not just late.
            self._held = {
                p: held for p, held in self._held.items() if held.data_set == self._data_set
            }
            self._data_set = data_set
        self._held |= {prn: _Held(found, data_set, now) for prn, found in part.satellites.items()}

    def _enter(self, stamp: Stamp, messages: Sequence[Message]) -> None:
        epoch_ms = stamp.ms % HOUR_MS
        if epoch_ms != self._epoch_ms:
            if self._epoch_ms is not None:
                self._elapsed_ms += max(0, wrap(epoch_ms - self._epoch_ms, HOUR_MS))
            self._epoch_ms, self._shifts, self._reasons = epoch_ms, {}, {}
            self._issues = corrected(messages, stamp)
            self._sky.advance(stamp, messages, self._base)

    def _shift(self, prn: int) -> Shift:
        if prn not in self._shifts:
            verdict = self._errors(prn)
            if isinstance(verdict, str):
                self._reasons[prn] = verdict
            errors = None if isinstance(verdict, str) else verdict
            track = self._tracks.setdefault(prn, _Track())
            self._shifts[prn] = track.follow(errors, self._elapsed_ms)
        return self._shifts[prn]

    def _errors(self, prn: int) -> Errors | str:
        """What to add for this satellite, or why nothing."""
        base, rover, held, week_ms = self._base, self._rover, self._held.get(prn), self._sky.week_ms
        if rover is None:
            return "the rover's position is not known"
        if base is None:
            return "the base's position is not known"
        if not math.dist(base, rover) <= MAX_DISTANCE:
            return f"the rover is more than {MAX_DISTANCE / 1000:g} km from the base"
        if held is None:
            return "no FKP"
        age_ms = wrap((self._epoch_ms or 0) - held.data_set[0] * Z_COUNT_MS, HOUR_MS)
        if max(abs(age_ms) / 1000, self._now - held.arrived) > MAX_AGE:
            return "the FKP are stale"
        if week_ms is None and self._issues:
            return "the hour is not known yet; type 14 would tell it"
        orbits = self._sky.in_force(satellite := Satellite(System.GPS, prn))
        if week_ms is None or not orbits:
            return "no ephemeris"
        parameters = held.parameters
        orbit = next((orbit for orbit in orbits if orbit.issue == parameters.iod), None)
        if orbit is None or self._issues.get(satellite, orbit.issue) != orbit.issue:
            return "the FKP are for another issue of data"
        _, elevation = azimuth_elevation(rover, orbit.position(week_ms))
        places = to_geodetic(base), to_geodetic(rover)
        return distance_errors(parameters.geometric, parameters.ionospheric, *places, elevation)
