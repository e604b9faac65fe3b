"""What head ends and multiplexers say through a broker; see docs/reference/format-mqtt.md."""

import struct
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError

from caster.errors import DataError
from caster.gnss.geodesy import Ecef

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 16

Kind = Literal["packets", "status", "ping", "echo"]

_EPOCH = struct.Struct(">BQIQhHB3i")
_PING = struct.Struct(">BQQ")
_ECHO = struct.Struct(">BQQQQ")
_NO_ADDRESS = 0xFFFF
_HAS_POSITION = 0x01
_MAX_CENTIMETRES = 2**31 - 1


def topic(station: str, kind: Kind) -> str:
    return f"darc/v{VERSION}/{station}/{kind}"


def split_topic(name: str) -> tuple[str, str]:
    """The station and the kind."""
    front, _, kind = name.rpartition("/")
    return front.rpartition("/")[2], kind


def _unpack(layout: struct.Struct, data: bytes) -> tuple[int, ...]:
    if data and data[0] != VERSION:
        raise DataError(f"a message of version {data[0]}, where this program knows {VERSION}")
    if not layout.size <= len(data) <= MAX_MESSAGE_BYTES:
        raise DataError(f"a message cannot have {len(data)} bytes")
    return layout.unpack_from(data)[1:]


@dataclass(frozen=True, slots=True)
class EpochMessage:
    """An epoch's packets, with all that a multiplexer needs to know of their station."""

    publisher: int  # random, and new whenever the station starts
    sequence: int
    sent_ms: int  # on the publisher's own steady clock
    priority: int
    address: int | None
    position: Ecef | None
    packets: tuple[bytes, ...]

    def pack(self) -> bytes:
        centimetres = [round(100 * metres) for metres in self.position or ()]
        placed = bool(centimetres) and max(map(abs, centimetres)) <= _MAX_CENTIMETRES
        header = _EPOCH.pack(
            VERSION,
            self.publisher,
            self.sequence,
            self.sent_ms,
            self.priority,
            _NO_ADDRESS if self.address is None else self.address,
            _HAS_POSITION if placed else 0,
            *(centimetres if placed else (0, 0, 0)),
        )
        return header + b"".join(len(packet).to_bytes() + packet for packet in self.packets)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        publisher, sequence, sent_ms, priority, address, flags, x, y, z = _unpack(_EPOCH, data)
        packets, start = [], _EPOCH.size
        while start < len(data):
            end = start + 1 + data[start]
            if end > len(data) or not data[start]:
                raise DataError("a packet in the message is empty or cut short")
            packets.append(data[start + 1 : end])
            start = end
        return cls(
            publisher,
            sequence,
            sent_ms,
            priority,
            None if address == _NO_ADDRESS else address,
            (x / 100, y / 100, z / 100) if flags & _HAS_POSITION else None,
            tuple(packets),
        )


@dataclass(frozen=True, slots=True)
class Ping:
    """A multiplexer asks a station's publishers for the time on their clocks."""

    asker: int
    asked_ms: int

    def pack(self) -> bytes:
        return _PING.pack(VERSION, self.asker, self.asked_ms)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        return cls(*_unpack(_PING, data))


@dataclass(frozen=True, slots=True)
class Echo:
    asker: int
    asked_ms: int
    publisher: int
    answered_ms: int

    def pack(self) -> bytes:
        return _ECHO.pack(VERSION, self.asker, self.asked_ms, self.publisher, self.answered_ms)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        return cls(*_unpack(_ECHO, data))


class Presence(BaseModel):
    """A station's retained status, and its last will. It is JSON, for anyone's monitoring."""

    version: Literal[1] = 1
    station: str
    publisher: str = Field(pattern="^[0-9a-f]{16}$")
    host: str = Field(max_length=255)
    online: bool
    state: str = Field(default="down", max_length=16)
    reasons: list[str] = []

    def pack(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            return cls.model_validate_json(data[:MAX_MESSAGE_BYTES])
        except ValidationError:
            raise DataError("a status that this program cannot read") from None
