"""The size of iar2 against plain RTCM, zstd and xz, and where its bits go."""

import lzma

import zstandard

from benchmarks.iar2_support import decode, encode, label, new_encoder, observations
from benchmarks.support import table
from caster.stream import MessageWriter

CAPTURES = (
    "pairs/rome-rtcm/base.rtcm3",
    "rtcm3/bd970-msm4.rtcm3",
    "rtcm3/netr9-msm4.rtcm3",
    "rtcm3/gmsd-msm7.rtcm3",
    "rtcm3/fw206-msm5.rtcm3",
    "rtcm3/ublox-msm7-mixed.rtcm3",
    "rtcm3/polarx5-msm7.rtcm3",
    "rtcm3/testglo-legacy.rtcm3",
    "rtcm2/testglo.rtcm2",
    "pairs/rome-rtcm/rover.rtcm3",
    "rtcm3/oem729-msm7.rtcm3",
    "rtcm3/ashtech-legacy-usno.rtcm3",
    "odd/alloy-http-chunked.rtcm3",
    "odd/mixed-msm-legacy.rtcm3",
    "odd/piksi-msm5-5hz.rtcm3",
)
PURPOSES = "residuals", "anchors", "repair", "side information", "headers and checks"


def row(name: str) -> list[object]:
    epochs, encoder, writer = observations(name), new_encoder(), MessageWriter()
    packets = encode(epochs, encoder)
    if decode(packets) != [message for epoch in epochs for message in epoch.messages]:
        raise AssertionError(f"{name} does not come out the same")
    pieces = [writer.write(epoch.messages) for epoch in epochs]
    size, zstd = sum(map(len, pieces)), zstandard.ZstdCompressor(level=9).compressobj()
    sizes = [
        sum(len(zstd.compress(e) + zstd.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)) for e in pieces),
        len(lzma.compress(b"".join(pieces))),
        sum(len(data) for data, _ in packets),
        *(encoder.bits[purpose] / 8 for purpose in PURPOSES),
    ]
    return [label(name), len(epochs), *(f"{100 * part / size:.1f}" for part in sizes)]


def run() -> str:
    header = ["Capture", "Epochs", "zstd, %", "xz, %", "**iar2, %**", *PURPOSES]
    return table(header, map(row, CAPTURES))
