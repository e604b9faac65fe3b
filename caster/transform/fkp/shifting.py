"""Adds errors to the GPS L1 and L2 observations in a message, and leaves all else as it is."""

from collections.abc import Callable
from typing import NamedTuple

from caster import rtcm2, rtcm3
from caster.bits import Field, wrap_signed
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import System
from caster.rtcm2.message import PHASE_CORRECTIONS, PHASES, PSEUDORANGES, RTK_TYPES
from caster.rtcm2.observations import RANGE_UNIT, STEPS_PER_CYCLE, band_of, prn_of
from caster.rtcm3 import legacy, msm, numbers, signals
from caster.stream import Message
from caster.transform.fkp.model import DISPERSION, Errors

_LAST_GPS_ID = 32  # higher ones in 1001 to 1004 are SBAS
_COARSE = 16  # fine steps in a coarse one, in type 21
_NO_CORRECTION = -(1 << 15)
_RTCM2_PHASE_STEPS = {  # m
    band: SPEED_OF_LIGHT / carrier / STEPS_PER_CYCLE
    for band in DISPERSION
    if (carrier := frequency(System.GPS, band))
}


class Shift(NamedTuple):
    """What happens to one satellite in one epoch."""

    errors: Errors
    breaks: int  # how often the errors have jumped, which is to show as a loss of lock
    steady_ms: int | None  # since they last did


ShiftOf = Callable[[int], Shift]  # by PRN


def is_shiftable(message: Message) -> bool:
    if isinstance(message, rtcm3.Frame):
        return numbers.OBSERVATIONS.get(message.number) is System.GPS
    stamp = message.stamp
    return message.number in RTK_TYPES and stamp is not None and stamp.system is System.GPS


def shifted(message: Message, shift_of: ShiftOf) -> Message:
    if not isinstance(message, rtcm3.Frame):
        return _shifted_rtcm2(message, shift_of)
    if message.number in numbers.MSM:
        return _shifted_msm(message, shift_of)
    return _shifted_legacy(message, shift_of)


def _shifted_rtcm2(message: rtcm2.Message, shift_of: ShiftOf) -> rtcm2.Message:
    content = rtcm2.parse(message)
    band = band_of(content)
    if band is None:
        return message
    for item in content.items:
        if item["glonass"]:
            continue
        errors, breaks, _ = shift_of(prn_of(item["satellite"]))
        if content.number in (PHASES, PHASE_CORRECTIONS):
            # Type 18 counts the phase against the range, and a correction is geometry less range.
            name, bits = ("phase", 32) if content.number == PHASES else ("correction", 24)
            steps = round(errors.phase(band) / _RTCM2_PHASE_STEPS[band])
            moved = wrap_signed(item[name] - steps, bits)
            # Receivers expect a phase count to roll over, but not a correction.
            breaks += name == "correction" and moved != item[name] - steps
            item[name] = moved
            item["continuity_losses"] = (item["continuity_losses"] + breaks) % 32
        elif content.number != PSEUDORANGES:
            _shift_range_correction(item, errors.code(band) / RANGE_UNIT)
        elif item["pseudorange"]:
            steps = round(errors.code(band) / RANGE_UNIT)
            item["pseudorange"] = max(0, min(item["pseudorange"] + steps, 0xFFFFFFFF))
    return rtcm2.build(content)


def _shift_range_correction(item: dict[str, int], fine_steps: float) -> None:
    if item["correction"] == _NO_CORRECTION:
        return
    wanted = item["correction"] * (_COARSE if item["coarse"] else 1) - fine_steps
    item["coarse"] |= abs(round(wanted)) >= -_NO_CORRECTION
    steps = round(wanted / (_COARSE if item["coarse"] else 1))
    item["correction"] = _moved(0, steps, _NO_CORRECTION)


def _shifted_msm(frame: rtcm3.Frame, shift_of: ShiftOf) -> rtcm3.Frame:
    message = msm.parse(frame)
    columns, prns, fine = message.columns, message.satellite_ids, message.kind >= 6
    code, code_step = (msm.FINE_CODE, 2**-29) if fine else (msm.CODE, 2**-24)
    phase, phase_step = (msm.FINE_PHASE, 2**-31) if fine else (msm.PHASE, 2**-29)
    lock_indicator = signals.fine_lock_indicator if fine else signals.lock_indicator

    def move(field: Field, cell: int, steps: float) -> None:
        if column := columns.get(field.name):
            column[cell] = _moved(column[cell], round(steps), msm.invalid(field))

    for cell, (index, signal) in enumerate(message.cells):
        band = signals.SIGNAL_CODES[System.GPS].get(signal, "")[:1]
        if band not in DISPERSION:
            continue
        errors, _, steady_ms = shift_of(prns[index])
        move(code, cell, errors.code(band) / METRES_PER_MS / code_step)
        move(phase, cell, errors.phase(band) / METRES_PER_MS / phase_step)
        if steady_ms is not None and "lock" in columns:
            columns["lock"][cell] = min(columns["lock"][cell], lock_indicator(steady_ms))
    return rtcm3.Frame.build(msm.build(message).payload, frame.reserved)


def _shifted_legacy(frame: rtcm3.Frame, shift_of: ShiftOf) -> rtcm3.Frame:
    message = legacy.parse(frame)
    for row in message.satellites:
        if not 1 <= row["satellite"] <= _LAST_GPS_ID:
            continue
        errors, _, steady_ms = shift_of(row["satellite"])
        # The other three are written against the L1 code, so they make up for its rounding.
        code = _moved_l1_code(row["l1_code"], round(errors.code("1") / legacy.CODE_UNIT))
        origin, row["l1_code"] = (code - row["l1_code"]) * legacy.CODE_UNIT, code
        for name, error, step, invalid in (
            ("l1_phase", errors.phase("1"), legacy.PHASE_UNIT, legacy.INVALID_PHASE),
            ("l2_phase", errors.phase("2"), legacy.PHASE_UNIT, legacy.INVALID_PHASE),
            ("l2_code", errors.code("2"), legacy.CODE_UNIT, legacy.INVALID_L2_CODE),
        ):
            if name in row:
                row[name] = _moved(row[name], round((error - origin) / step), invalid)
        for name in row.keys() & {"l1_lock", "l2_lock"}:
            if steady_ms is not None:
                row[name] = min(row[name], legacy.lock_indicator(steady_ms))
    return rtcm3.Frame.build(legacy.build(message).payload, frame.reserved)


def _moved_l1_code(code: int, steps: int) -> int:
    """The mark for no value lies among the valid ones: it must neither be left nor be hit."""
    if code == legacy.INVALID_L1_CODE:
        return code
    moved = max(0, min(code + steps, 0xFFFFFF))
    return moved + 1 if moved == legacy.INVALID_L1_CODE else moved


def _moved(value: int, steps: int, invalid: int) -> int:
    """In a signed field whose lowest number means no value, and so does an overflow."""
    return value + steps if value != invalid and abs(value + steps) < -invalid else invalid
