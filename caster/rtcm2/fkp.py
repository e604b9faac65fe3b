"""Type 59-FKP: how each GPS satellite's error grows with the distance from the base.

The layout and the formulas are those of Wübbena and Bagge, "RTCM Message Type 59-FKP for
transmission of FKP", version 1.0.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from caster.bits import BitReader, BitWriter, layout_width, signed, unsigned, wrap_signed
from caster.errors import DataError, UsageError
from caster.rtcm2.content import filled
from caster.rtcm2.message import Message
from caster.rtcm2.parity import DATA_BITS

NUMBER = 59
SATELLITES_PER_MESSAGE = 12
DATA_SETS = 4

_INSTITUTION = b"AdV"
_SUB_ID = 5
_HEAD = (unsigned("sub_id", 5), unsigned("reserved", 1), unsigned("data_set", 2))
MASK_BITS = 32
_BLOCK = (
    unsigned("iod", 8),
    unsigned("reserved", 4),
    unsigned("coarse_geometric", 1),
    unsigned("coarse_ionospheric", 1),
    signed("north_geometric", 10),
    signed("north_ionospheric", 11),
    signed("east_geometric", 10),
    signed("east_ionospheric", 11),
)
_GEOMETRIC_BITS, _IONOSPHERIC_BITS = 10, 11
_STEP_PPM = (0.01, 0.04)  # fine and coarse


class Gradient(NamedTuple):
    """Parts per million of the distance from the base."""

    north: float
    east: float


class Parameters(NamedTuple):
    """One satellite's block, in the steps that its two scale bits choose."""

    iod: int
    coarse_geometric: int
    coarse_ionospheric: int
    north_geometric: int
    north_ionospheric: int
    east_geometric: int
    east_ionospheric: int

    @classmethod
    def from_ppm(cls, iod: int, geometric: Gradient, ionospheric: Gradient) -> "Parameters":
        """Each pair in the finer scale that holds it. A `UsageError` if neither does."""
        coarse_0, north_0, east_0 = _quantise(geometric, _GEOMETRIC_BITS)
        coarse_i, north_i, east_i = _quantise(ionospheric, _IONOSPHERIC_BITS)
        return cls(iod, coarse_0, coarse_i, north_0, north_i, east_0, east_i)

    @property
    def geometric(self) -> Gradient:
        step = _STEP_PPM[self.coarse_geometric]
        return Gradient(step * self.north_geometric, step * self.east_geometric)

    @property
    def ionospheric(self) -> Gradient:
        # Table 2 names SL0 as the scale of EI, but the text gives SLI to the whole dispersive part.
        step = _STEP_PPM[self.coarse_ionospheric]
        return Gradient(step * self.north_ionospheric, step * self.east_ionospheric)


@dataclass(frozen=True, slots=True)
class Fkp:
    """A data set, or the part of it that one message holds."""

    station: int
    z_count: int
    health: int
    data_set: int  # counts up, modulo 4
    satellites: Mapping[int, Parameters]  # by PRN


def is_fkp(message: Message) -> bool:
    """Type 59 is anybody's; this tells the AdV's area parameters from the rest."""
    data = message.data
    return message.number == NUMBER and data[:3] == _INSTITUTION and _sub_id(data) == _SUB_ID


def parse(message: Message) -> Fkp:
    if not is_fkp(message):
        raise DataError("not a type 59-FKP message")
    reader = BitReader(message.data[len(_INSTITUTION) :])
    data_set = reader.fields(_HEAD)["data_set"]
    mask = reader.unsigned(MASK_BITS)
    if not 0 <= reader.remaining - mask.bit_count() * layout_width(_BLOCK) < DATA_BITS:
        raise DataError(f"{message.words} words do not hold FKP for {mask.bit_count()} satellites")
    satellites = {}
    for prn in prns_of(mask):
        block = reader.fields(_BLOCK)
        del block["reserved"]
        satellites[prn] = Parameters(**block)
    return Fkp(message.station, message.z_count, message.health, data_set, satellites)


def mask_of(prns: Iterable[int]) -> int:
    return sum(1 << (prn - 1) for prn in prns)


def prns_of(mask: int) -> list[int]:
    return [prn for prn in range(1, MASK_BITS + 1) if mask >> (prn - 1) & 1]


def build(fkp: Fkp) -> list[Message]:
    """One message for every twelve satellites, all with the same Z-count and data set."""
    prns = sorted(fkp.satellites)
    if prns and not 1 <= prns[0] <= prns[-1] <= MASK_BITS:
        raise UsageError(f"FKP are for PRN 1 to {MASK_BITS}, not {prns}")
    starts = range(0, max(len(prns), 1), SATELLITES_PER_MESSAGE)
    return [_build_part(fkp, prns[start : start + SATELLITES_PER_MESSAGE]) for start in starts]


def _build_part(fkp: Fkp, prns: list[int]) -> Message:
    writer = BitWriter()
    writer.octets(_INSTITUTION)
    writer.fields(_HEAD, {"sub_id": _SUB_ID, "reserved": 0, "data_set": fkp.data_set})
    writer.unsigned(mask_of(prns), MASK_BITS)
    for prn in prns:
        writer.fields(_BLOCK, {"reserved": 0, **fkp.satellites[prn]._asdict()})
    return Message(NUMBER, fkp.station, fkp.z_count, fkp.health, filled(writer))


def _sub_id(data: bytes) -> int | None:
    return data[3] >> 3 if len(data) > len(_INSTITUTION) else None


def _quantise(gradient: Gradient, width: int) -> tuple[int, int, int]:
    if all(map(math.isfinite, gradient)):
        for coarse, step in enumerate(_STEP_PPM):
            north, east = round(gradient.north / step), round(gradient.east / step)
            if all(wrap_signed(abs(steps), width) == abs(steps) for steps in (north, east)):
                return coarse, north, east
    raise UsageError(f"{gradient} is too steep for type 59-FKP; leave the satellite out")
