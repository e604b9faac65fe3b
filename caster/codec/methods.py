"""The table of methods. A new one is a package, a row here, and its name in `settings.Method`."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

from caster.codec.envelope import Format
from caster.codec.iar2.method import Iar2Method, Iar2Payloads
from caster.codec.iar3.encoder import Iar3Encoder
from caster.codec.packet import IAR3_FORMATS, THESIS_FORMATS
from caster.codec.settings import CodecSettings, Method
from caster.codec.thesis.sending import ThesisMethod
from caster.stream import Epoch, Message


class MethodEncoder(Protocol):
    def encode(self, epoch: Epoch, *, spare: bool) -> list[bytes]:
        """All of the epoch's packets. `spare` says that the link has room for more repeats."""

    def anchor_ages(self) -> dict[str, float]: ...


class PayloadDecoder(Protocol):
    """Reads the observations in one run's envelopes of one format."""

    def add(self, data: bytes, serial: int) -> bytes:
        """Gives the fragment of records that the payload holds, or raises a `DataError`."""

    def finish(self) -> tuple[list[tuple[int, Message]], int]:
        """The epoch's messages with their ranks, and how many packets could not all be read."""

    def share_read(self) -> float:
        """Roughly, of the observations in the finished epoch's packets."""

    def anchor_ages(self) -> dict[str, float]: ...


class MethodRow(NamedTuple):
    air_format: int  # the oldest that has it
    first_bytes: Collection[int]  # of its own packets; verbatim ones are common to all
    encoder: Callable[[CodecSettings, Counter[str]], MethodEncoder]  # it counts where bits go
    checked: bool = True  # its packets need no check from the link


def _envelopes(form: Format) -> range:
    return range(form << 3, form + 1 << 3)


_THESIS = MethodRow(1, THESIS_FORMATS, ThesisMethod, checked=False)

METHOD_TABLE: dict[Method, MethodRow] = {
    "stripped": _THESIS,
    "rm": _THESIS,
    "ir": _THESIS,
    "ar": _THESIS,
    "iar": _THESIS,
    "iar2": MethodRow(1, _envelopes(Format.IAR2), Iar2Method),
    "iar3": MethodRow(2, IAR3_FORMATS, Iar3Encoder),
}

PAYLOAD_DECODERS: dict[Format, Callable[[], PayloadDecoder]] = {Format.IAR2: Iar2Payloads}

_AIR_FORMATS = {first: row.air_format for row in METHOD_TABLE.values() for first in row.first_bytes}


def air_format_of(packet: bytes) -> int:
    """The oldest air format in which a channel may send this packet."""
    return _AIR_FORMATS.get(packet[0], 1) if packet else 1
