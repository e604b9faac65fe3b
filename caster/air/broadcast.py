"""The sending side of the air formats: what wraps a packet, and what announces the stations."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from caster.air import directory, format2
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.directory import Entry
from caster.air.format2 import Beacon
from caster.air.keys import Key
from caster.air.queue import Medium
from caster.codec.methods import air_format_of
from caster.codec.packet import is_iar3
from caster.rtcm3.frame import CRC_SIZE

DIRECTORY_INTERVAL = 5.0  # s
# However often the list changes or however long it is, it takes no more of the channel than this.
DIRECTORY_SHARE = 0.2
_SLOW_INTERVAL = 9.5  # s; with the wait for an epoch, that is every 10 s
_FIRST_INTERVALS = (0.0, 1.0, 2.0)  # a rover that misses a broadcast's first beacon loses little
_NEW_FOR = 15.0  # s
# A directory that would take more of the channel than this goes with every second beacon.
_SMALL_DIRECTORY = 0.02
_MAX_PAGE_PACKET = 136  # seven DARC blocks; a longer page is lost more often


@dataclass(frozen=True, slots=True)
class Identity:
    """Whose broadcast it is, in air format 2."""

    network: str
    key: Key | None = None


def overhead(*, keyed: bool, iar3: bool) -> int:
    """The bytes that air format 2 adds to a method's packet."""
    return format2.wrapping_size(keyed=keyed) - (CRC_SIZE if iar3 else 0)


def smallest_packet(network: str, stations: Sequence[str], *, keyed: bool) -> int:
    """What a channel must carry in one packet to announce these."""
    entry = directory.ENTRY_OVERHEAD + max(map(len, stations), default=0)
    page = format2.wrapping_size(keyed=keyed) + directory.PAGE_2_OVERHEAD + entry
    return max(page, format2.beacon_size(network, keyed=keyed))


class Broadcast:
    """Air format 1, which sends packets as they are."""

    def overhead(self, *, iar3: bool) -> int:
        return 0

    def size(self, packet: bytes) -> int:
        """On the air, of a method's packet or of one that `announce` has made."""
        return len(packet)

    def carries(self, packet: bytes) -> bool:
        return air_format_of(packet) == 1

    def wrap(self, address: int, packet: bytes) -> bytes:
        return packet

    @property
    def interval(self) -> float:
        """Seconds from the latest announcement to the next, if nothing changes."""
        return DIRECTORY_INTERVAL

    def announce(
        self, entries: Sequence[Entry], medium: Medium, now: float, utc: float, *, changed: bool
    ) -> list[bytes]:
        """The packets for `DIRECTORY_ADDRESS`. They must go out before any other."""
        return directory.build_pages(entries, medium.max_packet)

    def upkeep(self, entries: Sequence[Entry], medium: Medium) -> float:
        """What announcing them costs, in the medium's units a second."""
        pages = directory.build_pages(entries, medium.max_packet)
        return sum(map(medium.cost, pages)) / DIRECTORY_INTERVAL


class Broadcast2(Broadcast):
    """Air format 2. One serves one channel, since its salt and counter make the nonces."""

    def __init__(self, identity: Identity) -> None:
        self._network = identity.network
        self._key = identity.key
        self._listed = False  # the latest announcement had the directory
        self._slow = False
        self._counter = self._beacons = 0
        self._began: float | None = None
        self._salt = self._new_salt()

    def change_key(self, key: Key) -> None:
        assert self._key is not None, "an open broadcast's salt is too short for a nonce"
        self._key = key

    def overhead(self, *, iar3: bool) -> int:
        return overhead(keyed=bool(self._key), iar3=iar3)

    def size(self, packet: bytes) -> int:
        wrapped = packet[0] >= format2.OPEN
        return len(packet) + (0 if wrapped else self.overhead(iar3=is_iar3(packet)))

    def carries(self, packet: bytes) -> bool:
        return format2.content_of(packet) is not None

    def wrap(self, address: int, packet: bytes) -> bytes:
        content = format2.content_of(packet)
        assert content is not None
        return self._wrap(address, content)

    @property
    def interval(self) -> float:
        if self._beacons < len(_FIRST_INTERVALS):
            return _FIRST_INTERVALS[self._beacons]
        return _SLOW_INTERVAL if self._slow else DIRECTORY_INTERVAL

    def announce(
        self, entries: Sequence[Entry], medium: Medium, now: float, utc: float, *, changed: bool
    ) -> list[bytes]:
        self._slow = medium.slow
        inside, pages = self._pages(entries, medium)
        starting = self._beacons < len(_FIRST_INTERVALS)
        self._listed = changed or starting or not self._listed or self._is_small(entries, medium)
        if not self._listed:
            inside, pages = b"", []
        counter = self._count()
        self._began = now if self._began is None else self._began
        self._beacons += 1
        new = now - self._began < _NEW_FOR
        beacon = Beacon(self._network, bool(self._key), new, self._salt, counter, int(utc))
        packets = [format2.wrap_beacon(beacon, inside, self._key)]
        return packets + [self._wrap(DIRECTORY_ADDRESS, page) for page in pages]

    def upkeep(self, entries: Sequence[Entry], medium: Medium) -> float:
        cost: float = self._cost(*self._pages(entries, medium), medium)
        if not self._is_small(entries, medium):
            cost = (cost + self._cost(b"", [], medium)) / 2
        if medium.slow:  # it shares an epoch's transmission
            pause = cost / (DIRECTORY_SHARE * medium.capacity)
            return (cost - medium.lead_in) / max(_SLOW_INTERVAL, pause)
        return cost / DIRECTORY_INTERVAL

    def _new_salt(self) -> bytes:
        return secrets.token_bytes(format2.KEYED_SALT_SIZE if self._key else format2.OPEN_SALT_SIZE)

    def _count(self) -> int:
        if self._counter == format2.COUNTERS:
            self._salt, self._counter, self._beacons, self._began = self._new_salt(), 0, 0, None
        self._counter += 1
        return self._counter - 1

    def _wrap(self, address: int, content: bytes) -> bytes:
        if self._key is None:
            return format2.wrap_open(self._network, self._salt, address, content)
        counter = self._count()  # first, as it may change the salt
        return format2.wrap_keyed(self._key, self._salt, counter, address, content)

    def _pages(self, entries: Sequence[Entry], medium: Medium) -> tuple[bytes, list[bytes]]:
        """The page that goes inside the beacon, or those that follow it."""
        if medium.slow and len(entries) == 1:
            entries = [Entry(entries[0].name, entries[0].address)]
        room, keyed = min(medium.max_packet, _MAX_PAGE_PACKET), bool(self._key)
        pages = directory.build_pages_2(entries, room - format2.wrapping_size(keyed=keyed))
        beside = format2.beacon_size(self._network, keyed=keyed)
        return (
            (pages[0], []) if len(pages) == 1 and beside + len(pages[0]) <= room else (b"", pages)
        )

    def _cost(self, inside: bytes, pages: list[bytes], medium: Medium) -> int:
        keyed = bool(self._key)
        sizes = [format2.beacon_size(self._network, keyed=keyed) + len(inside)]
        sizes += [format2.wrapping_size(keyed=keyed) + len(page) for page in pages]
        return sum(medium.cost(bytes([format2.BEACON]) * size) for size in sizes)

    def _is_small(self, entries: Sequence[Entry], medium: Medium) -> bool:
        cost = self._cost(*self._pages(entries, medium), medium) - self._cost(b"", [], medium)
        return medium.slow or cost / DIRECTORY_INTERVAL <= _SMALL_DIRECTORY * medium.capacity


def broadcast_for(identity: Identity | None) -> Broadcast:
    return Broadcast() if identity is None else Broadcast2(identity)
