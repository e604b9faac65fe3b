"""Messages that a base sends again and again go by name, and whole often enough for newcomers."""

from dataclasses import dataclass
from math import inf

from caster import rtcm3
from caster.codec.records import Kind, Record, pack, read_varint, unpack, varint, verbatim
from caster.errors import DataError
from caster.stream import Message
from caster.stream.kinds import StationKey, is_ephemeris, is_position, station_key
from caster.stream.station import place_in

DESCRIPTOR_INTERVAL = 30.0  # seconds; of any other repeated message too
EPHEMERIS_INTERVAL = 120.0
# While the link has room, station messages go twice as often, and at least this often.
SPARE_INTERVAL = 10.0
# No rover has a new one yet, so for so many seconds it goes twice as often again.
NEW_SECONDS = 25.0
# Both ends remember the messages with the latest so many names. A run never uses a name twice.
MAX_NAMES = 512
# A message of no known kind gets a name when it comes a second time among so many.
MAX_STRANGERS = 64

# The name of a moving base's every position. No other record spells 0 in two bytes.
MOVING_NAME = b"\x80\x00"

_SLACK = 0.005
# A new position makes these others out of date, and no newcomer should be given them.
_SUPERSEDES = {1005: (1006,), 1006: (1005,), 3: (22,), 32: (22,)}

_Content = tuple[int, bytes]


@dataclass(slots=True)
class _Named:
    name: bytes
    message: Message
    interval: float
    since: float  # when it got its name
    sent: float = -inf  # when it last went whole
    urgent: bool = False  # rovers wait for it, so it goes at pauses that double


class RepeatEncoder:
    def __init__(self, position_interval: float) -> None:
        self._position_interval = position_interval
        self._next_name = 0
        self._named: dict[_Content, _Named] = {}
        self._strangers: dict[_Content, None] = {}
        self._station: dict[StationKey, _Named] = {}
        self._moving = self._moved = False

    def start_run(self, time: float, *, moving: bool) -> None:
        """No decoder of the new run knows a name, and each must soon have its position."""
        self._named.clear()
        self._moving, self._moved = moving, True
        for named in self._station.values():
            if is_position(named.message):
                named.name, named.interval = self._new_name(), self._position_interval
                named.since, named.sent, named.urgent = time, -inf, True

    def forget_position(self, *, descriptors_too: bool) -> None:
        kept = () if descriptors_too else self._station.items()
        self._station = {key: named for key, named in kept if not is_position(named.message)}

    def encode(self, message: Message, time: float, step: float) -> Record:
        """`step` is how many seconds the next chance to send is away."""
        head, body = pack(message)
        content = message.number, body
        key = station_key(message)
        if self._moving and key is not None and place_in(message):
            self._keep_current(key, moving := _Named(MOVING_NAME, message, 0.0, time))
            return self._whole(Kind.KEEP, moving, time)
        named = self._named.get(content)
        if named is None:
            if key is None and not is_ephemeris(message) and not self._met_before(content):
                return verbatim(message)
            named = self._name(content, message, time)
            for number in _SUPERSEDES.get(message.number, ()):
                self._station.pop((number, 0), None)
                self._station.pop((number, 1), None)
        named.message = message
        if key is not None:
            self._keep_current(key, named)
        if _is_due(named, time, step):
            return self._whole(Kind.KEEP, named, time)
        return Record(Kind.REPEAT, named.name + (b"" if head == b"\0" else head))

    def refreshes(self, time: float, step: float, *, spare: bool) -> list[Record]:
        """The station messages that the base has not sent for too long."""
        due = [named for named in self._station.values() if _is_due(named, time, step, spare)]
        return [self._whole(Kind.REFRESH, named, time) for named in due]

    def _met_before(self, content: _Content) -> bool:
        if content in self._strangers:
            return True
        self._strangers[content] = None
        if len(self._strangers) > MAX_STRANGERS:
            del self._strangers[next(iter(self._strangers))]
        return False

    def _name(self, content: _Content, message: Message, time: float) -> _Named:
        interval = EPHEMERIS_INTERVAL if is_ephemeris(message) else DESCRIPTOR_INTERVAL
        if is_position(message):
            interval = self._position_interval
        named = self._named[content] = _Named(self._new_name(), message, interval, time)
        named.urgent = self._moved and is_position(message)
        if len(self._named) > MAX_NAMES:
            del self._named[next(iter(self._named))]
        return named

    def _new_name(self) -> bytes:
        self._next_name += 1
        return varint(self._next_name - 1)

    def _keep_current(self, key: StationKey, named: _Named) -> None:
        former = self._station.get(key)
        if former is not None and _source(former.message) != _source(named.message):
            source = _source(former.message)
            self._station = {k: n for k, n in self._station.items() if _source(n.message) != source}
        self._station[key] = named

    @staticmethod
    def _whole(kind: Kind, named: _Named, time: float) -> Record:
        named.sent = time
        return Record(kind, named.name + b"".join(pack(named.message)))


class RepeatDecoder:
    def __init__(self) -> None:
        self._bodies: dict[int, bytes] = {}

    def decode(self, record: Record) -> Message:
        name, start = read_varint(record.body)
        if record.kind == Kind.REPEAT:
            if name not in self._bodies:
                raise DataError("a repeat names a message that has not arrived")
            body = self._bodies[name]
            message = unpack((record.body[start:] or b"\0") + body)
        else:
            message = unpack(record.body[start:])
            self._bodies[name] = pack(message)[1]
            if len(self._bodies) > MAX_NAMES:
                del self._bodies[min(self._bodies)]
        return message


def _is_due(named: _Named, time: float, step: float, spare: bool = False) -> bool:
    interval = named.interval
    if spare:
        new = time - named.since <= NEW_SECONDS
        interval = min(interval / 2, SPARE_INTERVAL / 2 if new else SPARE_INTERVAL)
    if named.urgent:
        interval = min(interval, max(0.0, named.sent - named.since))
    return time > named.sent and time + step - named.sent > interval + _SLACK


def _source(message: Message) -> tuple[bool, int | None]:
    return isinstance(message, rtcm3.Frame), message.station
