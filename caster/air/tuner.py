"""The decoder for one address of one broadcast."""

from collections import Counter, deque
from dataclasses import asdict, replace

from caster.air.directory import CONFLICT_MEMORY, Entry
from caster.codec.decoder import MessageDecoder
from caster.codec.packet import is_iar3
from caster.gnss.geodesy import Geodetic, to_geodetic
from caster.stream import Message
from caster.stream.contents import position_of
from caster.stream.kinds import StationKey, is_position, station_key
from caster.stream.reader import MAX_PART_MESSAGES

# Damage can make a packet look unknown, but not so often in the same way within so many seconds.
_UNKNOWN_PACKETS = 3
_UNKNOWN_SPAN = 60.0
# Seconds in which a second head end would have shown itself, by its directory or its packets.
PROBATION = 6.0
# A run that goes on within so many seconds of another's taking over has a sender of its own.
_ALTERNATING = 12.0
_SLOW_PACKET = 10.0  # seconds; a full one takes so long on a radio of about 200 bit/s
_MAX_HELD = 256  # decoder outputs
_RECENT_PLACES = 8  # the directory lags behind a moving base


class Tuner:
    """Gives whole epochs once the directory has named its station. It decodes before that too.

    Format 1 does not say which head end a packet is from. So on such a `shared` channel each
    encoder run is held back until it has shown itself to be the listed station's, and nothing is
    given while two runs take turns.
    """

    def __init__(self, address: int, now: float, *, shared: bool) -> None:
        self.address = address
        self.entry: Entry | None = None
        self.began = now
        self.heard: float | None = None
        self.deadline: float | None = None
        self.conflict_until: float | None = None
        self.cycles: object = None  # for a `CycleWatch`
        self._shared = shared
        self._decoder = MessageDecoder()
        self._open_epoch: list[Message] = []
        self._unknown: deque[tuple[bytes, float]] = deque(maxlen=4 * _UNKNOWN_PACKETS)
        self._listed = float("-inf")
        self._undisputed = False
        self._run: object = None
        self._former_runs: deque[tuple[object, float]] = deque(maxlen=4)
        self._run_began = now
        self._trusted = not shared
        self._place: Geodetic | None = None  # the latest that any run has named
        self._places: deque[Geodetic] = deque(maxlen=_RECENT_PLACES)  # those of this run
        self._held: deque[tuple[float, list[Message]]] = deque()
        self._owed: dict[StationKey, Message] = {}  # from what could not be given

    @property
    def counts(self) -> Counter[str]:
        return Counter(asdict(self._decoder.counts))

    @property
    def withheld(self) -> str | None:
        """Why observations that arrive are not given."""
        if self.conflict_until is not None:
            return f"conflict: two head ends send on address {self.address}"
        if not self._trusted and self._places and self.entry and self.entry.position:
            return "conflict: the packets are of another base than the directory lists"
        return self._decoder.withheld

    @property
    def lacks_anchors(self) -> bool:
        return self._decoder.lacks_anchors

    def is_thin(self, message: Message) -> bool:
        """Whether loss has left too little of its epoch for a live receiver."""
        return self._decoder.thinness.is_thin(message)

    def expect_slow_packets(self) -> None:
        self._decoder.epoch_timeout = _SLOW_PACKET

    def anchor_ages(self) -> dict[str, float]:
        return self._decoder.anchor_ages()

    def needs_upgrade(self, now: float) -> bool:
        formats = Counter(first for first, when in self._unknown if now - when < _UNKNOWN_SPAN)
        return max(formats.values(), default=0) >= _UNKNOWN_PACKETS

    def forget_unknown(self) -> None:
        """Those packets have turned out to be another broadcast's."""
        self._unknown.clear()

    def is_outdated_by(self, entry: Entry) -> bool:
        """Whether the directory has moved its station, and the station's own messages have not."""
        if self.entry is None or self.entry.same_station(entry):
            return False
        if self._decoder.reads_iar3 and self.entry.name == entry.name:
            return False  # each of its packets tells under which position it was made
        moving = len(set(self._places)) > 2  # RTCM 2 has two places for one antenna
        return not (moving or self._has_been_at(entry))

    def list_as(self, entry: Entry, now: float, *, undisputed: bool) -> list[Message]:
        """The directory lists its address, for the first time or again."""
        if self.entry is None:
            self._undisputed = undisputed
            self._decoder.forget_locks()
        self.entry, self._listed = entry, now
        return self._give([], now)

    def feed(self, data: bytes, now: float) -> list[Message]:
        unknown = self._decoder.counts.unknown_format
        messages = self._decoder.feed(data, now)
        if self._decoder.counts.unknown_format > unknown:
            self._unknown.append((data[:1], now))
        if (run := self._decoder.encoder) is not self._run:
            self._change_run(run, now)
            self.cycles = run if is_iar3(data) else None
        self.heard = now
        return self._give(self._whole_epochs(messages), now)

    def poll(self, now: float) -> list[Message]:
        return self._give(self._whole_epochs(self._decoder.poll(now)), now)

    def flush(self, now: float) -> list[Message]:
        return self._give(self._whole_epochs(self._decoder.flush()), now)

    def _change_run(self, run: object, now: float) -> None:
        former, self._run = self._run, run
        if not self._shared or former is None:
            return
        if any(each is run and now - at < _ALTERNATING for each, at in self._former_runs):
            self.conflict_until = now + CONFLICT_MEMORY
        self._former_runs.append((former, now))
        self._run_began, self._trusted, self._undisputed = now, False, False
        self._places.clear()
        # The decoder does not repeat station messages that it has given.
        while self._held:
            self._owe(self._held.popleft()[1])

    def _give(self, messages: list[Message], now: float) -> list[Message]:
        self.deadline = self._decoder.deadline
        if ecefs := [position_of(each) for each in messages if is_position(each)]:
            self._places += map(to_geodetic, filter(None, ecefs))
            self._place = self._places[-1] if self._places else self._place
        if self._trusted and self.entry and not self._owed:
            return messages
        if messages:
            self._held.append((now, messages))
        self._trusted = self._trusted or self._is_listed_station(now)
        while self._held and (
            self.entry is None
            or now - self._held[0][0] > 2 * PROBATION
            or len(self._held) > _MAX_HELD
        ):
            self._owe(self._held.popleft()[1])
        if not (self._trusted and self.entry):
            if self._held and now < (end := self._run_began + PROBATION):
                self.deadline = min(end, self.deadline or end)
            return []
        given = [*self._owed.values(), *(message for _, part in self._held for message in part)]
        self._owed.clear()
        self._held.clear()
        return given

    def _owe(self, messages: list[Message]) -> None:
        """Observations are stale by the time that they could be given, but these are not."""
        for message in messages:
            if (key := station_key(message)) is not None:
                self._owed.pop(key, None)
                self._owed[key] = message

    def _is_listed_station(self, now: float) -> bool:
        entry = self.entry
        if entry is None or self.conflict_until is not None:
            return False
        if entry.position is not None and self._places:
            return self._has_been_at(entry)
        if entry.position is None and self._undisputed:
            return True
        waited = now >= self._run_began + PROBATION and self._listed >= self._run_began
        return waited and entry.same_station(replace(entry, position=self._place))

    def _has_been_at(self, entry: Entry) -> bool:
        return any(entry.same_station(replace(entry, position=at)) for at in self._places)

    def _whole_epochs(self, decoded: list[Message]) -> list[Message]:
        """Holds back an epoch of which the decoder expects more, as outputs drop whole writes."""
        messages, self._open_epoch = self._open_epoch + decoded, []
        if self._decoder.deadline is None or len(messages) > MAX_PART_MESSAGES:
            return messages
        end = len(messages)
        for index in reversed(range(end)):
            if messages[index].more is False:
                break
            if messages[index].more:
                end = index
        self._open_epoch = messages[end:]
        return messages[:end]
