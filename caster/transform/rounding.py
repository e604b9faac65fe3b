"""The lean profile's rounding.

Each value goes to a fixed grid, so errors never add up, and the coder finds the grid's step.
"""

from dataclasses import replace

from caster import rtcm2, rtcm3
from caster.rtcm2.message import PSEUDORANGES
from caster.rtcm3 import legacy

# In MSM4's units. Half a step is 0.143 m of code, 0.56 mm of phase and 1.5 dB.
CODE_STEP = 16
PHASE_STEP = 2
STRENGTH_STEP = 3

# In the units of the older messages. Half a step is 0.14 m, 0.5 mm and 1.5 dB.
_OLD_CODE_STEP = 14
_OLD_PHASE_STEP = 2
_OLD_STRENGTH_STEP = 12
_OLD_TOP_STRENGTH = 255 // _OLD_STRENGTH_STEP * _OLD_STRENGTH_STEP
_PHASE_PER_CODE = round(legacy.CODE_UNIT / legacy.PHASE_UNIT)


def to_step(value: int, step: int) -> int:
    """The nearest multiple. Ties go to an even one, so that rounding has no bias."""
    count, rest = divmod(value, step)
    return (count + (2 * rest + (count & 1) > step)) * step


def _round_strength(value: int) -> int:
    # Zero means unknown, so a weak signal must not round to it.
    return min(to_step(value, _OLD_STRENGTH_STEP), _OLD_TOP_STRENGTH) or value


def _round_row(row: dict[str, int], code_limit: int) -> dict[str, int]:
    code = row["l1_code"]
    if code != legacy.INVALID_L1_CODE:
        code = to_step(code, _OLD_CODE_STEP)
    shift = row["l1_code"] - code  # the other ranges are written against the L1 code
    rounded = row | {"l1_code": code}
    for name, invalid, moved, step in (
        ("l1_phase", legacy.INVALID_PHASE, shift * _PHASE_PER_CODE, _OLD_PHASE_STEP),
        ("l2_phase", legacy.INVALID_PHASE, shift * _PHASE_PER_CODE, _OLD_PHASE_STEP),
        ("l2_code", legacy.INVALID_L2_CODE, shift, _OLD_CODE_STEP),
    ):
        if row.get(name, invalid) != invalid:
            rounded[name] = to_step(row[name] + moved, step)
            if abs(rounded[name]) >= -invalid:
                return row
    for name in ("l1_strength", "l2_strength"):
        if name in row:
            rounded[name] = _round_strength(row[name])
    return rounded if code < code_limit else row


def round_legacy(message: legacy.Legacy) -> rtcm3.Frame:
    """A satellite whose rounded values would not fit their fields stays exact."""
    width = next(f.width for f in legacy.SATELLITE_FIELDS[message.number] if f.name == "l1_code")
    rows = [_round_row(row, 1 << width) for row in message.satellites]
    return legacy.build(replace(message, satellites=rows, spare_bits=0, padding=b""))


def round_rtcm2(message: rtcm2.Message) -> rtcm2.Message:
    """Only the code is rounded: the phase's own step, 1/256 cycle, is as coarse as it may get."""
    if message.number != PSEUDORANGES:
        return message
    content = rtcm2.parse(message)
    for item in content.items:
        item["pseudorange"] = min(to_step(item["pseudorange"], _OLD_CODE_STEP), (1 << 32) - 1)
    return rtcm2.build(content)
