"""What the benchmarks of iar2 have in common."""

from collections.abc import Iterable

from benchmarks.support import DATA
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import BatchEncoder
from caster.codec.settings import CodecSettings
from caster.stream import Batch, Message, read_batches

Packets = list[tuple[bytes, float]]


def observations(name: str) -> list[Batch]:
    """A capture's epochs, with nothing but their observation messages."""
    batches = read_batches([(DATA / name).read_bytes()])
    kept = (Batch(tuple(m for m in b.messages if m.more is not None), b.time) for b in batches)
    return [batch for batch in kept if batch.messages]


def label(name: str) -> str:
    return "`" + name.removeprefix("rtcm3/").removeprefix("pairs/").rsplit(".", 1)[0] + "`"


def new_encoder() -> BatchEncoder:
    return BatchEncoder(CodecSettings(run_id=1))


def encode(batches: Iterable[Batch], encoder: BatchEncoder | None = None) -> Packets:
    encoder = encoder or new_encoder()
    return [(packet.data, batch.time) for batch in batches for packet in encoder.encode(batch, 0)]


def decode(packets: Packets) -> list[Message]:
    decoder = MessageDecoder()
    return [m for data, time in packets for m in decoder.feed(data, time)] + decoder.flush()
