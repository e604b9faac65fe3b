"""Which two signals of a satellite the lean profile keeps."""

from collections.abc import Collection, Mapping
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


@lru_cache(maxsize=32)
def preferences(bands: Bands, system: System) -> tuple[list[int], list[int]]:
    """The signal ids for a satellite's first band and for its second, the best first."""
    return _ids(system, _FIRST.get(system, "")), _ids(system, _SECOND[bands].get(system, ""))


def _band(system: System, signal: int) -> str:
    code = SIGNAL_CODES[system].get(signal)
    return code[0] if code else f"signal {signal}"


@lru_cache(maxsize=1024)
def best_two(bands: Bands, system: System, available: frozenset[int]) -> frozenset[int]:
    first, second = preferences(bands, system)
    codes = SIGNAL_CODES[system]
    others = sorted(available, key=lambda signal: (signal not in codes, signal in first, signal))
    best = next(signal for signal in (*first, *second, *others) if signal in available)
    band = _band(system, best)
    partners = [s for s in (*second, *others) if s in available and _band(system, s) != band]
    return frozenset([best, *partners[:1]])


class BandChooser:
    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._seen: dict[tuple[System, int], dict[int, float]] = {}
        self._l2_seen: dict[int, float] = {}  # on any GPS satellite

    def choose(
        self, system: System, present: Mapping[int, Collection[int]], time: float
    ) -> list[tuple[int, int]]:
        """Of the signal ids that each satellite id has at this epoch, the one or two to keep."""
        barred = self._barred(present, time) if system is System.GPS else frozenset()
        cells = []
        for satellite_id, signals in sorted(present.items()):
            if usable := frozenset(signals) - barred:
                recent = recent_signals(
                    self._seen.setdefault((system, satellite_id), {}), usable, time
                )
                chosen = best_two(self._bands, system, recent - barred) & usable
                chosen = chosen or best_two(self._bands, system, usable)
                cells += [(satellite_id, signal) for signal in sorted(chosen)]
        return cells

    def _barred(self, present: Mapping[int, Collection[int]], time: float) -> frozenset[int]:
        """Where L2C is asked for and on offer, all other codes of L2.

        RTKLIB keeps one code of a band in a message, and one P(Y) would displace every L2C.
        """
        if self._bands != "l1l2c":
            return frozenset()
        anywhere = {signal for signals in present.values() for signal in signals}
        offered = recent_signals(self._l2_seen, anywhere, time)
        codes = [each for each in _ids(System.GPS, f"{_L2C} {_L2P}") if each in offered]
        return frozenset(codes[1:])


def recent_signals(seen: dict[int, float], present: Collection[int], time: float) -> frozenset[int]:
    seen.update(dict.fromkeys(present, time))
    return frozenset(signal for signal, last in seen.items() if time - last < _HOLD)
