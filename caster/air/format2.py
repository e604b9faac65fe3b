"""The bytes of air format 2's packets and beacons. format-air2.md is the specification."""

import re
from typing import NamedTuple

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import CHECK_SIZE, sealed, unsealed
from caster.air.directory import NAME_PATTERN
from caster.air.keys import Key
from caster.codec.packet import is_iar3
from caster.errors import DataError
from caster.rtcm3.frame import CRC_SIZE, crc24q

OPEN, KEYED, BEACON = 0x80, 0xF0, 0xE2  # first bytes: the lowest of each kind, and the only one
COUNTERS = 1 << 32
SENT_COUNTERS = 1 << 12  # those that a packet's low bits tell apart
OPEN_SALT_SIZE, KEYED_SALT_SIZE = 2, 8

_TAG_SIZE, _BEACON_TAG_SIZE = 4, 8
_KEYED_HEADER_SIZE = 2
_IS_KEYED, _IS_NEW, _NAME_SIZE = 0x80, 0x40, 0x3F
_PACKET_NONCE, _BEACON_NONCE = b"\0", b"\1"


def content_of(packet: bytes) -> bytes | None:
    """What is sent of a method's packet. None if it cannot be sent, or is damaged already."""
    if not is_iar3(packet):
        return packet if packet and packet[0] < KEYED - OPEN else None
    return packet[:-CRC_SIZE] if len(packet) > CRC_SIZE and not crc24q(packet) else None


def packet_of(content: bytes) -> bytes:
    return content + crc24q(content).to_bytes(CRC_SIZE) if is_iar3(content) else content


def wrapping_size(*, keyed: bool) -> int:
    """What an open or a keyed packet has beside its content."""
    return _KEYED_HEADER_SIZE + _TAG_SIZE if keyed else CHECK_SIZE


def wrap_open(network: str, salt: bytes, address: int, content: bytes) -> bytes:
    body = bytes([content[0] | OPEN]) + content[1:]
    return body + sealed(network.encode() + salt + address.to_bytes(2) + body)[-CHECK_SIZE:]


def unwrap_open(network: str, salt: bytes, address: int, data: bytes) -> bytes | None:
    if len(data) <= CHECK_SIZE or not OPEN <= data[0] < KEYED:
        return None
    content = bytes([data[0] - OPEN]) + data[1:-CHECK_SIZE]
    return content if wrap_open(network, salt, address, content) == data else None


def _nonce(salt: bytes, counter: int, kind: bytes) -> bytes:
    return salt + counter.to_bytes(4) + kind


def wrap_keyed(key: Key, salt: bytes, counter: int, address: int, content: bytes) -> bytes:
    header = (KEYED << 8 | counter % SENT_COUNTERS).to_bytes(_KEYED_HEADER_SIZE)
    nonce = _nonce(salt, counter, _PACKET_NONCE)
    return header + key.encrypt(nonce, content, address.to_bytes(2), _TAG_SIZE)


def sent_counter(data: bytes) -> int | None:
    """The low bits of a keyed packet's counter; None for anything else."""
    if len(data) <= wrapping_size(keyed=True) or data[0] < KEYED:
        return None
    return int.from_bytes(data[:_KEYED_HEADER_SIZE]) % SENT_COUNTERS


def unwrap_keyed(key: Key, salt: bytes, counter: int, address: int, data: bytes) -> bytes | None:
    nonce = _nonce(salt, counter, _PACKET_NONCE)
    return key.decrypt(nonce, data[_KEYED_HEADER_SIZE:], address.to_bytes(2), _TAG_SIZE)


class Beacon(NamedTuple):
    """What a beacon says in the clear. Only a keyed one has a counter and a time."""

    network: str
    keyed: bool
    new: bool
    salt: bytes
    counter: int = 0
    time: int = 0

    @property
    def header(self) -> bytes:
        flags = _IS_KEYED * self.keyed | _IS_NEW * self.new | len(self.network)
        header = bytes([BEACON, flags]) + self.network.encode() + self.salt
        return header + self.counter.to_bytes(4) + self.time.to_bytes(4) if self.keyed else header

    @property
    def nonce(self) -> bytes:
        return _nonce(self.salt, self.counter, _BEACON_NONCE)


def beacon_size(network: str, *, keyed: bool) -> int:
    """Without a page."""
    rest = KEYED_SALT_SIZE + 4 + 4 + _BEACON_TAG_SIZE if keyed else OPEN_SALT_SIZE
    return 2 + len(network) + rest + CHECK_SIZE


def is_beacon(address: int, data: bytes) -> bool:
    return address == DIRECTORY_ADDRESS and data[0] == BEACON


def wrap_beacon(beacon: Beacon, page: bytes, key: Key | None) -> bytes:
    if key is not None:
        page = key.encrypt(beacon.nonce, page, beacon.header, _BEACON_TAG_SIZE)
    return sealed(beacon.header + page)


def parse_beacon(data: bytes) -> tuple[Beacon, bytes]:
    """Gives the rest too: the page of an open beacon, or what `decrypt_page` takes."""
    body = unsealed(data)
    if body is None or len(body) < 2:
        raise DataError("the beacon's check is wrong")
    keyed, new = bool(body[1] & _IS_KEYED), bool(body[1] & _IS_NEW)
    end = 2 + (body[1] & _NAME_SIZE)
    network, rest = body[2:end].decode(errors="replace"), body[end:]
    if not re.fullmatch(NAME_PATTERN, network) or len(data) < beacon_size(network, keyed=keyed):
        raise DataError("the beacon is malformed")
    if not keyed:
        return Beacon(network, keyed, new, rest[:OPEN_SALT_SIZE]), rest[OPEN_SALT_SIZE:]
    salt, rest = rest[:KEYED_SALT_SIZE], rest[KEYED_SALT_SIZE:]
    counter, time = int.from_bytes(rest[:4]), int.from_bytes(rest[4:8])
    return Beacon(network, keyed, new, salt, counter, time), rest[8:]


def decrypt_page(key: Key, beacon: Beacon, rest: bytes) -> bytes | None:
    return key.decrypt(beacon.nonce, rest, beacon.header, _BEACON_TAG_SIZE)
