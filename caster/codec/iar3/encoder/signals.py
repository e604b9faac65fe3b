"""Which two signals of each satellite are sent."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import lru_cache

from caster.gnss.system import System
from caster.rtcm3.signals import SIGNAL_CODES
from caster.transform.bands import Bands, best_two, preferences, recent_signals


@lru_cache(maxsize=32)
def _order(bands: Bands, system: System) -> tuple[int, ...]:
    first, second = preferences(bands, system)
    return tuple(dict.fromkeys((*first, *second, *SIGNAL_CODES[system])))


class SignalChooser:
    """For one system. All its satellites use one code on a band, as RTKLIB keeps only one."""

    def __init__(self, bands: Bands, system: System) -> None:
        self._bands = bands
        self._system = system
        self._seen: dict[int, dict[int, float]] = {}
        self._codes: frozenset[int] = frozenset()

    def choose(
        self, present: Mapping[int, Collection[int]], time: float
    ) -> list[tuple[int, int, int]]:
        """Each satellite with its first and its second signal id, or 0. Either may be absent."""
        recent = {
            satellite: recent_signals(self._seen.setdefault(satellite, {}), signals, time)
            for satellite, signals in present.items()
        }
        order = _order(self._bands, self._system)
        self._codes = self._one_for_each_band(Counter(s for r in recent.values() for s in r))
        chosen = []
        for satellite, signals in recent.items():
            if usable := signals & self._codes:
                pair = sorted(best_two(self._bands, self._system, usable), key=order.index)
                chosen.append((satellite, pair[0], pair[1] if len(pair) > 1 else 0))
        return chosen

    def _one_for_each_band(self, counts: Counter[int]) -> frozenset[int]:
        """The best that half as many satellites have as the commonest; a third, to stay."""
        names = SIGNAL_CODES[self._system]
        most: Counter[str] = Counter()
        for signal, count in counts.items():
            most[names[signal][0]] = max(most[names[signal][0]], count)
        codes: dict[str, int] = {}
        for signal in filter(counts.__contains__, _order(self._bands, self._system)):
            band = names[signal][0]
            if counts[signal] * (3 if signal in self._codes else 2) >= most[band]:
                codes.setdefault(band, signal)
        return frozenset(codes.values())
