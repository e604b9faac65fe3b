"""The data words of each message type, line by line as in chapter 4 of RTCM 10402.3.

Comments give the unit of a field's lowest bit. A `satellite` of 0 stands for 32.
"""

from typing import NamedTuple

from caster.bits import Field, signed, unsigned


class Text(NamedTuple):
    """So many characters, with zeros after the last."""

    length: int
    character_width: int = 8

    @property
    def width(self) -> int:
        return self.length * self.character_width


Group = tuple[Field | Text, ...]


class Format(NamedTuple):
    head: Group = ()
    optional: tuple[Group, ...] = ()  # a message may end before any of these
    item: Group = ()  # repeated for as long as there is room


_CORRECTION = (
    unsigned("coarse", 1),
    unsigned("udre", 2),
    unsigned("satellite", 5),
    signed("correction", 16),  # 0.02 m, or 0.32 m if coarse
    signed("rate", 8),  # 0.002 m/s, or 0.032 m/s if coarse
)
_GPS_CORRECTIONS = Format(item=(*_CORRECTION, unsigned("iod", 8)))  # tables 4-4 and 4-7
_GLONASS_CORRECTIONS = Format(  # table 4-35
    item=(*_CORRECTION, unsigned("change", 1), unsigned("time_of_day", 7))  # 30 s
)

_POSITION = Format((signed("x", 32), signed("y", 32), signed("z", 32)))  # 0.01 m; table 4-8

_DATUM = Format(  # table 4-9
    head=(unsigned("system", 3), unsigned("global_datum", 1), unsigned("reserved", 4),
          Text(3), Text(2)),  # the datum and its subdivision
    optional=((signed("dx", 16), signed("dy", 16), signed("dz", 16)),),  # 0.1 m
)  # fmt: skip

_HEALTH_END = (
    unsigned("cn0", 5),  # 1 is 25 dB-Hz, 0 is not tracked
    unsigned("health_enable", 1),
    unsigned("new_navigation_data", 1),
    unsigned("loss_warning", 1),
    unsigned("time_to_unhealthy", 4),  # 5 min
    unsigned("reserved_end", 2),
)
_GPS_HEALTH = Format(  # table 4-10
    item=(unsigned("reserved", 1), unsigned("satellite", 5), unsigned("iod_link", 1),
          unsigned("data_health", 3), *_HEALTH_END)
)  # fmt: skip
_GLONASS_HEALTH = Format(  # table 4-39
    item=(unsigned("reserved", 1), unsigned("satellite", 5), unsigned("tb_link", 1),
          unsigned("data_health", 1), unsigned("reserved_middle", 2), *_HEALTH_END)
)  # fmt: skip

_PLACE = (signed("latitude", 16), signed("longitude", 16))  # 90° and 180° over 2^15
_BEACONS = Format(  # tables 4-11 and 4-40
    item=(
        *_PLACE,
        unsigned("range", 10),  # 1 km
        unsigned("frequency", 12),  # 100 Hz, from 190 kHz
        unsigned("health", 2),
        unsigned("station", 10),
        unsigned("bit_rate", 3),
        unsigned("fsk", 1),
        unsigned("synchronous", 1),
        unsigned("fec", 1),
    )
)
_EXTENDED_BEACONS = Format(  # table 4-34
    item=(
        *_PLACE,
        unsigned("station", 10),
        unsigned("frequency", 12),  # 100 Hz, from 190 kHz
        unsigned("status", 2),
        unsigned("second_station", 10),
        unsigned("bit_rate", 3),
        unsigned("local_datum", 1),
        unsigned("synchronous", 1),
        unsigned("fec", 1),
        unsigned("integrity_mode", 2),
        unsigned("constellations", 7),
        Text(9, 7),
    )
)
_PSEUDOLITES = Format(  # table 4-12
    item=(*_PLACE, unsigned("code", 6), unsigned("health", 2), Text(4, 7), unsigned("reserved", 4))
)

_TRANSMITTER = Format(  # table 4-14
    head=(
        unsigned("status_message", 1),
        unsigned("range_flag", 1),
        unsigned("reserved", 6),
        signed("latitude", 16),  # 0.01°
        signed("longitude", 16),  # 0.01°
        unsigned("range", 8),  # 4 km; 0 is 1024 km
    )
)

_TIME_OF_WEEK = Format(  # table 4-15
    head=(unsigned("week", 10), unsigned("hour", 8), unsigned("leap_seconds", 6))
)

_IONOSPHERE = Format(  # table 4-16
    item=(
        unsigned("reserved", 2),
        unsigned("glonass", 1),
        unsigned("satellite", 5),
        unsigned("delay", 14),  # 1 cm
        signed("rate", 14),  # 0.05 cm/min
    )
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

_TIME_OFFSET = Format(  # table 4-41
    head=(
        unsigned("first_system", 3),
        unsigned("second_system", 3),
        unsigned("reserved", 3),
        signed("seconds", 7),
        signed("fraction", 32),  # 2^-32 s
    )
)

FORMATS = {
    1: _GPS_CORRECTIONS,
    2: _GPS_CORRECTIONS,
    3: _POSITION,
    4: _DATUM,
    5: _GPS_HEALTH,
    6: Format(),
    7: _BEACONS,
    8: _PSEUDOLITES,
    9: _GPS_CORRECTIONS,
    13: _TRANSMITTER,
    14: _TIME_OF_WEEK,
    15: _IONOSPHERE,
    17: _EPHEMERIS,
    18: _PHASES,
    19: _PSEUDORANGES,
    20: _PHASE_CORRECTIONS,
    21: _RANGE_CORRECTIONS,
    22: _FINE_POSITION,
    24: _REFERENCE_POINT,
    27: _EXTENDED_BEACONS,
    31: _GLONASS_CORRECTIONS,
    32: _POSITION,
    33: _GLONASS_HEALTH,
    34: _GLONASS_CORRECTIONS,
    35: _BEACONS,
    37: _TIME_OFFSET,
}

# Types 16 and 36 are all text. Type 23 (table 4-32) gives the length of each of its two texts.
TEXT_TYPES = (16, 36)
ANTENNA_TYPE = 23
ANTENNA_HEAD = (unsigned("reserved", 1), unsigned("reference_point_follows", 1))
ANTENNA_SETUP = unsigned("setup", 8)
ANTENNA_SERIAL_HEAD = unsigned("reserved_serial", 3)
ANTENNA_TEXT_LENGTH = unsigned("length of text", 5)
