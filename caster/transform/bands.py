"""Which two signals of a satellite the lean profile keeps."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Literal, get_args

from caster.gnss.system import System
from caster.rtcm3.signals import SIGNAL_CODES, SIGNAL_IDS

Bands = Literal["l1l2", "l1l2c", "l1l5"]
BANDS: tuple[Bands, ...] = get_args(Bands)

# A weak signal comes and goes. Its place is held for so many seconds, since a rover gains nothing
# from another signal in between and loses an ambiguity at each change.
_HOLD = 10.0

_L1 = "1C 1W 1P 1L 1X 1S"
_L2P, _L2C, _L5 = "2W 2P", "2L 2X 2S 2C", "5Q 5X 5I"
_E5B, _B3, _B2A = "7Q 7X 7I", "6I 6X 6Q", "5P 5X 5D"
_B2 = "7I 7X 7Q"

_FIRST = {
    System.GPS: _L1,
    System.GLONASS: "1C 1P",
    System.GALILEO: "1C 1X 1B 1Z 1A",
    System.QZSS: _L1,
    System.BEIDOU: "2I 2X 2Q 1P 1X 1D",
}
_L1L2 = {
    System.GPS: f"{_L2P} {_L2C} {_L5}",
    System.GLONASS: "2C 2P",
    System.GALILEO: f"{_E5B} {_L5}",
    System.QZSS: f"{_L2C} {_L5}",
    System.BEIDOU: f"{_B2} {_B3} {_B2A}",
}
_SECOND: dict[Bands, dict[System, str]] = {
    "l1l2": _L1L2,
    "l1l2c": _L1L2 | {System.GPS: f"{_L2C} {_L2P} {_L5}"},
    "l1l5": _L1L2
    | {
        System.GPS: f"{_L5} {_L2P} {_L2C}",
        System.GALILEO: f"{_L5} {_E5B}",
        System.QZSS: f"{_L5} {_L2C}",
        System.BEIDOU: f"{_B2A} {_B2} {_B3}",
    },
}


def _ids(system: System, codes: str) -> list[int]:
    return [SIGNAL_IDS[system][code] for code in codes.split() if code in SIGNAL_IDS[system]]


@lru_cache(maxsize=1024)
def _best_two(bands: Bands, system: System, available: frozenset[int]) -> frozenset[int]:
    first, second = (
        _ids(system, _FIRST.get(system, "")),
        _ids(system, _SECOND[bands].get(system, "")),
    )
    codes = SIGNAL_CODES[system]
    others = sorted(available, key=lambda signal: (signal not in codes, signal in first, signal))
    best = next(signal for signal in (*first, *second, *others) if signal in available)

    def band(signal: int) -> str:
        return codes[signal][0] if signal in codes else f"signal {signal}"

    partners = [s for s in (*second, *others) if s in available and band(s) != band(best)]
    return frozenset([best, *partners[:1]])


class BandChooser:
    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._seen: dict[tuple[System, int], dict[int, float]] = {}

    def choose(
        self, system: System, satellite_id: int, present: Collection[int], time: float
    ) -> Iterable[int]:
        """Of the signal ids that a satellite has at this epoch, the one or two to keep."""
        seen = self._seen.setdefault((system, satellite_id), {})
        seen.update(dict.fromkeys(present, time))
        recent = frozenset(signal for signal, last in seen.items() if time - last < _HOLD)
        chosen = _best_two(self._bands, system, recent).intersection(present)
        return sorted(chosen or _best_two(self._bands, system, frozenset(present)))
