"""What the benchmarks of iar2 have in common."""

from collections.abc import Iterable

from benchmarks.support import DATA
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.stream import Epoch, Message, read_epochs

Packets = list[tuple[bytes, float]]


def observations(name: str) -> list[Epoch]:
    """A capture's epochs, with nothing but their observation messages."""
    epochs = read_epochs([(DATA / name).read_bytes()])
    kept = (Epoch(tuple(m for m in b.messages if m.more is not None), b.time) for b in epochs)
    return [epoch for epoch in kept if epoch.messages]


def label(name: str) -> str:
    return "`" + name.removeprefix("rtcm3/").removeprefix("pairs/").rsplit(".", 1)[0] + "`"


def new_encoder() -> EpochEncoder:
    return EpochEncoder(CodecSettings(run_id=1))


def encode(epochs: Iterable[Epoch], encoder: EpochEncoder | None = None) -> Packets:
    encoder = encoder or new_encoder()
    return [(packet.data, epoch.time) for epoch in epochs for packet in encoder.encode(epoch, 0)]


def decode(packets: Packets) -> list[Message]:
    decoder = MessageDecoder()
    return [m for data, time in packets for m in decoder.feed(data, time)] + decoder.flush()
