"""Coders for messages other than observations, whose output travels in iar2's records.

What a coder returns is always sent, in order with the other messages and inside the packet check.
It may span packets, and is lost whole if one of them is. Each encoder run meets a new decoder,
which sees every record at most once, undamaged and in order. So a counter can name a coder's
anchors, if the decoder forgets them when `lost` says that the counter may have wrapped unseen.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from caster.codec.fkp import FkpDecoder, FkpEncoder
from caster.codec.records import Kind
from caster.codec.settings import CodecSettings
from caster.codec.ssr.decoder import SsrDecoder
from caster.codec.ssr.encoder import SsrEncoder
from caster.stream import Message


class PluginEncoder(Protocol):
    def encode(self, message: Message, time: float) -> bytes | None:
        """At most `records.MAX_RECORD` bytes, or None for a message that is to go verbatim.

        It is offered every message that holds no observations. `time` is the epoch's.
        """


class PluginDecoder(Protocol):
    def decode(self, data: bytes) -> Message | None:
        """The message, or as much of it as is sure. None or a `DataError` if nothing is."""

    def lost(self, packets: int) -> None:
        """So many of the station's packets are missing here, whatever they held."""


class Plugin(NamedTuple):
    kind: Kind
    encoder: Callable[[CodecSettings], PluginEncoder]
    decoder: Callable[[], PluginDecoder]


PLUGINS: tuple[Plugin, ...] = (
    Plugin(Kind.SSR, SsrEncoder, SsrDecoder),
    Plugin(Kind.FKP, FkpEncoder, FkpDecoder),
)
