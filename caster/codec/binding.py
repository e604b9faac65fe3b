"""Lets a run's observations out only while the receiver holds that run's position."""

from collections.abc import Collection, Sequence

from caster.codec.records import pack
from caster.gnss.geodesy import Ecef
from caster.stream import Message
from caster.stream.kinds import StationKey, is_position, station_key
from caster.stream.station import Change, StationMessages, place_in


class GivenStation:
    """What one decoder's receiver has been told of its base, by whichever run."""

    def __init__(self) -> None:
        self.version = 0  # counts the positions
        self.withholding = False  # the latest observations had to be left out
        self.withheld_messages = 0
        self._station = StationMessages()
        self._contents: dict[StationKey, bytes] = {}
        self._position_keys: set[StationKey] = set()

    @property
    def position(self) -> Ecef | None:
        return self._station.position

    def add(
        self, messages: Sequence[Message], now: float, refreshes: Collection[int] = ()
    ) -> list[Message]:
        """Those to give out. A refresh, known by its `id`, goes only if the receiver lacks it."""
        unplaced = self.position is None
        change = self._station.add(messages, now)
        self.version += bool(change) or (unplaced and self.position is not None)
        if change:
            outdated = self._contents if change is Change.JUMPED else self._position_keys
            self._contents = {k: body for k, body in self._contents.items() if k not in outdated}
        given = []
        for message in messages:
            if (key := station_key(message)) is not None:
                body = pack(message)[1]
                if id(message) in refreshes and self._contents.get(key) == body:
                    continue
                self._contents[key] = body
                if is_position(message):
                    self._position_keys.add(key)
            given.append(message)
        return given


class Binding:
    """One for each run."""

    def __init__(self, given: GivenStation) -> None:
        self._given = given
        self._version: int | None = None  # of the given position, when that was this run's
        self._moving = False
        self._missed = False  # a later position may have been lost

    def release(
        self,
        messages: Sequence[Message],
        now: float,
        *,
        refreshes: Collection[int] = (),
        after_loss: bool = False,
        moving: bool = False,
    ) -> list[Message]:
        """What may go out of one epoch. `moving` says that its position was marked so."""
        given = self._given
        self._missed |= after_loss and self._moving
        before, was_bound = given.version, self._bound
        released = given.add(messages, now, refreshes)
        if any(map(place_in, messages)):
            moved = given.version != before
            if moved and not was_bound and given.version > 1:
                released = _with_position_first(released)
            # The first release's encoders move within a run, and do not mark it.
            self._moving = moving or (moved and self._version == before)
            self._version, self._missed = given.version, False
        if any(message.more is not None for message in released):
            given.withholding = given.position is not None and not self._bound
            if given.withholding:
                given.withheld_messages += sum(message.more is not None for message in released)
                return [message for message in released if message.more is None]
        return released

    @property
    def _bound(self) -> bool:
        return self._version == self._given.version and not self._missed


def _with_position_first(messages: list[Message]) -> list[Message]:
    """Ahead of the observations, that is. If it is there already, the order stays."""
    first = next((at for at, m in enumerate(messages) if m.more is not None), len(messages))
    return messages[:first] + sorted(messages[first:], key=lambda m: not is_position(m))
