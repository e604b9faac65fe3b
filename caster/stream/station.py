"""Where a stream says that its base stands, and keeping its observations with that position."""

import math
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum

from caster import rtcm3
from caster.gnss.geodesy import Ecef
from caster.stream.contents import position_of
from caster.stream.epoch import Message
from caster.stream.kinds import StationKey, is_correction, is_position, station_key

WITHHELD = "observations withheld: waiting for the position at which they were made"
# Further than a survey moves a position: this is another antenna.
JUMP_METRES = 100.0
# A base whose position changes twice within so many seconds is moving, until it rests as long.
REST_SECONDS = 60.0
_TOP_SPEED = 100.0  # m/s
# RTCM 2 gives the phase centre and the reference point of one antenna, this many metres apart.
_SAME_RTCM2_ANTENNA = 1.0


class Change(IntEnum):
    NONE = 0
    MOVED = 1
    JUMPED = 2  # too far for the same antenna


def place_in(message: Message) -> Ecef | None:
    """The position that a receiver takes from this message, if any."""
    return position_of(message) if is_position(message) else None


class StationMessages:
    """The latest position and descriptors of a stream, without those that a change outdated."""

    def __init__(self) -> None:
        self.position: Ecef | None = None
        self.moving = False
        self._kept: dict[StationKey, Message] = {}
        self._places: dict[int, Ecef] = {}  # by message number; 0 for all of RTCM 3
        self._heard = self._changed = -math.inf

    def add(self, messages: Sequence[Message], time: float = 0.0) -> Change:
        """Take one epoch's messages. Its descriptors are those of the base at its last position."""
        keyed = [(key, m) for m in messages if (key := station_key(m)) is not None]
        change = Change.NONE
        for _, message in keyed:
            change = max(change, self._follow(message, time))
        for key, message in keyed:
            if any(type(kept) is not type(message) for kept in self._kept.values()):
                self._kept.clear()
            if not (change and self._is_contradicted(message)):
                self._kept[key] = message
        self.moving &= time - self._changed <= REST_SECONDS
        return change

    def parts(self, messages: Sequence[Message]) -> Iterator[Sequence[Message]]:
        """The messages, cut wherever the position changes."""
        start = end = 0  # what lies between them belongs to the position so far
        probe = None
        for at, message in enumerate(messages):
            if message.more is not None:
                end = at + 1
            elif place_in(message):
                if probe is None:
                    probe = StationMessages()
                    probe._places = dict(self._places)
                if probe._is_contradicted(message) and end > start:
                    yield messages[start:end]
                    start = end
                probe.add([message])
                end = at + 1
        yield messages[start:]

    def keep_only(self, stations: Collection[int | None]) -> None:
        self._kept = {key: kept for key, kept in self._kept.items() if kept.station in stations}

    def latest(self) -> list[Message]:
        """With the position first."""
        keys = sorted(self._kept, key=lambda key: (not is_position(self._kept[key]), key))
        return [self._kept[key] for key in keys]

    def _follow(self, message: Message, time: float) -> Change:
        if (place := place_in(message)) is None:
            return Change.NONE
        change = Change.NONE
        if self._is_contradicted(message):
            self.moving = time - self._changed <= REST_SECONDS
            reach = JUMP_METRES + (_TOP_SPEED * (time - self._heard) if self.moving else 0)
            jumped = math.dist(self.position or place, place) >= reach
            change, self._changed = Change.JUMPED if jumped else Change.MOVED, time
            self._places.clear()
            self._kept = {k: m for k, m in self._kept.items() if not (jumped or is_position(m))}
        self.position = self._places[_kind(message)] = place
        self._heard = time
        return change

    def _is_contradicted(self, message: Message) -> bool:
        place = place_in(message)
        return place is not None and any(
            math.dist(known, place) > (0 if kind == _kind(message) else _SAME_RTCM2_ANTENNA)
            for kind, known in self._places.items()
        )


def _kind(message: Message) -> int:
    return 0 if isinstance(message, rtcm3.Frame) else message.number


class PositionGate:
    """Stands before receivers that stay connected while the base behind their stream changes.

    The new base's position and its first epoch go out together. Either one alone would be paired
    with what the receivers still hold of the old base.
    """

    def __init__(self) -> None:
        self.has_given_position = False
        self.withholding = False  # the latest observations had to be left out
        self._waiting: StationMessages | None = None

    def change_base(self) -> None:
        """What follows may have been measured anywhere."""
        self._waiting = StationMessages()

    def admit(self, messages: Sequence[Message]) -> Sequence[Message]:
        if (waiting := self._waiting) is not None:
            waiting.add(messages)
            messages = [message for message in messages if station_key(message) is None]
            if not any(map(is_correction, messages)):
                return messages
            if self.has_given_position and waiting.position is None:
                self.withholding = any(message.more is not None for message in messages)
                return [message for message in messages if message.more is None]
            messages = [*waiting.latest(), *messages]
            self._waiting, self.withholding = None, False
        self.has_given_position = self.has_given_position or any(map(place_in, messages))
        return messages
