"""Which broadcast a rover follows, and what it accepts: "What a rover does" in format-air2.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from caster.air import format2
from caster.air.format2 import Beacon
from caster.air.keys import Key
from caster.errors import DataError

SILENCE = 30.0  # s after which another network may be followed
MAX_SALTS = 4
MAX_REFUSED_NETWORKS = 8
# After so many seconds, which is more than any pause between beacons, a network's other head end
# may be followed.
_SHORT_SILENCE = 12.0
_MUCH_LATER = 30  # s; a broadcast that is so far ahead shows ours to be a recording
_LATE_COUNTERS = 256  # DARC's vertical code delivers packets up to a frame late
_ALL_SEEN = (1 << _LATE_COUNTERS) - 1
_FORMAT_1 = ""  # in place of a network's name


class Refusal(Enum):
    OTHER = "{who} is on the air, but this rover is set to network {wanted}"
    NO_KEY = "no key: {who} is encrypted, and this rover has no key for it"
    WRONG_KEY = "wrong key: {who} is encrypted with a key that this rover does not have"
    OPEN = "not authentic: {who} is sent without a key, and this rover has one"
    OLD = (
        "replay: {who} is older than what this rover has heard already; "
        "it is a recording, or its head end's clock is behind"
    )
    WAITING = "{who} is on the air, and will be followed once ours has been silent for long enough"


@dataclass(slots=True)
class _Counters:
    highest: int
    key: Key  # that vouched for it
    seen: int = _ALL_SEEN  # bit n stands for the counter n below the highest

    def expand(self, low_bits: int, *, late: bool) -> int | None:
        """The whole counter, if it is fresh."""
        lowest = self.highest + 1 - (_LATE_COUNTERS if late else 0)
        counter = lowest + (low_bits - lowest) % format2.SENT_COUNTERS
        used = counter <= self.highest and self.seen >> self.highest - counter & 1
        return counter if 0 <= counter < format2.COUNTERS and not used else None

    def accept(self, counter: int, key: Key) -> None:
        if counter > self.highest:
            self.seen = self.seen << min(counter - self.highest, _LATE_COUNTERS) & _ALL_SEEN
            self.highest, self.key = counter, key
        self.seen |= 1 << self.highest - counter


@dataclass(slots=True, eq=False)
class Followed:
    network: str
    salt: bytes
    heard: float
    joined_late: bool  # it is the rover's first, and was on the air well before its first beacon
    key: Key | None = None  # that its latest beacon had

    @property
    def is_format_1(self) -> bool:
        return self.network == _FORMAT_1


class Follower:
    """What it refuses changes nothing but the list of refusals."""

    def __init__(self) -> None:
        self.followed: Followed | None = None
        self._network: str | None = None
        self._keys: Sequence[Key] = ()
        self._times: dict[Key, int] = {}  # of the latest beacon under each key
        self._counters: dict[bytes, _Counters] = {}  # by salt, the followed one last
        self._refused: dict[str, tuple[Refusal, float]] = {}  # by network

    def configure(self, network: str | None, keys: Sequence[Key]) -> None:
        """What guards against replay is kept, unless it rests on a key that is no longer held."""
        if (network, keys) != (self._network, self._keys):
            self._refused.clear()
        self._network, self._keys = network, keys
        self._times = {key: time for key, time in self._times.items() if key in keys}
        self._counters = {salt: c for salt, c in self._counters.items() if c.key in keys}
        if (followed := self.followed) and (
            self._unwanted(followed.network, bool(followed.key))
            or (followed.key and followed.salt not in self._counters)
        ):
            self.followed = None

    @property
    def reads_format_1(self) -> bool:
        """Whether packets of format 1 are worth decoding at present."""
        if self.followed:
            return self.followed.is_format_1
        return not self._unwanted(_FORMAT_1, keyed=False)

    def take_format_1_page(self, now: float) -> bool:
        return self._take(Beacon(_FORMAT_1, False, False, b""), b"", now) is not None

    def take_beacon(self, data: bytes, now: float) -> bytes | None:
        """The page in it, which may be empty. None if the beacon is refused."""
        try:
            beacon, rest = format2.parse_beacon(data)
        except DataError:
            return None
        return self._take(beacon, rest, now)

    def _take(self, beacon: Beacon, rest: bytes, now: float) -> bytes | None:
        key, page = None, rest
        refusal = self._unwanted(beacon.network, beacon.keyed)
        if beacon.keyed and not refusal:
            opened = ((each, format2.decrypt_page(each, beacon, rest)) for each in self._keys)
            key, page = next(((k, p) for k, p in opened if p is not None), (None, b""))
            refusal = None if key else Refusal.WRONG_KEY
        if refusal := refusal or self._untimely(beacon, now):
            self._note_refusal(beacon.network, refusal, now)
            return None
        followed = self.followed
        if followed is None or not self._follows(beacon):
            self._refused.pop(beacon.network, None)
            joined_late = followed is None and not self._times and not beacon.new
            followed = self.followed = Followed(beacon.network, beacon.salt, now, joined_late)
            if key:
                self._counters.pop(beacon.salt, None)
                self._counters = dict(list(self._counters.items())[1 - MAX_SALTS :])
                seen = 0 if joined_late else _ALL_SEEN
                self._counters[beacon.salt] = _Counters(beacon.counter, key, seen)
        followed.heard, followed.key = now, key
        if key:
            self._counters[beacon.salt].accept(beacon.counter, key)
            self._times[key] = beacon.time
        return page

    def take_packet(self, address: int, data: bytes, now: float, *, late: bool) -> bytes | None:
        """Its content, if it belongs to the followed broadcast of format 2.

        `late` says that the link or the rover itself has held it back behind later ones.
        """
        followed = self.followed
        if followed is None or followed.is_format_1:
            return None
        if followed.key:
            content = self._decrypt(followed.salt, address, data, late)
        else:
            content = format2.unwrap_open(followed.network, followed.salt, address, data)
        if content is not None:
            followed.heard = max(followed.heard, now)
        return content

    def other_networks(self, now: float) -> list[str]:
        ours = self.followed.network if self.followed else None
        return sorted(self._recent(now).keys() - {ours, _FORMAT_1})

    def hears_others(self, now: float) -> bool:
        return bool(self._recent(now))

    def problems(self, now: float) -> list[str]:
        """Why nothing is accepted. While something is, only a second sender of our network."""
        refused, followed = self._recent(now), self.followed
        if followed and now - followed.heard < _SHORT_SILENCE:
            if refused.get(followed.network) is not Refusal.WAITING:
                return []
            return [f"conflict: two head ends send network {followed.network}; one is ignored"]
        # What is wrong with the network that it should hear matters more than any neighbour.
        ours = followed.network if followed else self._network
        if followed:
            refused = {n: why for n, why in refused.items() if self._refused[n][1] > followed.heard}
        return [
            refusal.value.format(
                who=f"network {name}" if name else "a broadcast in air format 1",
                wanted=self._network,
            )
            for name, refusal in sorted(refused.items())
            if name == ours or ours not in refused
        ]

    def _note_refusal(self, network: str, refusal: Refusal, now: float) -> None:
        """A flood of names pushes out none that is still heard, and never keeps ours out."""
        self._refused = {name: self._refused[name] for name in self._recent(now)}
        ours = self.followed.network if self.followed else self._network
        if len(self._refused) < MAX_REFUSED_NETWORKS or network in (ours, *self._refused):
            self._refused[network] = refusal, now

    def _recent(self, now: float) -> dict[str, Refusal]:
        return {name: why for name, (why, at) in self._refused.items() if now - at < SILENCE}

    def _follows(self, beacon: Beacon) -> bool:
        followed = self.followed
        return followed is not None and (
            (followed.network, followed.salt) == (beacon.network, beacon.salt)
        )

    def _unwanted(self, network: str, keyed: bool) -> Refusal | None:
        if self._network not in (None, network):
            return Refusal.OTHER
        if keyed != bool(self._keys):
            return Refusal.NO_KEY if keyed else Refusal.OPEN
        return None

    def _untimely(self, beacon: Beacon, now: float) -> Refusal | None:
        counters = self._counters.get(beacon.salt)
        if counters and beacon.counter <= counters.highest:
            return Refusal.OLD
        if self._follows(beacon):
            return None
        latest = max(self._times.values(), default=-1)
        if beacon.keyed and beacon.time <= latest:
            return Refusal.OLD
        if self.followed is None or (silence := now - self.followed.heard) >= SILENCE:
            return None
        if beacon.network == self.followed.network and (beacon.new or silence >= _SHORT_SILENCE):
            return None
        much_later = beacon.keyed and beacon.time > latest + _MUCH_LATER
        return None if much_later else Refusal.WAITING

    def _decrypt(self, salt: bytes, address: int, data: bytes, late: bool) -> bytes | None:
        counters, low_bits = self._counters[salt], format2.sent_counter(data)
        if low_bits is None or (counter := counters.expand(low_bits, late=late)) is None:
            return None
        for key in self._keys:
            if (content := format2.unwrap_keyed(key, salt, counter, address, data)) is not None:
                counters.accept(counter, key)
                return content
        return None
