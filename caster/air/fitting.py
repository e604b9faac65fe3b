"""Fits an iar3 base to its share of a radio, by its number of satellites and its interval.

RTKLIB's fixes fall quickly below twelve satellites and gain little from more, while each second
of age costs some. So the interval is the shortest that leaves room for twelve, and satellites fill
what remains. figures.md has the measurements.
"""

from collections import deque
from collections.abc import Callable
from math import exp, inf
from statistics import median_low
from typing import NamedTuple

from caster.codec.encoder import EpochEncoder
from caster.codec.settings import MAX_SATELLITES, MIN_SATELLITES
from caster.stream import Epoch
from caster.transform.filters import EpochRate

ENOUGH_SATELLITES = 12
USEFUL_INTERVAL = 5.0  # s; with a longer one a moving rover loses many of its fixes
_INTERVALS = (1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0)  # s; receivers drop what is 30 s old
# The IDS interval in seconds, for a link of less than so many bytes a second.
_IDS_INTERVALS = ((30, 60.0), (90, 30.0), (200, 20.0))

_ANCHOR_BYTES, _NEWCOMER_BYTES = 15, 36  # a new satellite's anchor goes twice
_START_EPOCHS, _START_SECONDS = 3, 6.0  # they cost what no later ones do
_MEMORY, _MEMORY_EPOCHS = 90.0, 12  # costs are averaged over the longer of these; in s
_PRIOR = 30.0  # s of experience that the model alone is worth
# A new satellite costs an anchor, and the receiver an ambiguity, so the choice holds for a while.
_HOLD = 10.0  # s
# A shorter interval is tried after so many seconds: twice as many after each that has failed.
_PATIENCE, _MOST_PATIENCE = 30.0, 960.0
_MARGIN = 0.5  # satellites


class Fit(NamedTuple):
    satellites: int  # at most
    interval: float  # s

    def __str__(self) -> str:
        count = "all" if self.satellites == MAX_SATELLITES else f"up to {self.satellites}"
        return f"{count} satellites every {self.interval:g} s"


def ids_interval_for(bytes_per_second: float) -> float:
    """Anchors are a third of what is sent, so a narrow link renews them less often."""
    return next((seconds for below, seconds in _IDS_INTERVALS if bytes_per_second < below), 0.0)


class Fitter:
    """For each epoch: `steer`, `admits`, and if it does, `sent`. Costs are in bytes."""

    def __init__(self, packet_cost: float) -> None:
        """`packet_cost` is what the link adds to each packet."""
        self.fit: Fit | None = None
        self.missed = 0  # epochs that were due, and for which no later one stood in
        self._packet_cost = packet_cost
        self._encoder: EpochEncoder | None = None
        self._most = MAX_SATELLITES
        self._ids_interval = 10.0
        self._satellites = 0  # in the latest epoch that was sent
        self._sky = inf  # all that are worth sending, if the limit has left none out
        self._steps = deque([1.0], maxlen=5)  # between the base's own epochs
        self._time: float | None = None
        self._grid = EpochRate(1.0)
        self._due = False
        self._epochs = 0  # that this encoder has sent
        self._spent = self._foreseen = 0.0
        self._chosen_at = self._interval_at = -inf
        self._patience = _PATIENCE

    @property
    def is_too_narrow(self) -> bool:
        """Whether the link, and not the base or its settings, keeps a rover from a useful fix."""
        if self.fit is None:
            return False
        slow = self.fit.interval > max(USEFUL_INTERVAL, self._step)
        return slow or self.fit.satellites < self._enough

    def steer(self, encoder: EpochEncoder, most: int | None) -> None:
        """`most` is the station's own limit on satellites."""
        if encoder is not self._encoder:
            self._encoder, self._sky, self._epochs = encoder, inf, 0
        self._most, self._ids_interval = most or MAX_SATELLITES, encoder.settings.ids_interval

    def admits(self, epoch: Epoch, share: float, has_room: Callable[[float], bool]) -> bool:
        """Whether the encoder is to get it. One that finds no room leaves its turn to the next.

        `share` is the bytes a second that it may have. `has_room` is asked about a cost.
        """
        if self._time is not None and epoch.time > self._time:
            self._steps.append(round(epoch.time - self._time, 1) or 0.1)
        self._time = epoch.time
        self._choose(share, epoch.time)
        assert self.fit is not None and self._encoder is not None
        every = self.fit.interval <= self._step
        if every or any(message.more is not None for message in self._grid.apply(epoch)):
            self.missed += self._due and self._epochs > 0
            self._due = True
        self._encoder.limit_satellites(self.fit.satellites)
        satellites = min(self.fit.satellites, self._sky)
        return self._due and has_room(self._cost(satellites, self.fit.interval))

    def sent(self, cost: float) -> None:
        """Also for each later part of an epoch."""
        assert self.fit is not None and self._encoder is not None
        if self._due and cost:
            self._due, self._epochs = False, self._epochs + 1
            before, count = self._satellites, len(self._encoder.anchor_ages())
            self._satellites = count
            if self._has_settled:
                self._sky = count if count < self.fit.satellites else inf
                fading = exp(-min(self.fit.interval / _MEMORY, 1 / _MEMORY_EPOCHS))
                self._spent = fading * self._spent - self._packet_cost
                self._foreseen *= fading
                self._foreseen += self._model(count, self.fit.interval)
                self._foreseen += _NEWCOMER_BYTES * max(0, count - before)
        if self._has_settled:
            self._spent += cost

    @property
    def _step(self) -> float:
        return median_low(self._steps)

    @property
    def _has_settled(self) -> bool:
        interval = self.fit.interval if self.fit else 0
        return self._epochs > _START_EPOCHS and self._epochs * interval > _START_SECONDS

    @property
    def _enough(self) -> float:
        return min(ENOUGH_SATELLITES, self._sky, self._most)

    def _model(self, satellites: float, interval: float) -> float:
        """An epoch's bytes for a usual base: header and station, updates, and anchors in turn."""
        repeats = 0.25 if interval < 2 else 0  # an anchor is then repeated twice
        each = (
            0.9 + repeats + 0.15 * min(interval, 10) + _ANCHOR_BYTES * interval / self._ids_interval
        )
        return 15 + 1.2 * min(interval, 10) + satellites * each

    def _cost(self, satellites: float, interval: float) -> float:
        usual = self.fit.interval if self.fit else 1.0
        prior = _PRIOR * self._model(ENOUGH_SATELLITES, usual) / usual
        dearness = (self._spent + prior) / (self._foreseen + prior)
        return self._packet_cost + dearness * self._model(satellites, interval)

    def _affordable(self, share: float, interval: float) -> float:
        none = self._cost(0, interval)
        return (share * interval - none) / (self._cost(1, interval) - none)

    def _choose(self, share: float, time: float) -> None:
        former, step = self.fit if self._epochs else None, self._step
        intervals = [step, *(i for i in _INTERVALS if i > step and not round(i / step, 2) % 1)]
        held = former.interval if former and former.interval in intervals else None
        if held and 0 <= time - self._chosen_at < _HOLD:
            return

        def suits(interval: float) -> bool:
            # More than one epoch a second is worth no satellite.
            needed = self._enough if interval >= 1 else min(self._sky, self._most)
            if held and interval < held and 0 <= time - self._interval_at < self._patience:
                return False
            margin = 2 * _MARGIN if held and interval < held else -_MARGIN
            return self._affordable(share, interval) >= needed + margin

        interval = next(filter(suits, intervals), intervals[-1])
        room = self._affordable(share, interval)
        had = former.satellites if former else ENOUGH_SATELLITES
        if room > had + 1 + _MARGIN:
            # Half of what is spare until the next choice pays for the newcomers.
            spare = _HOLD * (share - self._cost(had, interval) / interval)
            room = min(room, had + max(1, spare / 2 / _NEWCOMER_BYTES))
        elif room > had - _MARGIN:
            room = had
        least = self._enough if suits(interval) else MIN_SATELLITES
        fit = Fit(min(self._most, int(max(room, least, MIN_SATELLITES))), interval)
        if held and interval > held:
            self._patience = min(_MOST_PATIENCE, 2 * self._patience)
        if self.fit is None or interval != self.fit.interval:
            self._grid, self._interval_at = EpochRate(interval), time
        if fit != former:
            self.fit, self._chosen_at = fit, time
