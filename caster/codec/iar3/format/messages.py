"""An epoch's satellites as MSM."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from caster.codec.iar3.format.anchor import NO_CHANNEL, Subject
from caster.codec.iar3.format.syntax import GLONASS
from caster.codec.iar3.format.tables import SYSTEMS
from caster.gnss.time import DAY_MS, WEEK_MS, scale_lead_ms
from caster.rtcm3 import msm, numbers
from caster.rtcm3.frame import Frame

# The format's own leap seconds, which stay when others are announced: a skew says the rest.
LEADS_MS = tuple(scale_lead_ms(system, 18) for system in SYSTEMS)
# Clock steering unknown, external clock unknown, code smoothed over 30 to 60 s.
_FLAGS = 2 << 6 | 3 << 4 | 2
_ROUGH_SHIFT = 19
_NO_CODE, _NO_PHASE = msm.invalid(msm.CODE), msm.invalid(msm.PHASE)

# The signal id; code and phase in 2^-29 ms; the lock indicator; the strength in dB-Hz.
Cell = tuple[int, int, int, int, int]
Row = tuple[Subject, list[Cell]]  # the first signal's cell is first


def build_epoch(rows: list[Row], station: int, time: int) -> list[Frame]:
    rows.sort()
    systems = (list(group) for _, group in groupby(rows, lambda row: row[0].system))
    parts = [part for system in systems for part in _parts(system)]
    return [
        _message(part, signals, station, time, more=count < len(parts))
        for count, (part, signals) in enumerate(parts, start=1)
    ]


def _parts(rows: list[Row]) -> Iterator[tuple[list[Row], list[int]]]:
    signals = sorted({cell[0] for _, cells in rows for cell in cells})
    size = msm.MAX_CELLS // len(signals)
    for start in range(0, len(rows), size):
        yield rows[start : start + size], signals


def _message(
    rows: Sequence[Row], signals: list[int], station: int, time: int, *, more: bool
) -> Frame:
    places = {signal: 1 << place for place, signal in enumerate(reversed(signals))}
    satellite_mask = cell_mask = 0
    roughs, codes, phases, locks, strengths = [], [], [], [], []
    for subject, cells in rows:
        satellite_mask |= 1 << 64 - subject.satellite
        cell_mask <<= len(signals)
        rough = (cells[0][1] >> _ROUGH_SHIFT - 1) + 1 >> 1
        roughs.append(rough)
        origin = rough << _ROUGH_SHIFT
        for signal, code, phase, lock, strength in cells if cells[0] <= cells[-1] else cells[::-1]:
            cell_mask |= places[signal]
            fine_code, fine_phase = code - origin + 16 >> 5, phase - origin
            codes.append(fine_code if _NO_CODE < fine_code < -_NO_CODE else _NO_CODE)
            phases.append(fine_phase if _NO_PHASE < fine_phase < -_NO_PHASE else _NO_PHASE)
            locks.append(lock)
            strengths.append(strength)

    subjects = [subject for subject, _ in rows]
    system, skew = subjects[0].system, subjects[0].skew
    whole = [r >> 10 if 0 <= r >> 10 < 255 else msm.INVALID_WHOLE_MS for r in roughs]
    fractions = [rough & 1023 for rough in roughs]
    ranges = [*codes, *phases, *locks, *[0] * len(codes)]
    if any(subject.ambiguous for subject in subjects):
        kind, values = 3, [*fractions, *ranges]
    elif system == GLONASS and any(subject.channel != NO_CHANNEL for subject in subjects):
        channels = [subject.channel for subject in subjects]
        no_rates = [msm.invalid(msm.ROUGH_RATE)] * len(rows)
        kind, values = 5, [*whole, *channels, *fractions, *no_rates, *ranges, *strengths]
        values += [msm.invalid(msm.RATE)] * len(codes)
    else:
        kind, values = 4, [*whole, *fractions, *ranges, *strengths]
    stamp = (time + LEADS_MS[system] + 1000 * skew) % WEEK_MS
    if system == GLONASS:
        stamp = stamp // DAY_MS << 27 | stamp % DAY_MS
    number = numbers.MSM_BASE[SYSTEMS[system]] + kind
    signal_mask = sum(1 << 32 - signal for signal in signals)
    head = number, station, stamp, more, _FLAGS, satellite_mask, signal_mask, cell_mask
    return msm.assemble(head, values)
