"""The id by which a record names its type of SSR message. It is part of the air format."""

from caster.gnss.system import System
from caster.ssr import Kind, Layout
from caster.ssr.layouts import LAYOUTS, QZSS_DRAFT_LAYOUTS, Dialect

# A type's id is that of its system's orbits plus that of its kind.
_ORBITS: dict[tuple[Dialect, System], int] = {
    ("rtcm", System.GPS): 0,
    ("rtcm", System.GLONASS): 7,
    ("rtcm", System.GALILEO): 14,
    ("rtcm", System.QZSS): 21,
    ("rtcm", System.SBAS): 28,
    ("rtcm", System.BEIDOU): 35,
    ("igs", System.GPS): 43,
    ("igs", System.GLONASS): 50,
    ("igs", System.GALILEO): 57,
    ("igs", System.QZSS): 64,
    ("igs", System.SBAS): 71,
    ("igs", System.BEIDOU): 78,
}
_QZSS_DRAFT_ORBITS = 86
_KINDS = {
    Kind.ORBIT: 0,
    Kind.CLOCK: 1,
    Kind.COMBINED: 2,
    Kind.HIGH_RATE_CLOCK: 3,
    Kind.CODE_BIAS: 4,
    Kind.PHASE_BIAS: 5,
    Kind.URA: 6,
}

TYPE_IDS: dict[Layout, int] = {
    **{
        LAYOUTS[dialect, system, kind]: orbits + later
        for (dialect, system), orbits in _ORBITS.items()
        for kind, later in _KINDS.items()
    },
    **{QZSS_DRAFT_LAYOUTS[kind]: _QZSS_DRAFT_ORBITS + later for kind, later in _KINDS.items()},
    LAYOUTS["rtcm", System.GPS, Kind.VTEC]: 42,
    LAYOUTS["igs", System.GPS, Kind.VTEC]: 85,
}
