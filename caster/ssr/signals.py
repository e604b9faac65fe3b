"""The signal and tracking mode identifiers of the bias messages, as RINEX 3 codes.

RTCM's table is that of its drafts, as BKG's NTRIP client writes them. A dash is a reserved number.
"""

from caster.gnss.system import System
from caster.ssr.layouts import Dialect

_ROWS: dict[Dialect, dict[System, str]] = {
    "igs": {
        System.GPS: "1C 1P 1W 1S 1L 2C 2D 2S 2L - 2P 2W - - 5I 5Q",
        System.GLONASS: "1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q",
        System.GALILEO: "1A 1B 1C - - 5I 5Q - 7I 7Q - - - - 6A 6B 6C",
        System.QZSS: "1C 1S 1L 2S 2L - 5I 5Q - 6S 6L - - - - - - 6E",
        System.BEIDOU: "2I 2Q - 6I 6Q - 7I 7Q - 1D 1P - 5D 5P - 1A - - 6A",
        System.SBAS: "1C 5I 5Q",
    },
    "rtcm": {
        System.GPS: "1C 1P 1W - - 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X",
        System.GLONASS: "1C 1P 2C 2P 4A 4B 4X 6A 6B 6X 3I 3Q 3X",
        System.GALILEO: "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
        System.QZSS: "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X 1Z 5D 5P 5Z 6E 6Z",
        System.BEIDOU: "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X",
        System.SBAS: "1C 5I 5Q 5X",
    },
}
_CODES = {
    (dialect, system): {signal: code for signal, code in enumerate(row.split()) if code != "-"}
    for dialect, rows in _ROWS.items()
    for system, row in rows.items()
}
_SIGNALS = {key: {code: signal for signal, code in row.items()} for key, row in _CODES.items()}


def signal_name(dialect: Dialect, system: System, signal: int) -> str:
    """A code such as "1C", or "#23" for a reserved identifier."""
    return _CODES[dialect, system].get(signal, f"#{signal}")


def signal_id(dialect: Dialect, system: System, name: str) -> int | None:
    return _SIGNALS[dialect, system].get(name)
