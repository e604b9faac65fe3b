"""How MSM numbers signals, satellites and GLONASS channels, and how it counts lock time."""

from caster.gnss.signals import GLONASS_CHANNELS
from caster.gnss.system import Satellite, System


def _table(runs: dict[int, str]) -> dict[int, str]:
    return {
        first + offset: code
        for first, run in runs.items()
        for offset, code in enumerate(run.split())
    }


# Signal id to RINEX 3 code. Each run of codes starts at the id before it.
SIGNAL_CODES = {
    System.GPS: _table(
        {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"}
    ),
    System.GLONASS: _table({2: "1C 1P", 8: "2C 2P"}),
    System.GALILEO: _table(
        {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"}
    ),
    System.SBAS: _table({2: "1C", 22: "5I 5Q 5X"}),
    System.QZSS: _table({2: "1C", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"}),
    System.BEIDOU: _table(
        {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"}
    ),
    System.NAVIC: _table({8: "9A", 22: "5A"}),
}
SIGNAL_IDS = {
    system: {code: signal for signal, code in codes.items()}
    for system, codes in SIGNAL_CODES.items()
}

_SBAS_OFFSET = 19  # id 1 is PRN 120, which RINEX calls S20
_LAST_FINE_LOCK = 704
CHANNEL_OFFSET = 7  # is added to a GLONASS channel, in the other messages too
_NO_CHANNEL_INFO = 15


def satellite_of(system: System, satellite_id: int) -> Satellite:
    return Satellite(system, satellite_id + (_SBAS_OFFSET if system is System.SBAS else 0))


def id_of(satellite: Satellite) -> int:
    return satellite.number - (_SBAS_OFFSET if satellite.system is System.SBAS else 0)


def channel_of(info: int) -> int | None:
    """The GLONASS channel that DF419 or DF040 gives, if it is one that MSM can hold."""
    return info - CHANNEL_OFFSET if info - CHANNEL_OFFSET in GLONASS_CHANNELS else None


def channel_info(channel: int | None) -> int:
    return _NO_CHANNEL_INFO if channel is None else channel + CHANNEL_OFFSET


def lock_ms(indicator: int) -> int:
    """The least lock time that DF402 stands for."""
    return 16 << indicator if indicator else 0


def lock_indicator(ms: int) -> int:
    return min(15, (ms >> 5).bit_length())


def fine_lock_ms(indicator: int) -> int:
    """The least lock time that DF407 stands for: 32 steps for each doubling."""
    indicator = min(indicator, _LAST_FINE_LOCK)
    doublings = max(0, (indicator >> 5) - 1)
    return (indicator - 32 * doublings) << doublings


def fine_lock_indicator(ms: int) -> int:
    doublings = max(0, ms.bit_length() - 6)
    return min(_LAST_FINE_LOCK, (ms >> doublings) + 32 * doublings)
