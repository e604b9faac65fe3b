"""Message 1230: how a receiver's GLONASS code and phase differ."""

from typing import NamedTuple

from caster.bits import BitReader, BitWriter
from caster.rtcm3 import numbers
from caster.rtcm3.frame import Frame

_CODES = ("1C", "1P", "2C", "2P")
_UNIT = 0.02  # m
_INVALID = -(1 << 15)


class Biases(NamedTuple):
    aligned: bool  # DF421: the observations have been corrected by these
    metres: dict[str, float]  # DF423 to DF426, by signal code


def parse(frame: Frame) -> Biases:
    reader = BitReader(frame.payload)
    reader.unsigned(24)
    aligned, _reserved = reader.flag(), reader.unsigned(3)
    present = [code for code in _CODES if reader.flag()]
    steps = {code: reader.signed(16) for code in present}
    return Biases(aligned, {code: n * _UNIT for code, n in steps.items() if n != _INVALID})


def build(station: int, biases: Biases) -> Frame:
    writer = BitWriter()
    writer.unsigned(numbers.GLONASS_BIASES, 12)
    writer.unsigned(station, 12)
    writer.unsigned(biases.aligned << 3, 4)
    for code in _CODES:
        writer.flag(code in biases.metres)
    for steps in (round(biases.metres[code] / _UNIT) for code in _CODES if code in biases.metres):
        writer.signed(steps if abs(steps) < -_INVALID else _INVALID, 16)
    return Frame.build(writer.to_bytes())
