"""The list of a channel's stations, as it goes on the air. docs/format-air.md has the layout."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.bits import BitReader, BitWriter, signed, unsigned
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Geodetic, to_ecef

FORMAT = 0xD8
MAX_NAME_BYTES = 40
# A name becomes a mount, an MQTT topic and part of a file name, so it is safe in all three.
NAME_PATTERN = f"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{MAX_NAME_BYTES - 1}}}"
# Further than a survey moves a position: this is another antenna under the same name.
_MOVED_METRES = 100.0

_PAGE = (unsigned("format", 8), unsigned("low", 9), unsigned("high", 9), unsigned("reserved", 6))
_ENTRY = (unsigned("address", 9), unsigned("located", 1), unsigned("name_size", 6))
_POSITION = (signed("latitude", 24), signed("longitude", 24))
_PAGE_OVERHEAD = 4 + CHECK_SIZE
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
        here, there = (to_ecef(e._replace(height=0)) for e in (self.position, other.position))
        return math.dist(here, there) < _MOVED_METRES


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


def _page(low: int, high: int, body: bytes) -> bytes:
    writer = BitWriter()
    writer.fields(_PAGE, {"format": FORMAT, "low": low, "high": high, "reserved": 0})
    return sealed(writer.to_bytes() + body)


def build_pages(entries: Iterable[Entry], max_packet: int) -> list[bytes]:
    """Each page lists every station in a range of addresses, so it is of use without the others."""
    pages, low, body = [], 0, b""
    for entry in sorted(entries, key=lambda entry: entry.address):
        item = _entry_bytes(entry)
        if body and _PAGE_OVERHEAD + len(body) + len(item) > max_packet:
            pages.append(_page(low, entry.address - 1, body))
            low, body = entry.address, b""
        body += item
    return [*pages, _page(low, DIRECTORY_ADDRESS - 1, body)]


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


def parse_page(data: bytes) -> tuple[range, list[Entry]]:
    page = unsealed(data)
    if page is None or page[0] != FORMAT:
        raise DataError("not a directory page")
    reader = BitReader(page)
    head = reader.fields(_PAGE)
    addresses = range(head["low"], min(head["high"] + 1, DIRECTORY_ADDRESS))
    entries = []
    while reader.remaining:
        entries.append(_read_entry(reader))
    if any(entry.address not in addresses for entry in entries):
        raise DataError("a directory page lists an address outside its range")
    return addresses, entries


class Directory:
    """A rover's picture of the channel. No two entries have one name."""

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}  # by address
        self.bad_pages = 0
        self.unknown_pages = 0  # whole, but in a later format: the rover needs an upgrade

    def feed(self, data: bytes) -> set[int]:
        """Take a packet from `DIRECTORY_ADDRESS`.

        Returns the addresses whose station is gone or has become another. Their decoders, and all
        that was kept of them, must be reset. A station that is merely new is not among them.
        """
        try:
            addresses, listed = parse_page(data)
        except DataError:
            if unsealed(data) and data[0] != FORMAT:
                self.unknown_pages += 1
            else:
                self.bad_pages += 1
            return set()
        before = self.entries
        by_name = {e.name: e for e in before.values() if e.address not in addresses}
        by_name |= {entry.name: entry for entry in listed}
        self.entries = {entry.address: entry for entry in by_name.values()}
        return {
            address
            for address, entry in before.items()
            if address not in self.entries or not entry.same_station(self.entries[address])
        }
