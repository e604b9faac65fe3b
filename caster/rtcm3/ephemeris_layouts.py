"""The layouts of the ephemeris messages, from the satellite's number on.

A field with a unit is a physical quantity: its value times the unit is in metres, seconds or
radians. Fields that `caster.gnss.orbit` knows have the same names there.
"""

import math
from typing import NamedTuple

from caster.bits import Field, sign_magnitude, signed, unsigned


class Line(NamedTuple):
    field: Field
    unit: float | None = None


def _count(name: str, width: int) -> Line:
    return Line(unsigned(name, width))


def _value(name: str, width: int, power: int) -> Line:
    return Line(signed(name, width), 2.0**power)


def _angle(name: str, width: int = 32, power: int = -31) -> Line:
    return Line(signed(name, width), math.pi * 2.0**power)


def _time(name: str, width: int, seconds: int) -> Line:
    return Line(unsigned(name, width), seconds)


def _glonass(name: str, width: int, power: int, unit: float = 1.0) -> Line:
    return Line(sign_magnitude(name, width), unit * 2.0**power)


_ECCENTRICITY = Line(unsigned("e", 32), 2.0**-33)
_SQRT_A = Line(unsigned("sqrt_a", 32), 2.0**-19)
_IDOT = _angle("idot", 14, -43)


def _orbit(toe: Line, width: int = 16, radius: int = -5, angle: int = -29) -> tuple[Line, ...]:
    """The run of elements that all but NavIC share; BeiDou's harmonic terms are finer."""
    return (
        _value("crs", width, radius),
        _angle("delta_n", 16, -43),
        _angle("m0"),
        _value("cuc", width, angle),
        _ECCENTRICITY,
        _value("cus", width, angle),
        _SQRT_A,
        toe,
        _value("cic", width, angle),
        _angle("omega0"),
        _value("cis", width, angle),
        _angle("i0"),
        _value("crc", width, radius),
        _angle("omega"),
        _angle("omega_dot", 24, -43),
    )


_GPS_CLOCK = (
    _time("toc", 16, 16),
    _value("af2", 8, -55),
    _value("af1", 16, -43),
    _value("af0", 22, -31),
)

_GPS = (
    _count("satellite", 6),  # DF009
    _count("week", 10),  # DF076
    _count("accuracy", 4),  # DF077
    _count("l2_codes", 2),  # DF078
    _IDOT,  # DF079
    _count("issue", 8),  # DF071
    *_GPS_CLOCK,  # DF081 to DF084
    _count("clock_issue", 10),  # DF085
    *_orbit(_time("toe", 16, 16)),  # DF086 to DF100
    _value("tgd", 8, -31),  # DF101
    _count("health", 6),  # DF102
    _count("l2p_off", 1),  # DF103
    _count("long_fit", 1),  # DF137
)

_QZSS = (
    _count("satellite", 4),  # DF429
    *_GPS_CLOCK,  # DF430 to DF433
    _count("issue", 8),  # DF434
    *_orbit(_time("toe", 16, 16)),  # DF435 to DF449
    _IDOT,  # DF450
    _count("l2_codes", 2),  # DF451
    _count("week", 10),  # DF452
    _count("accuracy", 4),  # DF453
    _count("health", 6),  # DF454
    _value("tgd", 8, -31),  # DF455
    _count("clock_issue", 10),  # DF456
    _count("long_fit", 1),  # DF457
)

_GALILEO = (
    _count("satellite", 6),  # DF252
    _count("week", 12),  # DF289
    _count("issue", 10),  # DF290
    _count("accuracy", 8),  # DF291 or DF286
    _IDOT,  # DF292
    _time("toc", 14, 60),  # DF293
    _value("af2", 6, -59),  # DF294
    _value("af1", 21, -46),  # DF295
    _value("af0", 31, -34),  # DF296
    *_orbit(_time("toe", 14, 60)),  # DF297 to DF311
    _value("tgd", 10, -32),  # DF312
)

_GALILEO_FNAV = (
    *_GALILEO,
    _count("e5a_health", 2),  # DF314
    _count("e5a_invalid", 1),  # DF315
    _count("reserved", 7),
)

_GALILEO_INAV = (
    *_GALILEO,
    _value("tgd2", 10, -32),  # DF313
    _count("e5b_health", 2),  # DF316
    _count("e5b_invalid", 1),  # DF317
    _count("e1_health", 2),  # DF287
    _count("e1_invalid", 1),  # DF288
    _count("reserved", 2),
)

_BEIDOU = (
    _count("satellite", 6),  # DF488
    _count("week", 13),  # DF489
    _count("accuracy", 4),  # DF490
    _IDOT,  # DF491
    _count("issue", 5),  # DF492
    _time("toc", 17, 8),  # DF493
    _value("af2", 11, -66),  # DF494
    _value("af1", 22, -50),  # DF495
    _value("af0", 24, -33),  # DF496
    _count("clock_issue", 5),  # DF497
    *_orbit(_time("toe", 17, 8), width=18, radius=-6, angle=-31),  # DF498 to DF512
    Line(signed("tgd", 10), 1e-10),  # DF513
    Line(signed("tgd2", 10), 1e-10),  # DF514
    _count("health", 1),  # DF515
)

_NAVIC = (
    _count("satellite", 6),  # DF516
    _count("week", 10),  # DF517
    _value("af0", 22, -31),  # DF518
    _value("af1", 16, -43),  # DF519
    _value("af2", 8, -55),  # DF520
    _count("accuracy", 4),  # DF521
    _time("toc", 16, 16),  # DF522
    _value("tgd", 8, -31),  # DF523
    _angle("delta_n", 22, -41),  # DF524
    _count("issue", 8),  # DF525
    _count("reserved", 10),  # DF526
    _count("health", 2),  # DF527 and DF528: L5, S
    *(_value(name, 15, -28) for name in ("cuc", "cus", "cic", "cis")),  # DF529 to DF532
    _value("crc", 15, -4),  # DF533
    _value("crs", 15, -4),  # DF534
    _IDOT,  # DF535
    _angle("m0"),  # DF536
    _time("toe", 16, 16),  # DF537
    _ECCENTRICITY,  # DF538
    _SQRT_A,  # DF539
    _angle("omega0"),  # DF540
    _angle("omega"),  # DF541
    _angle("omega_dot", 22, -41),  # DF542
    _angle("i0"),  # DF543
    _count("spare", 4),  # DF544 and DF545
)

_GLONASS = (
    _count("satellite", 6),  # DF038
    _count("channel", 5),  # DF040
    _count("almanac_health", 1),  # DF104
    _count("almanac_health_known", 1),  # DF105
    _count("p1", 2),  # DF106
    _count("tk", 12),  # DF107
    _count("health", 1),  # DF108
    _count("p2", 1),  # DF109
    _count("tb", 7),  # DF110
    *(
        line
        for axis in "xyz"  # DF111 to DF119
        for line in (
            _glonass(f"v{axis}", 24, -20, 1000),
            _glonass(axis, 27, -11, 1000),
            _glonass(f"a{axis}", 5, -30, 1000),
        )
    ),
    _count("p3", 1),  # DF120
    _glonass("gamma", 11, -40),  # DF121
    _count("p", 2),  # DF122
    _count("ln3", 1),  # DF123
    _glonass("tau", 22, -30),  # DF124
    _glonass("delta_tau", 5, -30),  # DF125
    _count("age_days", 5),  # DF126
    _count("p4", 1),  # DF127
    _count("ft", 4),  # DF128
    _count("day", 11),  # DF129: NT, from 1 in each four years
    _count("model", 2),  # DF130
    _count("additional", 1),  # DF131: whether the rest holds anything
    _count("almanac_day", 11),  # DF132
    _glonass("tau_c", 32, -31),  # DF133
    _count("four_years", 5),  # DF134: N4, from 1 in 1996
    _glonass("tau_gps", 22, -30),  # DF135
    _count("ln5", 1),  # DF136
    _count("reserved", 7),
)

LAYOUTS: dict[int, tuple[Line, ...]] = {
    1019: _GPS,
    1020: _GLONASS,
    1041: _NAVIC,
    1042: _BEIDOU,
    1044: _QZSS,
    1045: _GALILEO_FNAV,
    1046: _GALILEO_INAV,
}
