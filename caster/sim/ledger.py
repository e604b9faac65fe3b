"""Checks what a receiver gets against what a simulated base sent, value by value."""

from collections import Counter, deque
from collections.abc import Hashable, Iterable

from caster import rtcm2
from caster.errors import DataError
from caster.rtcm2.message import RTK_TYPES
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.stream import Message, MessageFramer

REMEMBERED_EPOCHS = 300  # longer than a rover may hold back or repeat any message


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
            values += (found := values_of(message))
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
                values = values_of(message)
            except DataError:
                values = [message]
            self.wrong += sum(value not in self for value in values)
            self.delivered += sum(value in self._awaited for value in values)
            self._awaited.difference_update(values)
        self.wrong += self._framer.bad_frames - bad_frames

    def _forget(self, values: list[Hashable]) -> None:
        for value in values:
            self._known[value] -= 1
            if not self._known[value]:
                del self._known[value]
                self._awaited.discard(value)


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
