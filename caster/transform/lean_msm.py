"""The lean profile's observations: MSM4 with two signals a satellite, rounded."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from caster import rtcm3
from caster.gnss.system import System
from caster.rtcm3 import msm, numbers, signals
from caster.transform.bands import BandChooser, Bands
from caster.transform.rounding import CODE_STEP, PHASE_STEP, STRENGTH_STEP, to_step
from caster.transform.selection import with_cells

# Ranges are held whole, in 2^-31 ms. These shifts lead there from each field's unit.
_ROUGH_SHIFT = 21
_CODE_SHIFT, _PHASE_SHIFT = 7, 2
_FINE_CODE_SHIFT, _FINE_PHASE_SHIFT = 2, 0
_FINE_STRENGTH_SHIFT = 4


class _Signal(NamedTuple):
    code: int | None
    phase: int | None
    lock_ms: int
    half_cycle: int
    strength: int  # 2^-4 dB-Hz


@dataclass(slots=True)
class _Satellite:
    rough: int  # 2^-10 ms
    signals: dict[int, _Signal] = field(default_factory=dict)


@dataclass(slots=True)
class _Lock:
    """A receiver sees a slip when the indicator falls, which coarser steps or a gap could hide."""

    source_ms: int = 0
    sent: int = 0
    slipped: bool = False

    def watch(self, lock_ms: int) -> None:
        self.slipped |= lock_ms < self.source_ms or not lock_ms
        self.source_ms = lock_ms

    def send(self) -> int:
        indicator = signals.lock_indicator(self.source_ms)
        if self.slipped and self.sent:
            indicator = min(indicator, self.sent - 1)
        self.sent, self.slipped = indicator, False
        return indicator


def _gather(message: msm.Msm, satellites: dict[int, _Satellite]) -> None:
    fine = message.kind >= 6
    code_shift = _FINE_CODE_SHIFT if fine else _CODE_SHIFT
    phase_shift = _FINE_PHASE_SHIFT if fine else _PHASE_SHIFT
    strength_shift = 0 if fine else _FINE_STRENGTH_SHIFT
    no_code = msm.invalid(msm.FINE_CODE if fine else msm.CODE)
    no_phase = msm.invalid(msm.FINE_PHASE if fine else msm.PHASE)
    lock_ms = signals.fine_lock_ms if fine else signals.lock_ms
    columns, ids = message.columns, message.satellite_ids

    def cells(name: str, absent: int = 0) -> Sequence[int]:
        return columns.get(name) or [absent] * len(message.cells)

    for (index, signal), code, phase, lock, half_cycle, strength in zip(
        message.cells, cells("code", no_code), cells("phase", no_phase), cells("lock"),
        cells("half_cycle"), cells("strength"), strict=True,
    ):  # fmt: skip
        whole = columns["whole_ms"][index] if "whole_ms" in columns else 0
        if whole == msm.INVALID_WHOLE_MS or (code == no_code and phase == no_phase):
            continue
        rough = whole << 10 | columns["rough_range"][index]
        origin = rough << _ROUGH_SHIFT
        values = _Signal(
            None if code == no_code else origin + (code << code_shift),
            None if phase == no_phase else origin + (phase << phase_shift),
            lock_ms(lock),
            half_cycle,
            strength << strength_shift,
        )
        satellites.setdefault(ids[index], _Satellite(rough)).signals.setdefault(signal, values)


def _fine(whole: int | None, rough: int, shift: int, step: int, invalid: int) -> int:
    if whole is None:
        return invalid
    offset = whole - (rough << _ROUGH_SHIFT)
    if abs(offset) > -invalid << shift:
        return invalid
    # At the very edge of the field, its last value is nearer than the last step.
    return max(invalid + 1, min(-invalid - 1, to_step(offset, step << shift) >> shift))


def _strength(sixteenths: int) -> int:
    rounded = to_step(sixteenths, STRENGTH_STEP << _FINE_STRENGTH_SHIFT) >> _FINE_STRENGTH_SHIFT
    return rounded or int(sixteenths > 0)  # zero would mean unknown


def _parts(cells: list[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
    """Whole satellites, as many at a time as a cell mask holds."""
    per_part = msm.MAX_CELLS // len({signal for _, signal in cells})
    ids = sorted({satellite_id for satellite_id, _ in cells})
    for start in range(0, len(ids), per_part):
        wanted = ids[start : start + per_part]
        yield [cell for cell in cells if cell[0] in wanted]


class LeanMsm:
    def __init__(self, bands: Bands) -> None:
        self._chooser = BandChooser(bands)
        self._locks: dict[tuple[System, int, int], _Lock] = {}

    def convert(
        self, messages: Sequence[msm.Msm], channels: Mapping[int, int], time: float
    ) -> list[rtcm3.Frame]:
        """All of one system's messages for an epoch, in as few as possible, marked "more follows".

        MSM4 has no room for GLONASS `channels`, so where any is known it is MSM5 without Doppler.
        """
        first = messages[0]
        system = first.system
        satellites: dict[int, _Satellite] = {}
        for message in messages:
            _gather(message, satellites)
        cells = []
        for satellite_id, satellite in sorted(satellites.items()):
            for signal, values in satellite.signals.items():
                self._locks.setdefault((system, satellite_id, signal), _Lock()).watch(
                    values.lock_ms
                )
            chosen = self._chooser.choose(system, satellite_id, satellite.signals, time)
            cells += [(satellite_id, signal) for signal in chosen]
        if not cells:
            return []
        kind = min(first.kind, 4)
        if kind == 4 and system is System.GLONASS and channels:
            kind = 5
        header = replace(first, number=numbers.MSM_BASE[system] + kind, more=1)
        return [
            msm.build(with_cells(header, part, self._columns(system, part, satellites, channels)))
            for part in _parts(cells)
        ]

    def _columns(
        self,
        system: System,
        cells: list[tuple[int, int]],
        satellites: Mapping[int, _Satellite],
        channels: Mapping[int, int],
    ) -> dict[str, list[int]]:
        ids = sorted({satellite_id for satellite_id, _ in cells})
        values = [(satellites[i].rough, satellites[i].signals[signal]) for i, signal in cells]
        no_code, no_phase = msm.invalid(msm.CODE), msm.invalid(msm.PHASE)
        return {
            "whole_ms": [satellites[i].rough >> 10 for i in ids],
            "rough_range": [satellites[i].rough & 1023 for i in ids],
            "info": [signals.channel_info(channels.get(i)) for i in ids],
            "rough_rate": [msm.invalid(msm.ROUGH_RATE)] * len(ids),
            "code": [_fine(s.code, r, _CODE_SHIFT, CODE_STEP, no_code) for r, s in values],
            "phase": [_fine(s.phase, r, _PHASE_SHIFT, PHASE_STEP, no_phase) for r, s in values],
            "lock": [self._locks[system, i, signal].send() for i, signal in cells],
            "half_cycle": [s.half_cycle for _, s in values],
            "strength": [_strength(s.strength) for _, s in values],
            "rate": [msm.invalid(msm.RATE)] * len(cells),
        }
