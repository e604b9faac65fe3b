"""Turns RINEX's slip flags into MSM's lock times, and keeps each phase within MSM's reach.

A RINEX phase may have any whole number of cycles added, but MSM holds it only within 1171 m of the
satellite's pseudorange.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from caster.gnss.observation import Observation
from caster.gnss.signals import METRES_PER_MS
from caster.gnss.system import Satellite
from caster.rtcm3.observations import PHASE_REACH, rough_range

# A new arc that starts further from its code is moved, so that it has room to drift.
_ROOMY = 750.0  # m
# A code may be 292 m from the rough range, which itself comes in steps of 292 m.
_CODE_SPREAD = 146.0  # m


@dataclass(frozen=True, slots=True)
class Tracked:
    observation: Observation
    wavelength: float
    slipped: bool


@dataclass(slots=True)
class _Arc:
    start_ms: int
    offset: float | None = None  # m, taken off the phase range


def by_range(cells: Sequence[Tracked]) -> list[list[Tracked]]:
    """One satellite's signals in groups that one MSM can hold. A phone's bands may be km apart."""
    groups: list[list[Tracked]] = []
    for cell in sorted(cells, key=lambda cell: cell.observation.pseudorange or math.inf):
        code = cell.observation.pseudorange
        if not groups or (
            code and code - (groups[-1][0].observation.pseudorange or 0) > _CODE_SPREAD
        ):
            groups.append([])
        groups[-1].append(cell)
    return groups


def _rough_code(group: Sequence[Tracked]) -> float | None:
    observations = [cell.observation for cell in group]
    return rough_range(observations) if any(o.pseudorange for o in observations) else None


class Arcs:
    def __init__(self, notes: Counter[str]) -> None:
        self._notes = notes
        self._arcs: dict[tuple[Satellite, str], _Arc] = {}
        self._broken: set[tuple[Satellite, str]] = set()

    def break_all(self) -> None:
        self._broken.update(self._arcs)

    def place(self, groups: Sequence[Sequence[Tracked]], gps_ms: int) -> list[list[Observation]]:
        """One epoch's observations with their lock times. A group shares its rough range."""
        ranged = [(group, _rough_code(group)) for group in groups]
        self._follow_clock_jump([(cell, rough) for group, rough in ranged for cell in group])
        return [[self._place(cell, rough, gps_ms) for cell in group] for group, rough in ranged]

    def _follow_clock_jump(self, cells: Sequence[tuple[Tracked, float | None]]) -> None:
        """Some receivers step all their codes by a millisecond, but not their phases."""
        jumps: dict[int, set[Satellite]] = {}
        for cell, rough in cells:
            o = cell.observation
            arc = self._arcs.get((o.satellite, o.code))
            if arc and arc.offset is not None and o.phase_range and rough and not cell.slipped:
                jump_ms = round((o.phase_range - arc.offset - rough) / METRES_PER_MS)
                jumps.setdefault(jump_ms, set()).add(o.satellite)
        jump_ms = max(jumps, key=lambda ms: len(jumps[ms]), default=0)
        if jump_ms and len(jumps[jump_ms]) > 1 and 0 not in jumps:
            for arc in self._arcs.values():
                if arc.offset is not None:
                    arc.offset += jump_ms * METRES_PER_MS

    def _place(self, cell: Tracked, rough: float | None, gps_ms: int) -> Observation:
        observation, phase = cell.observation, cell.observation.phase_range
        key = observation.satellite, observation.code
        # A lock time of zero means a slip, so an arc without one is a millisecond old.
        arc = self._arcs.setdefault(key, _Arc(gps_ms - 1))
        slipped = cell.slipped or key in self._broken or gps_ms < arc.start_ms
        self._broken.discard(key)
        if slipped:
            arc.offset = None
        if phase is not None:
            if rough and arc.offset is not None and abs(phase - arc.offset - rough) > PHASE_REACH:
                self._notes["slips added where a phase left its code by more than MSM holds"] += 1
                arc.offset, slipped = None, True
            if arc.offset is None:
                beyond = phase - rough if rough else 0.0
                cycles = round(beyond / cell.wavelength) if abs(beyond) > _ROOMY else 0
                arc.offset = cycles * cell.wavelength
            phase -= arc.offset
        if slipped:
            arc.start_ms = gps_ms
        return replace(observation, phase_range=phase, lock_ms=gps_ms - arc.start_ms)
