"""Which bases a transmitter site carries: the nearest sound ones that fit, without flapping."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

SETTLING = 5.0  # seconds for which a base must send before it is considered
PATIENCE = 8.0  # seconds for which one on the air may fail and keep its place
# One that has lost its place must be sound for so many seconds to take another's. Each further
# loss doubles that, and a spell as long as the longest forgives them all.
PROBATION, MAX_PROBATION = 60.0, 1920.0
NO_ROOM = "no room: nearer bases fill the channel"

# A newcomer must leave some of the channel free, and be clearly nearer than the one it ousts.
_NEWCOMER_SHARE = 0.94
_TENURE_METRES = 1000.0
# Long enough that a burst of ephemerides ousts nobody.
_DEMAND_SECONDS = 120.0


class Sighting(NamedTuple):
    """What a site knows of a base now."""

    distance: float  # m
    cost: float  # of all its packets so far, in the channel's units
    silent: str | None = None  # why
    unsound: str | None = None  # why


def that_fit(
    demands: Iterable[tuple[str, float]], capacity: float, on_air: Collection[str] = ()
) -> list[str]:
    """Of these names with their units a second, each that fits beside those taken before it."""
    taken: list[str] = []
    used = 0.0
    for name, demand in demands:
        # A channel always carries one, as it does for a base that is named.
        if not taken or used + demand <= capacity * (1 if name in on_air else _NEWCOMER_SHARE):
            taken.append(name)
            used += demand
    return taken


@dataclass(slots=True)
class _Base:
    latest: Sighting
    seen: float
    since: float  # when it last changed between working and failing
    recent_cost: float = 0.0
    recent_seconds: float = 0.0
    probation: float = 0.0

    @property
    def fault(self) -> str | None:
        return self.latest.silent or self.latest.unsound

    @property
    def demand(self) -> float:
        return self.recent_cost / self.recent_seconds if self.recent_seconds else 0.0

    def sight(self, sighting: Sighting, now: float) -> None:
        before, fault, step = self.latest, self.fault, now - self.seen
        self.latest, self.seen = sighting, now
        if bool(fault) != bool(self.fault):
            self.since = now
        if not sighting.silent:
            kept = math.exp(-step / _DEMAND_SECONDS)
            self.recent_cost = kept * self.recent_cost + max(0.0, sighting.cost - before.cost)
            self.recent_seconds = kept * self.recent_seconds + step
        if not self.fault and now - self.since > MAX_PROBATION:
            self.probation = 0.0


class Site:
    def __init__(self, on_air: Iterable[str] = ()) -> None:
        """`on_air` are those that were carried before a restart."""
        self.on_air = list(on_air)
        self.passed_over: dict[str, str] = {}  # the others within reach, and why
        self._bases: dict[str, _Base] = {}

    def choose(self, sightings: Mapping[str, Sighting], capacity: float, now: float) -> None:
        """Call it about once a second, with the bases within reach."""
        unheard = Sighting(math.inf, 0, "not heard, or out of reach")
        sightings = dict.fromkeys(self.on_air, unheard) | dict(sightings)
        self._bases = {n: self._bases.get(n) or _Base(s, now, now) for n, s in sightings.items()}
        ranks = {}
        for name, base in self._bases.items():
            base.sight(sightings[name], now)
            if (tier := self._tier(name, base, now)) is not None:
                ranks[name] = tier, base.latest.distance - _TENURE_METRES * (name in self.on_air)
        order = sorted(ranks, key=ranks.__getitem__)
        chosen = that_fit([(n, self._bases[n].demand) for n in order], capacity, self.on_air)
        for name in set(self.on_air) - set(chosen):
            base = self._bases[name]
            base.probation = min(MAX_PROBATION, max(PROBATION, 2 * base.probation))
            base.since = now
        self.on_air = chosen
        self.passed_over = {
            name: base.fault or (NO_ROOM if ranks.get(name, (1,))[0] == 0 else "on probation")
            for name, base in self._bases.items()
            if name not in chosen and base.latest is not unheard
        }

    def _tier(self, name: str, base: _Base, now: float) -> int | None:
        """0 may oust a farther base, 1 takes only free room, and 2 gives way to anyone."""
        spell = now - base.since
        if name in self.on_air:
            if not base.fault or spell < PATIENCE:
                return 0
            # A silent one stays listed if nobody wants its room, so that it can return at once.
            return None if base.latest.unsound or base.latest.distance == math.inf else 2
        if base.fault or spell < SETTLING:
            return None
        return 0 if spell >= base.probation else 1
