"""The lean profile's observations: MSM4 with two signals a satellite, rounded."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from caster import rtcm3
from caster.gnss.system import System
from caster.rtcm3 import msm, numbers, signals
from caster.transform.bands import BandChooser, Bands
from caster.transform.rounding import CODE_STEP, PHASE_STEP, STRENGTH_STEP, to_step
from caster.transform.selection import with_cells
from caster.transform.slips import RoundedLock

# Ranges are held whole, in 2^-31 ms. These shifts lead there from each field's unit.
_ROUGH_SHIFT = 21
_CODE_SHIFT, _PHASE_SHIFT = 7, 2
_FINE_CODE_SHIFT, _FINE_PHASE_SHIFT = 2, 0
_FINE_STRENGTH_SHIFT = 4


class _Signal(NamedTuple):
    code: int | None
    phase: int | None
    half_cycle: int
    strength: int  # 2^-4 dB-Hz


@dataclass(slots=True)
class _Satellite:
    rough: int  # 2^-10 ms
    signals: dict[int, _Signal] = field(default_factory=dict)


def _gather(message: msm.Msm, satellites: dict[int, _Satellite]) -> None:
    fine = message.kind >= 6
    code_shift = _FINE_CODE_SHIFT if fine else _CODE_SHIFT
    phase_shift = _FINE_PHASE_SHIFT if fine else _PHASE_SHIFT
    strength_shift = 0 if fine else _FINE_STRENGTH_SHIFT
    no_code = msm.invalid(msm.FINE_CODE if fine else msm.CODE)
    no_phase = msm.invalid(msm.FINE_PHASE if fine else msm.PHASE)
    columns, ids = message.columns, message.satellite_ids

    def cells(name: str, absent: int = 0) -> Sequence[int]:
        return columns.get(name) or [absent] * len(message.cells)

    for (index, signal), code, phase, half_cycle, strength in zip(
        message.cells, cells("code", no_code), cells("phase", no_phase),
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
        self._locks: defaultdict[tuple[System, int, int], RoundedLock] = defaultdict(RoundedLock)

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
            self._watch(message)
        present = {satellite_id: each.signals for satellite_id, each in satellites.items()}
        cells = self._chooser.choose(system, present, time)
        if not cells:
            return []
        kind = min(first.kind, 4)
        if kind == 4 and system is System.GLONASS and channels:
            kind = 5
        header = replace(first, number=numbers.MSM_BASE[system] + kind, more=1)
        frames = []
        for part in _parts(cells):
            sent = [self._locks[system, *cell].rounded(time) for cell in part]
            columns = _columns(part, satellites, channels) | {"lock": sent}
            frames.append(msm.build(with_cells(header, part, columns)))
        return frames

    def _watch(self, message: msm.Msm) -> None:
        """A signal with no value at this epoch may show a slip too."""
        lock_ms = signals.fine_lock_ms if message.kind >= 6 else signals.lock_ms
        system, ids, locks = message.system, message.satellite_ids, message.columns.get("lock", ())
        for (index, signal), lock in zip(message.cells, locks, strict=False):
            self._locks[system, ids[index], signal].watch(lock_ms(lock))


def _columns(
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
        "half_cycle": [s.half_cycle for _, s in values],
        "strength": [_strength(s.strength) for _, s in values],
        "rate": [msm.invalid(msm.RATE)] * len(cells),
    }
