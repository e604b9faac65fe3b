"""The data words of the types that are read, line by line as in chapter 4 of RTCM 10402.3.

All other types are carried as they are.
Comments give the unit of a field's lowest bit. A `satellite` of 0 stands for 32.
"""

from typing import NamedTuple

from caster.bits import Field, signed, unsigned

Group = tuple[Field, ...]


class Format(NamedTuple):
    head: Group = ()
    optional: tuple[Group, ...] = ()  # a message may end before any of these
    item: Group = ()  # repeated for as long as there is room


_POSITION = Format((signed("x", 32), signed("y", 32), signed("z", 32)))  # 0.01 m; table 4-8

_TIME_OF_WEEK = Format(  # table 4-15
    head=(unsigned("week", 10), unsigned("hour", 8), unsigned("leap_seconds", 6))
)

_EPHEMERIS = Format(  # table 4-17; the units are those of the GPS navigation message
    head=(
        unsigned("week", 10), signed("idot", 14),
        unsigned("iode", 8), unsigned("toc", 16),
        signed("af1", 16), signed("af2", 8),
        signed("crs", 16), signed("delta_n", 16), signed("cuc", 16),
        unsigned("e", 32), signed("cus", 16),
        unsigned("sqrt_a", 32), unsigned("toe", 16),
        signed("omega0", 32), signed("cic", 16),
        signed("i0", 32), signed("cis", 16),
        signed("omega", 32), signed("crc", 16),
        signed("omega_dot", 24),
        signed("m0", 32), unsigned("iodc", 10), signed("af0", 22),
        unsigned("satellite", 5), unsigned("fill", 3),
        signed("tgd", 8), unsigned("l2_code", 2), unsigned("accuracy", 4),
        unsigned("health", 6), unsigned("l2_p_data", 1),
    )
)  # fmt: skip
# Where `caster.gnss.orbit` and message 1019 call one of these fields something else.
EPHEMERIS_NAMES = {
    "issue": "iode",
    "clock_issue": "iodc",
    "l2_codes": "l2_code",
    "l2p_off": "l2_p_data",
}

# The frequency is 0 for L1 and 2 for L2. The time, in microseconds, is added to the Z-count's.
_PHASE_HEAD = (unsigned("frequency", 2), unsigned("reserved", 2), unsigned("time", 20))
_RANGE_HEAD = (unsigned("frequency", 2), unsigned("smoothing", 2), unsigned("time", 20))
RTK_SIGNAL = (
    unsigned("more", 1),
    unsigned("p_code", 1),
    unsigned("glonass", 1),
    unsigned("satellite", 5),
)
_PHASE_STATUS = (unsigned("quality", 3), unsigned("continuity_losses", 5))
_PHASES = Format(  # table 4-19
    head=_PHASE_HEAD,
    item=(*RTK_SIGNAL, *_PHASE_STATUS, signed("phase", 32)),  # 1/256 cycle, falling as range grows
)
_PSEUDORANGES = Format(  # table 4-21
    head=_RANGE_HEAD,
    item=(
        *RTK_SIGNAL,
        unsigned("quality", 4),
        unsigned("multipath", 4),
        unsigned("pseudorange", 32),  # 0.02 m
    ),
)
_PHASE_CORRECTIONS = Format(  # table 4-25
    head=_PHASE_HEAD,
    item=(*RTK_SIGNAL, *_PHASE_STATUS, unsigned("iod", 8), signed("correction", 24)),  # 1/256 cycle
)
_RANGE_CORRECTIONS = Format(  # table 4-27
    head=_RANGE_HEAD,
    item=(
        *RTK_SIGNAL,
        unsigned("coarse_rate", 1),
        unsigned("quality", 3),
        unsigned("coarse", 1),
        unsigned("multipath", 3),
        unsigned("iod", 8),
        signed("correction", 16),  # 0.02 m, or 0.32 m if coarse
        signed("rate", 8),  # 0.002 m/s, or 0.032 m/s if coarse_rate
    ),
)

_FINE_POSITION = Format(  # table 4-31
    head=(signed("dx", 8), signed("dy", 8), signed("dz", 8)),  # 1/256 cm
    optional=(
        (
            unsigned("reserved", 2),
            unsigned("glonass", 1),
            unsigned("antenna_type_follows", 1),
            unsigned("reference_point_follows", 1),
            unsigned("no_height", 1),
            unsigned("height", 18),  # 1/256 cm
        ),
        (signed("l2_dx", 8), signed("l2_dy", 8), signed("l2_dz", 8)),  # 1/16 cm
    ),
)

_REFERENCE_POINT = Format(  # table 4-33; 0.1 mm
    head=(
        signed("x", 38), unsigned("reserved_x", 2),
        signed("y", 38), unsigned("reserved_y", 2),
        signed("z", 38), unsigned("glonass", 1), unsigned("has_height", 1),
    ),
    optional=((unsigned("height", 18), unsigned("reserved", 6)),),
)  # fmt: skip

FORMATS = {
    3: _POSITION,
    14: _TIME_OF_WEEK,
    17: _EPHEMERIS,
    18: _PHASES,
    19: _PSEUDORANGES,
    20: _PHASE_CORRECTIONS,
    21: _RANGE_CORRECTIONS,
    22: _FINE_POSITION,
    24: _REFERENCE_POINT,
    32: _POSITION,
}

# Type 23 (table 4-32) gives the length of each of its two texts, so it fits no `Format`.
ANTENNA_TYPE = 23
