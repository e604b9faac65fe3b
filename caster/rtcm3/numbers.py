"""What each message number stands for, as far as its header goes."""

from caster.gnss.system import System

MSM_BASE = {
    System.GPS: 1070,
    System.GLONASS: 1080,
    System.GALILEO: 1090,
    System.SBAS: 1100,
    System.QZSS: 1110,
    System.BEIDOU: 1120,
    System.NAVIC: 1130,
}
MSM = {base + kind: system for system, base in MSM_BASE.items() for kind in range(1, 8)}

LEGACY = dict.fromkeys(range(1001, 1005), System.GPS) | dict.fromkeys(
    range(1009, 1013), System.GLONASS
)
OBSERVATIONS = MSM | LEGACY

EPHEMERIDES = {
    1019: System.GPS,
    1020: System.GLONASS,
    1041: System.NAVIC,
    1042: System.BEIDOU,
    1043: System.SBAS,
    1044: System.QZSS,
    1045: System.GALILEO,
    1046: System.GALILEO,
}

GPS_EPHEMERIS, GLONASS_EPHEMERIS = 1019, 1020
GLONASS_BIASES = 1230
POSITIONS = frozenset({1005, 1006})
DESCRIPTORS = frozenset({1007, 1008, 1033, GLONASS_BIASES})
PROPRIETARY = range(4001, 4096)
UBLOX_MOVING_BASE = 4072  # holds the position, in place of 1005

IGS_SSR = 4076
VTEC = 1264
_SSR_FIRST = {
    System.GPS: 1057,
    System.GLONASS: 1063,
    System.GALILEO: 1240,
    System.QZSS: 1246,
    System.SBAS: 1252,
    System.BEIDOU: 1258,
}
# Six messages for each system, then the drafts: VTEC, in GPS time, and the phase biases.
RTCM_SSR = (
    {first + offset: system for system, first in _SSR_FIRST.items() for offset in range(6)}
    | {VTEC: System.GPS}
    | dict(enumerate(_SSR_FIRST, start=1265))
)
SSR_CODE_BIASES = frozenset(first + 2 for first in _SSR_FIRST.values())

# The bit at which the reference station id begins; in a network's messages, that of its master.
STATION_AT = {
    **dict.fromkeys((*OBSERVATIONS, *POSITIONS, *DESCRIPTORS, 1013, 1029, 1032, 1034, 1035), 12),
    **dict.fromkeys((1014, 1031), 29),
    **dict.fromkeys((1030, 1303, 1304, 1305), 32),
    **dict.fromkeys((1037, 1038, 1039), 45),
    **dict.fromkeys((1015, 1016, 1017), 48),
}
