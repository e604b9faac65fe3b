"""What stations would take of a channel that is too small for them, and what would make them fit.

A thinned station's own packets do not tell: its epochs lie far apart, and cost up to twice as much.
So a second encoder is given all of its epochs for a while. The time is an argument.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from caster.air.queue import Medium
from caster.air.sharing import RateMeter
from caster.stream import Epoch

MAX_TRIALS = 8  # at a time; the other stations are taken to compress as well as those
TRIAL_SETTLING = 20.0  # seconds in which a new encoder's packets overstate the need

_TRIAL_SECONDS = 45.0
_TRIAL_INTERVAL = 600.0  # seconds
_NAMED = 4  # stations

Trial = Callable[[Epoch, float], Sequence[bytes]]


@dataclass(slots=True)
class _Station:
    offered: RateMeter = field(default_factory=RateMeter)  # bytes of RTCM
    cost: RateMeter = field(default_factory=RateMeter)  # of the trial's packets
    cost_per_byte: float | None = None
    tried: float = float("-inf")


class Needs:
    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._stations: dict[str, _Station] = {}
        self._trials: dict[str, Trial] = {}

    def add(self, name: str, epoch: Epoch, new_trial: Callable[[], Trial], now: float) -> None:
        """Each epoch of a station, for as long as it is thinned."""
        station = self._stations.get(name) or self._stations.setdefault(name, _Station())
        station.offered.add(epoch.size, now)
        if now - station.tried > _TRIAL_INTERVAL and self._has_room(now):
            self._trials[name], station.tried, station.cost = new_trial(), now, RateMeter()
        if trial := self._trials.get(name):
            station.cost.add(sum(map(self._medium.cost, trial(epoch, now))), now)
            if now - station.tried >= TRIAL_SETTLING:
                station.cost_per_byte = station.cost.rate(now) / station.offered.rate(now)
            if now - station.tried >= _TRIAL_SECONDS:
                del self._trials[name]

    def forget(self, name: str) -> None:
        self._stations.pop(name, None)
        self._trials.pop(name, None)

    def shares(self, now: float) -> dict[str, float | None]:
        """Of the channel, for each thinned station. None until a trial has settled."""
        known = [each.cost_per_byte for each in self._stations.values() if each.cost_per_byte]
        usual = fmean(known) if known else None
        return {
            name: cost and cost * station.offered.rate(now) / self._medium.capacity
            for name, station in self._stations.items()
            for cost in [station.cost_per_byte or usual]
        }

    def _has_room(self, now: float) -> bool:
        # A base that has fallen silent does not end its trial.
        self._trials = {
            name: trial
            for name, trial in self._trials.items()
            if now - self._stations[name].tried < 2 * _TRIAL_SECONDS
        }
        return len(self._trials) < MAX_TRIALS


def remedy(needs: Mapping[str, float], priorities: Mapping[str, int], room: float) -> str:
    """`room` is the share of the channel that the stations may have between them."""
    total = sum(needs.values())
    smaller = 'method = "iar3", profile = "lean", fewer systems or a longer interval'
    if total <= room:
        return f"it has room on average, but not for the largest epochs; try {smaller}"
    excess, gone = total - room, []
    for name in sorted(needs, key=lambda name: (priorities[name], -needs[name])):
        if excess > 0:
            gone.append(name)
            excess -= needs[name]
    ways = [f"with {max(0.01, 1 - room / total):.0%} less data ({smaller})"]
    if len(gone) < len(needs):
        names = ", ".join(gone) if len(gone) <= _NAMED else f"{len(gone)} of the stations"
        ways.insert(0, f"without {names}")
    return (
        f"the stations need {total:.0%} of it and can have {room:.0%}, so it is "
        f"{max(0.01, total - room):.0%} over; it would fit {', or '.join(ways)}"
    )
