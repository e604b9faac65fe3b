"""The layouts of IGS SSR (message 4076, version 1.00) and of RTCM SSR, under common names.

Every message is a header and some blocks, one for each satellite or ionospheric layer. A block
may end in parts, one for each signal or coefficient. The field numbers are those of IGS SSR.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from caster.bits import Field, signed, unsigned
from caster.gnss.system import System
from caster.rtcm3 import numbers

Dialect = Literal["igs", "rtcm"]


class Kind(StrEnum):
    """In the order of IGM01 to IGM07, then IM201."""

    ORBIT = "orbit"
    CLOCK = "clock"
    COMBINED = "orbit and clock"
    HIGH_RATE_CLOCK = "high-rate clock"
    CODE_BIAS = "code bias"
    PHASE_BIAS = "phase bias"
    URA = "accuracy"
    VTEC = "VTEC"


ORBIT_KINDS = frozenset({Kind.ORBIT, Kind.COMBINED})
CLOCK_KINDS = frozenset({Kind.CLOCK, Kind.COMBINED})
BIAS_KINDS = frozenset({Kind.CODE_BIAS, Kind.PHASE_BIAS})

# In the order of RTCM's message numbers.
SYSTEMS = (System.GPS, System.GLONASS, System.GALILEO, System.QZSS, System.SBAS, System.BEIDOU)

# IDF004, in seconds.
UPDATE_INTERVALS = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)

# What one count is worth, in metres, seconds, semicircles and TEC units.
UNITS = {
    "radial": 1e-4,
    "along": 4e-4,
    "cross": 4e-4,
    "radial_rate": 1e-6,
    "along_rate": 4e-6,
    "cross_rate": 4e-6,
    "c0": 1e-4,
    "c1": 1e-6,
    "c2": 2e-8,
    "high_rate": 1e-4,
    "code_bias": 0.01,
    "phase_bias": 1e-4,
    "yaw": 1 / 256,
    "yaw_rate": 1 / 8192,
    "quality": 0.05,
    "height": 10_000.0,
    "coefficient": 0.005,
}


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    """One message type. `count` and `parts`, which only say how much follows, are derived."""

    dialect: Dialect
    system: System  # GPS for VTEC, whose epoch is in GPS time
    kind: Kind
    number: int
    subtype: int | None
    header: tuple[Field, ...]  # from the field after the message number
    block: tuple[Field, ...]
    part: tuple[Field, ...]

    def __repr__(self) -> str:
        return f"{self.number}" if self.subtype is None else f"{self.number}_{self.subtype:03d}"


_ORBIT = (
    signed("radial", 22),  # IDF013
    signed("along", 20),  # IDF014
    signed("cross", 20),  # IDF015
    signed("radial_rate", 21),  # IDF016
    signed("along_rate", 19),  # IDF017
    signed("cross_rate", 19),  # IDF018
)
_CLOCK = (signed("c0", 22), signed("c1", 21), signed("c2", 27))  # IDF019 to IDF021
_PARTS = unsigned("parts", 5)  # IDF023
_SIGNAL = unsigned("signal", 5)  # IDF024

# What follows the satellite's number and, for orbits, its issue of data.
_BLOCKS = {
    Kind.ORBIT: _ORBIT,
    Kind.CLOCK: _CLOCK,
    Kind.COMBINED: (*_ORBIT, *_CLOCK),
    Kind.HIGH_RATE_CLOCK: (signed("high_rate", 22),),  # IDF022
    Kind.CODE_BIAS: (_PARTS,),
    Kind.PHASE_BIAS: (_PARTS, unsigned("yaw", 9), signed("yaw_rate", 8)),  # IDF026, IDF027
    Kind.URA: (unsigned("ura", 6),),  # IDF034
}
# IDF036 to IDF038; the last two are one less than the degree and the order.
_LAYER = (unsigned("height", 8), unsigned("degree", 4), unsigned("order", 4))

_PART = {
    Kind.CODE_BIAS: (_SIGNAL, signed("code_bias", 14)),  # IDF025
    Kind.PHASE_BIAS: (
        _SIGNAL,
        unsigned("integer", 1),  # IDF029
        unsigned("wide_lane", 2),  # IDF030
        unsigned("discontinuity", 4),  # IDF031
        signed("phase_bias", 20),  # IDF028
    ),
    Kind.VTEC: (signed("coefficient", 16),),  # IDF039, then IDF040
}

_ISSUE = (unsigned("issue", 8),)  # IDF012
_RTCM_ISSUES = {
    System.GALILEO: (unsigned("issue", 10),),  # DF459
    System.SBAS: (unsigned("t0_modulo", 9), unsigned("issue", 24)),  # DF468, DF469
    System.BEIDOU: (unsigned("toe_modulo", 10), unsigned("issue", 8)),  # DF470, DF471
}
_RTCM_SATELLITE_WIDTHS = {System.GLONASS: 5, System.QZSS: 4}
_RTCM_KINDS = (
    Kind.ORBIT,
    Kind.CLOCK,
    Kind.CODE_BIAS,
    Kind.COMBINED,
    Kind.URA,
    Kind.HIGH_RATE_CLOCK,
    Kind.PHASE_BIAS,
)
_IGS_VTEC = 201
_IGS_BASES = {
    System.GPS: 20,
    System.GLONASS: 40,
    System.GALILEO: 60,
    System.QZSS: 80,
    System.BEIDOU: 100,
    System.SBAS: 120,
}


def _header(dialect: Dialect, system: System, kind: Kind, count_width: int) -> tuple[Field, ...]:
    igs = dialect == "igs"
    regional = (unsigned("regional", 1),) if kind in ORBIT_KINDS else ()  # IDF006
    fields = (
        *((unsigned("version", 3), unsigned("subtype", 8)) if igs else ()),  # IDF001, IDF002
        unsigned("epoch", 17 if system is System.GLONASS and not igs else 20),  # IDF003
        unsigned("interval", 4),  # IDF004
        unsigned("more", 1),  # IDF005
        *(() if igs else regional),
        unsigned("iod_ssr", 4),  # IDF007
        unsigned("provider", 16),  # IDF008
        unsigned("solution", 4),  # IDF009
        *(regional if igs else ()),
    )
    if kind is Kind.VTEC:
        return (*fields, unsigned("quality", 9), unsigned("count", 2))  # IDF041, IDF035
    if kind is Kind.PHASE_BIAS:
        fields += (unsigned("dispersive", 1), unsigned("melbourne_wubbena", 1))  # IDF032, IDF033
    return (*fields, unsigned("count", count_width))  # IDF010


def _block(dialect: Dialect, system: System, kind: Kind) -> tuple[Field, ...]:
    if kind is Kind.VTEC:
        return _LAYER
    width = _RTCM_SATELLITE_WIDTHS.get(system, 6) if dialect == "rtcm" else 6
    issue = _RTCM_ISSUES.get(system, _ISSUE) if dialect == "rtcm" else _ISSUE
    return (unsigned("satellite", width), *(issue if kind in ORBIT_KINDS else ()), *_BLOCKS[kind])


def _layout(dialect: Dialect, system: System, kind: Kind, count_width: int = 6) -> Layout:
    subtype = None
    if dialect == "igs":
        number = numbers.IGS_SSR
        subtype = _IGS_VTEC if kind is Kind.VTEC else _IGS_BASES[system] + 1 + [*Kind].index(kind)
    elif kind is Kind.VTEC:
        number = numbers.VTEC
    else:
        own = [n for n, owner in numbers.RTCM_SSR.items() if owner is system and n != numbers.VTEC]
        number = own[_RTCM_KINDS.index(kind)]
    header, block = _header(dialect, system, kind, count_width), _block(dialect, system, kind)
    return Layout(dialect, system, kind, number, subtype, header, block, _PART.get(kind, ()))


_SATELLITE_KINDS = tuple(kind for kind in Kind if kind is not Kind.VTEC)
_TYPES = (
    *((system, kind) for system in SYSTEMS for kind in _SATELLITE_KINDS),
    (System.GPS, Kind.VTEC),
)
_DIALECTS: tuple[Dialect, ...] = ("rtcm", "igs")

LAYOUTS = {
    (dialect, system, kind): _layout(dialect, system, kind)
    for dialect in _DIALECTS
    for system, kind in _TYPES
}

# An early draft that JAXA and RTKLIB follow has four bits for the count. A frame's length tells the
# two apart.
QZSS_DRAFT_LAYOUTS: dict[Kind, Layout] = {
    kind: _layout("rtcm", System.QZSS, kind, count_width=4) for kind in _SATELLITE_KINDS
}
ALL_LAYOUTS = (*LAYOUTS.values(), *QZSS_DRAFT_LAYOUTS.values())
