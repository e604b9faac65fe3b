"""The list of a channel's stations, as it goes on the air.

format-air.md has the layout, and format-air2.md that of format 2's pages.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.bits import BitReader, BitWriter, Layout, signed, unsigned
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Geodetic, ground_distance

FORMAT = 0xD8
MAX_NAME_BYTES = 40
# A name becomes a mount, an MQTT topic and part of a file name, so it is safe in all three.
NAME_PATTERN = f"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{MAX_NAME_BYTES - 1}}}"
# Further than a survey moves a position: this is another antenna under the same name.
_MOVED_METRES = 100.0
# Seconds for which a sign of a second head end counts, and an entry that has gone is remembered.
CONFLICT_MEMORY = 30.0
_MAX_LISTINGS = 1024

_PAGE = (unsigned("format", 8), unsigned("low", 9), unsigned("high", 9), unsigned("reserved", 6))
_ENTRY = (unsigned("address", 9), unsigned("located", 1), unsigned("name_size", 6))
_POSITION = (signed("latitude", 24), signed("longitude", 24))
_PAGE_OVERHEAD = 4 + CHECK_SIZE
_PAGE_2 = (unsigned("format", 6), unsigned("last", 1), unsigned("low", 9))
PAGE_2_OVERHEAD = 2
ENTRY_OVERHEAD = 2
_STEPS_PER_DEGREE = 40_000  # under 3 m: enough to find the nearest base


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    address: int
    position: Geodetic | None = None  # the height is not sent

    def same_station(self, other: "Entry") -> bool:
        """False if what a rover knows of one must not be used for the other."""
        if (self.name, self.address) != (other.name, other.address):
            return False
        if self.position is None or other.position is None:
            return True
        return ground_distance(self.position, other.position) < _MOVED_METRES


Page = tuple[range, list[Entry]]  # the addresses that it covers, and their stations


def _entry_bytes(entry: Entry) -> bytes:
    if not re.fullmatch(NAME_PATTERN, entry.name):
        raise UsageError(f"{entry.name!r} cannot be a station's name")
    name = entry.name.encode()
    writer = BitWriter()
    located = entry.position is not None
    writer.fields(_ENTRY, {"address": entry.address, "located": located, "name_size": len(name)})
    writer.octets(name)
    if entry.position is not None:
        for field in _POSITION:
            writer.field(field, round(getattr(entry.position, field.name) * _STEPS_PER_DEGREE))
    return writer.to_bytes()


def _bodies(entries: Iterable[Entry], room: int) -> list[tuple[int, int, bytes]]:
    """For each page its first and its last entry's address, and its entries in `room` bytes."""
    bodies: list[tuple[int, int, bytes]] = []
    for entry in sorted(entries, key=lambda entry: entry.address):
        if len(item := _entry_bytes(entry)) > room:
            item = _entry_bytes(replace(entry, position=None))
        if bodies and len(bodies[-1][2]) + len(item) <= room:
            bodies[-1] = bodies[-1][0], entry.address, bodies[-1][2] + item
        else:
            bodies.append((entry.address, entry.address, item))
    return bodies or [(0, 0, b"")]


def _header(layout: Layout, **values: int) -> bytes:
    writer = BitWriter()
    writer.fields(layout, values)
    return writer.to_bytes()


def build_pages(entries: Iterable[Entry], max_packet: int) -> list[bytes]:
    """Each page lists every station in a range of addresses, so it is of use without the others."""
    bodies = _bodies(entries, max_packet - _PAGE_OVERHEAD)
    starts = [0, *(first for first, _, _ in bodies[1:]), DIRECTORY_ADDRESS]
    return [
        sealed(_header(_PAGE, format=FORMAT, low=low, high=end - 1, reserved=0) + body)
        for (low, end), (_, _, body) in zip(pairwise(starts), bodies, strict=True)
    ]


def build_pages_2(entries: Iterable[Entry], max_page: int) -> list[bytes]:
    """The content of format 2's pages."""
    bodies = _bodies(entries, max_page - PAGE_2_OVERHEAD)
    lows = [0, *(last + 1 for _, last, _ in bodies[:-1])]
    return [
        _header(_PAGE_2, format=0, last=low == lows[-1], low=low) + body
        for low, (_, _, body) in zip(lows, bodies, strict=True)
    ]


def _read_entry(reader: BitReader) -> Entry:
    head = reader.fields(_ENTRY)
    name = reader.octets(head["name_size"]).decode(errors="replace")
    if not re.fullmatch(NAME_PATTERN, name):
        raise DataError(f"{name!r} cannot be a station's name")
    position = None
    if head["located"]:
        position = Geodetic(*(reader.field(field) / _STEPS_PER_DEGREE for field in _POSITION))
        if abs(position.latitude) > 90 or abs(position.longitude) > 180:
            raise DataError("a position in the directory is not on Earth")
    return Entry(name, head["address"], position)


def _read_entries(reader: BitReader) -> list[Entry]:
    entries = []
    while reader.remaining:
        entries.append(_read_entry(reader))
    return entries


def _checked(low: int, high: int, entries: list[Entry]) -> Page:
    addresses = range(low, min(high + 1, DIRECTORY_ADDRESS))
    if any(entry.address not in addresses for entry in entries):
        raise DataError("a directory page lists an address outside its range")
    return addresses, entries


def parse_page(data: bytes) -> Page:
    page = unsealed(data)
    if page is None or page[0] != FORMAT:
        raise DataError("not a directory page")
    reader = BitReader(page)
    head = reader.fields(_PAGE)
    return _checked(head["low"], head["high"], _read_entries(reader))


def is_page_2(content: bytes) -> bool:
    return content[0] >> 2 == 0


def parse_page_2(content: bytes) -> Page:
    reader = BitReader(content)
    head, entries = reader.fields(_PAGE_2), _read_entries(reader)
    high = DIRECTORY_ADDRESS if head["last"] else entries[-1].address if entries else -1
    return _checked(head["low"], high, entries)


@dataclass(slots=True)
class _Listing:
    entry: Entry
    listed: float
    withdrawn: bool = False  # a later page has left it out, or contradicted it
    outlived: bool = False  # packets have come on its address since then


class Directory:
    """A rover's picture of the channel. No two entries have one name.

    In format 1 the pages of two head ends on one frequency look alike, and each withdraws the
    other's stations. That shows when an entry comes back whose packets never stopped. Both lists
    are then believed, apart from the names and addresses that they have in common.
    """

    def __init__(self, *, shared: bool = True) -> None:
        """`shared` says that pages may come from more than one head end."""
        self.entries: dict[int, Entry] = {}  # by address
        self._shared = shared
        self._listings: dict[tuple[int, str], _Listing] = {}
        self._withdrawn: list[_Listing] = []
        self._conflict_until = float("-inf")

    @property
    def settled(self) -> bool:
        """Whether no entry has been withdrawn of late."""
        return not self._withdrawn

    def note_packet(self, address: int) -> None:
        for listing in self._withdrawn:
            listing.outlived |= listing.entry.address == address

    def take(self, page: Page, now: float) -> set[int]:
        """Gives the addresses whose station is gone or has another name.

        Their decoders, and all that was kept of them, must be reset.
        """
        addresses, listed = page
        names = {entry.name for entry in listed}
        for (address, name), listing in self._listings.items():
            listing.withdrawn |= address in addresses or name in names
        by_address = {entry.address: entry for entry in listed}
        for entry in {entry.name: entry for entry in by_address.values()}.values():
            earlier = self._listings.pop((entry.address, entry.name), None)
            if earlier and earlier.outlived:
                self._conflict_until = now + CONFLICT_MEMORY
            self._listings[entry.address, entry.name] = _Listing(entry, now)
        memory = CONFLICT_MEMORY if self._shared else 0
        self._listings = {
            key: listing
            for key, listing in list(self._listings.items())[-_MAX_LISTINGS:]
            if not listing.withdrawn or now - listing.listed < memory
        }
        self._withdrawn = [listing for listing in self._listings.values() if listing.withdrawn]
        believed = [each.entry for each in self._listings.values() if not each.withdrawn]
        if now < self._conflict_until:
            contested = set(self._contested())
            believed = [e.entry for e in self._listings.values() if e.entry not in contested]
        before, self.entries = self.entries, {entry.address: entry for entry in believed}
        return {
            address
            for address, entry in before.items()
            if address not in self.entries or self.entries[address].name != entry.name
        }

    def conflict(self, now: float) -> str | None:
        if now >= self._conflict_until:
            return None
        contested = sorted(f"{entry.name} on {entry.address}" for entry in self._contested())
        held = f"; nothing is given for {', '.join(contested[:8])}" if contested else ""
        return (
            f"conflict: two head ends share this frequency{held}; air_format = 2 keeps them apart"
        )

    def _contested(self) -> list[Entry]:
        uses = Counter(part for key in self._listings for part in key)
        return [
            listing.entry
            for (address, name), listing in self._listings.items()
            if uses[address] > 1 or uses[name] > 1
        ]
