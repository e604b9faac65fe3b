"""Which base a receiver on NEAREST gets. The time is an argument."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from caster.gnss.geodesy import Ecef

# Another base takes over when it has been nearer by both margins for so many seconds.
MARGIN_METRES = 200.0
MARGIN_SHARE = 0.1
CONFIRM = 3.0
FIRST_GGA = 1.5  # seconds that a new receiver has to say where it is
STEADY_AFTER = 10.0  # seconds for which a station that fell silent must be back
_MAX_SLACK = 5000.0  # m


class Candidate(NamedTuple):
    name: str
    position: Ecef | None  # its own, or the directory's
    live: bool = True  # its observations are arriving
    announced: bool = True  # we have its position message, to send first
    steady: bool = True  # it has not just come back from a silence
    tuning: bool = False  # we have only just begun to hear it, and it may be of use in a moment
    sound: bool = True  # nothing is known to be wrong with the base


class _Settled(NamedTuple):
    """The choice holds while the receiver stays near a place, and no base within reach changes."""

    place: Ecef | None
    slack: float
    reach: float


class Chooser:
    """One for each receiver."""

    def __init__(self, now: float) -> None:
        self.current: str | None = None
        self._began = now
        self._guessed = True  # the current one was chosen without knowing where the receiver is
        self._has_position = False  # the receiver has been given a base's position
        self._challenger: tuple[str, float] | None = None
        self._settled: _Settled | None = None

    def is_settled(self, place: Ecef | None, changed: Collection[Candidate]) -> bool:
        """Whether `choose` can be skipped. `changed` has the old and the new form of each."""
        settled = self._settled
        if settled is None or any(each.name == self.current for each in changed):
            return False
        if place is None or settled.place is None:
            return place == settled.place
        return math.dist(place, settled.place) < settled.slack and not any(
            each.position and math.dist(each.position, settled.place) < settled.reach
            for each in changed
        )

    def unsettle(self) -> None:
        self._settled = None

    def choose(self, stations: Sequence[Candidate], place: Ecef | None, now: float) -> str | None:
        def distance(station: Candidate) -> float:
            return math.dist(station.position, place) if station.position and place else math.inf

        self._settled = None
        usable = [each for each in stations if each.live and each.announced]
        current = next((each for each in usable if each.name == self.current), None)
        usable = [each for each in usable if each.sound] or usable
        if current is not None:
            self._has_position = True
            rivals = [each for each in usable if each.steady or each is current]
            best = min(rivals, key=distance, default=current)
            if best.sound and not current.sound:
                self._switch(best.name, guessed=place is None)
            elif place is not None:
                self._challenge(best, distance(best), distance(current), now)
            if self.current == current.name and current.sound and not self._challenger:
                metres = distance(current)
                others = (distance(each) for each in rivals if each is not current)
                # A step brings a rival nearer and takes the current one further, by its length.
                lead = min(others, default=math.inf) - (1 - MARGIN_SHARE) * metres
                slack = min(_MAX_SLACK, lead / 2)
                self._settled = _Settled(place, slack, metres + 2 * slack)
        elif self.current is None and place is None and self._expects_gga(stations, now):
            pass
        elif usable:
            nearest = min([*usable, *(each for each in stations if each.tuning)], key=distance)
            if self.current is not None or not nearest.tuning:
                self._switch(min(usable, key=distance).name, guessed=place is None)
                self._has_position = True
        elif not self._has_position:
            # With another base's position still in the receiver, this would be kilometres wrong.
            unplaced = [each.name for each in stations if each.live and not each.tuning]
            if unplaced and self.current not in unplaced:
                self._switch(unplaced[0], guessed=True)
        return self.current

    def _expects_gga(self, stations: Sequence[Candidate], now: float) -> bool:
        return len(stations) > 1 and now - self._began < FIRST_GGA

    def _challenge(self, best: Candidate, metres: float, current_metres: float, now: float) -> None:
        if self._guessed:
            self._switch(best.name, guessed=False)
        elif current_metres - metres < max(MARGIN_METRES, MARGIN_SHARE * current_metres):
            self._challenger = None
        elif self._challenger is None or self._challenger[0] != best.name:
            self._challenger = best.name, now
        elif now - self._challenger[1] >= CONFIRM:
            self._switch(best.name, guessed=False)

    def _switch(self, name: str, *, guessed: bool) -> None:
        self.current, self._guessed, self._challenger = name, guessed, None
