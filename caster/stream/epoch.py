"""The unit that is filtered, thinned, encoded and dropped as a whole."""

from collections.abc import Iterable
from dataclasses import dataclass

from caster import rtcm2, rtcm3
from caster.gnss.system import System
from caster.gnss.time import Stamp

# Both have number, station, size, stamp, more, with_more() and with_station().
Message = rtcm2.Message | rtcm3.Frame

# Some bases get BeiDou time wrong, and GLONASS time needs the leap seconds and has no weekday.
_DOUBT = {System.BEIDOU: 1, System.GLONASS: 2}


@dataclass(frozen=True, slots=True)
class Epoch:
    """An epoch's messages in their order, with any others that came before or among them.

    Some bases close one epoch several times, and a time-out may cut one in two, so two that
    follow each other can have the same time.
    """

    messages: tuple[Message, ...]
    time: float  # seconds from the stream's start, by its own stamps; never decreases

    @property
    def has_observations(self) -> bool:
        return any(message.more is not None for message in self.messages)

    @property
    def clearest_stamp(self) -> Stamp | None:
        """Of its observations, the stamp that says most about the time."""
        stamps = [stamp for m in self.messages if m.more is not None and (stamp := m.stamp)]
        return min(stamps, key=lambda s: (-s.period_ms, _DOUBT.get(s.system, 0)), default=None)

    @property
    def size(self) -> int:
        return sum(message.size for message in self.messages)


def close_epoch(messages: Iterable[Message]) -> list[Message]:
    """The same messages, of which the last observations say that no more follow."""
    closed = list(messages)
    for index in reversed(range(len(closed))):
        if closed[index].more is not None:
            closed[index] = closed[index].with_more(False)
            break
    return closed
