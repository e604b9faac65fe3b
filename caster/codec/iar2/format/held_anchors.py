"""The anchors that a decoder holds, and the repair of those that it missed."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from caster.codec.ans import Reader
from caster.codec.iar2.format.anchor import Anchor, Model, Track
from caster.codec.iar2.format.bridge import bridge
from caster.codec.iar2.format.payload import MAX_CHUNKS, Repair, code_former
from caster.codec.iar2.format.quantities import Observed
from caster.codec.iar2.format.syntax import MAX_AGE_MS, code_anchor
from caster.errors import DataError
from caster.gnss.time import WEEK_MS, wrap

MAX_EPOCH_QUANTITIES = 8192
# An encoder uses an anchor only until it has anchored so many quantities more. A decoder keeps it
# for at least that long, and the epoch that may follow.
SAFE_QUANTITIES = 16_384
MAX_HELD_QUANTITIES = SAFE_QUANTITIES + 2 * MAX_EPOCH_QUANTITIES
MAX_UNSOLVED = 32

_TRACK_WEIGHT = 8
_REPAIR_MS = 15_000


def weight_of(satellites: Iterable[Track | Observed]) -> int:
    """A measure of memory, in quantities."""
    weight = 0
    for satellite in satellites:
        weight += len(satellite.slots) + _TRACK_WEIGHT
    return weight


@dataclass(slots=True)
class HeldAnchor:
    anchor: Anchor
    models: dict[int, Model]
    former: int | None


class HeldAnchors:
    def __init__(self) -> None:
        self.anchors: dict[int, HeldAnchor] = {}  # by name, the oldest first
        self._weight = 0
        self._unsolved: deque[Repair] = deque(maxlen=MAX_UNSOLVED)

    def add(self, name: int, anchor: Anchor, former: int | None) -> HeldAnchor:
        if name in self.anchors:
            self._remove(name)
        models = {track.id: Model(anchor, track) for track in anchor.tracks}
        entry = self.anchors[name] = HeldAnchor(anchor, models, former)
        self._weight += weight_of(anchor.tracks)
        self._prune(entry)
        while (oldest := next(iter(self.anchors))) != name:
            stale = abs(wrap(anchor.time - self.anchors[oldest].anchor.time, WEEK_MS)) > MAX_AGE_MS
            if not stale and self._weight <= MAX_HELD_QUANTITIES:
                break
            self._remove(oldest)
        return entry

    def _prune(self, latest: HeldAnchor) -> None:
        """Forgets those of a group's earlier anchors from which no bridge is still to come."""
        later, needed = latest, True
        for _ in range(len(self.anchors)):
            if later.former is None or later.former not in self.anchors:
                return
            needed = needed and (latest.anchor.time - later.anchor.time) % WEEK_MS <= _REPAIR_MS
            name, later = later.former, self.anchors[later.former]
            if not needed and later is not latest:
                self._remove(name)

    def repair(self, repairs: list[Repair]) -> None:
        for repair in repairs:
            if not all(map(self.anchors.__contains__, repair.names)):
                self._unsolved.append(repair)
        solved = bool(repairs and self._unsolved)
        while solved:
            solved = False
            for repair in list(self._unsolved):
                missing = [name for name in repair.names if name not in self.anchors]
                if len(missing) < 2:
                    self._unsolved.remove(repair)
                    with suppress(DataError):
                        solved |= bool(missing) and self._solve(repair, missing[0])

    def _solve(self, repair: Repair, missing: int) -> bool:
        value = repair.value
        for name in repair.names:
            if name != missing:
                models, former = self.anchors[name].models, self.anchors[name].former
                if former is None:
                    raise DataError("a repair names an anchor that has no bridge")
                try:
                    value ^= bridge(name, models, former, self.models(former))
                except (LookupError, ValueError):
                    # A reader takes values that no encoder makes and that a writer has no code for.
                    raise DataError("a repair names an anchor that no bridge can hold") from None
        reader = Reader(value)
        former = code_former(reader, None, missing // MAX_CHUNKS)
        anchor = code_anchor(reader, old=self.models(former))
        if reader.state:
            raise DataError("a bridge has bits left over")
        self.add(missing, anchor, former)
        return True

    def models(self, name: int | None) -> dict[int, Model]:
        return {} if name is None else self.get(name).models

    def get(self, name: int) -> HeldAnchor:
        if name not in self.anchors:
            raise DataError("an anchor is needed that has not arrived")
        return self.anchors[name]

    def _remove(self, name: int) -> None:
        self._weight -= weight_of(self.anchors.pop(name).anchor.tracks)
