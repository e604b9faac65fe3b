"""The DARC blocks that each of the thesis's methods needs for a real base's GPS observations."""

from benchmarks.support import DATA, table
from caster.codec.settings import MAX_PACKET, CodecSettings
from caster.codec.thesis import ThesisEncoder
from caster.darc import blocks_needed
from caster.gnss.system import System
from caster.stream import read_epochs

IDS_INTERVAL = 9


def gps_epochs(data: bytes) -> list:
    return [
        (b.time, [m for m in b.messages if m.more is not None and m.stamp.system is System.GPS])
        for b in read_epochs([data])
        if b.has_observations
    ]


def blocks_by_method(data: bytes) -> dict[str, int]:
    epochs = gps_epochs(data)
    # As in the thesis's chapter 6, an epoch's plain messages are appended and cut into packets.
    cuts = [divmod(sum(m.size for m in messages), MAX_PACKET) for _, messages in epochs]
    full = blocks_needed(MAX_PACKET)
    blocks = {"RTCM": sum(n * full + (rest and blocks_needed(rest)) for n, rest in cuts)}
    for method in ("stripped", "rm", "ir", "ar", "iar"):
        encoder = ThesisEncoder(CodecSettings(method, IDS_INTERVAL))
        packets = [packet for time, messages in epochs for packet in encoder.encode(messages, time)]
        blocks[method] = sum(blocks_needed(len(packet)) for packet in packets)
    return blocks


def run() -> str:
    data = (DATA / "rtcm2/testglo.rtcm2").read_bytes()
    blocks, epochs = blocks_by_method(data), len(gps_epochs(data))
    rows = [
        (name, count, f"{count / epochs:.2f}", f"{100 * count / blocks['RTCM']:.1f} %")
        for name, count in blocks.items()
    ]
    return table(("Method", "Blocks", "Blocks an epoch", "Of plain RTCM"), rows)
