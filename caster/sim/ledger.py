"""Checks what a receiver gets against what a simulated base sent, value by value."""

import math
from collections import Counter, deque
from collections.abc import Hashable, Iterable

from caster import rtcm2
from caster.errors import DataError
from caster.gnss.observation import Observation
from caster.gnss.signals import SPEED_OF_LIGHT, frequency
from caster.rtcm2.message import RTK_TYPES
from caster.rtcm3 import Frame, msm, numbers
from caster.rtcm3.observations import from_msm
from caster.stream import Message, MessageFramer

REMEMBERED_EPOCHS = 300  # longer than a rover may hold back or repeat any message
_PHASE_BOUND, _CODE_BOUND, _SMOOTHED_EPOCHS = 0.001, 1.0, 30


class Ledger:
    """After a loss an epoch may come out in part, so observations are compared one by one.

    Any other message must come out just as it went in.
    """

    def __init__(self) -> None:
        self.sent = 0  # observations
        self.delivered = 0  # observations that came out as they were sent
        self.wrong = 0  # observations, other messages and frames that were never sent
        self._framer = MessageFramer()
        self._epochs: deque[list[Hashable]] = deque()
        self._awaited: set[Hashable] = set()
        self._known: Counter[Hashable] = Counter()  # how many remembered epochs have each value

    @property
    def caught_up(self) -> bool:
        """Whether the end of the latest epoch has come out."""
        return bool(self._epochs) and self._epochs[-1][-1] not in self._awaited

    def __contains__(self, value: Hashable) -> bool:
        """Whether one of the `values_of` a message was sent."""
        return value in self._known

    def went_in(self, epoch: Iterable[Message]) -> None:
        values = []
        for message in epoch:
            values += (found := self._values_in(message))
            if message.more is not None:
                self.sent += len(found)
                self._awaited.update(found)
        self._epochs.append(values)
        self._known.update(values)
        if len(self._epochs) > REMEMBERED_EPOCHS:
            self._forget(self._epochs.popleft())

    def came_out(self, data: bytes) -> None:
        bad_frames = self._framer.bad_frames
        for message in self._framer.feed(data):
            try:
                values = self._values_out(message)
            except DataError:
                values = [message]
            self.wrong += sum(value not in self for value in values)
            self.delivered += sum(value in self._awaited for value in values)
            self._awaited.difference_update(values)
        self.wrong += self._framer.bad_frames - bad_frames

    def _values_in(self, message: Message) -> list[Hashable]:
        return values_of(message)

    def _values_out(self, message: Message) -> list[Hashable]:
        return values_of(message)

    def _forget(self, values: list[Hashable]) -> None:
        for value in values:
            self._known[value] -= 1
            if not self._known[value]:
                del self._known[value]
                self._awaited.discard(value)


class RoundedLedger(Ledger):
    """For iar3, whose values come out within its bounds, and with phases moved by whole cycles."""

    def __init__(self) -> None:
        super().__init__()
        self._offsets: dict[Hashable, tuple[int, float]] = {}  # samples, and mean code less phase
        self._ranges: dict[Hashable, tuple[float, float]] = {}  # smoothed code, and phase

    def _values_in(self, message: Message) -> list[Hashable]:
        if message.number not in numbers.MSM:
            return [message]
        names: list[Hashable] = []
        for name, o in _named(message):
            if o.pseudorange is None or o.phase_range is None:
                continue
            samples, offset = self._offsets.get((o.satellite, o.code), (0, 0.0))
            samples = min(_SMOOTHED_EPOCHS, samples + 1) if o.lock_ms >= 1000 else 1
            offset += (o.pseudorange - o.phase_range - offset) / samples
            self._offsets[o.satellite, o.code] = samples, offset
            self._ranges[name] = o.phase_range + offset, o.phase_range
            names.append(name)
        return names

    def _values_out(self, message: Message) -> list[Hashable]:
        if message.number not in numbers.MSM:
            # The antenna that a 1033 names comes out as a 1008 too.
            return [] if message.number in numbers.DESCRIPTORS else [message]
        return [name if self._is_near(name, o) else o for name, o in _named(message)]

    def _is_near(self, name: Hashable, o: Observation) -> bool:
        hertz = frequency(o.satellite.system, o.code, o.channel)
        if name not in self._ranges or not (hertz and o.pseudorange and o.phase_range):
            return False
        code, phase = self._ranges[name]
        phase_error = math.remainder(o.phase_range - phase, SPEED_OF_LIGHT / hertz)
        return abs(phase_error) <= _PHASE_BOUND and abs(o.pseudorange - code) <= _CODE_BOUND

    def _forget(self, values: list[Hashable]) -> None:
        super()._forget(values)
        for value in values:
            self._ranges.pop(value, None)


def _named(message: Message) -> list[tuple[Hashable, Observation]]:
    assert isinstance(message, Frame)
    found = from_msm(msm.parse(message))
    return [((message.station, message.stamp, o.satellite, o.code), o) for o in found]


def values_of(message: Message) -> list[Hashable]:
    """Without the multiple-message bit, which a decoder has to change when something is lost."""
    head = message.number, message.station, message.stamp
    if isinstance(message, rtcm2.Message):
        if message.number in RTK_TYPES:
            content = rtcm2.parse(message.with_more(False))
            return [(*head, *content.fields.values(), *item.values()) for item in content.items]
    elif message.number in numbers.MSM:
        return [(*head, observation) for observation in from_msm(msm.parse(message))]
    return [message]
