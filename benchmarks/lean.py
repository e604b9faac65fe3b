"""Six bases with the lean profile on one frame C channel."""

from benchmarks.support import recording, table
from caster.air.channels import DarcChannel
from caster.analysis.airtime import START, Airing, air, directory_load, for_channel
from caster.analysis.trial import encode, plain_rates

CAPTURES = (
    "rtcm3/bd970-msm4",
    "rtcm3/netr9-msm4",
    "rtcm3/gmsd-msm7",
    "rtcm3/ublox-msm7-mixed",
    "rtcm3/polarx5-msm7",
    "pairs/rome-rtcm/base",
)


def run() -> str:
    channel = DarcChannel("C")
    capacity = channel.multiplexer.medium.capacity
    stations = for_channel([recording(f"{name}.rtcm3") for name in CAPTURES], channel)
    lean = [station.using("iar2", "lean") for station in stations]
    figures = [
        (
            plain_rates(station)[0],
            encode(station).block_rate / capacity,
            trial.bit_rate,
            trial.block_rate / capacity,
        )
        for station, trial in zip(stations, map(encode, lean), strict=True)
    ]
    directory = directory_load(channel, len(stations))
    figures.append((0, directory, 0, directory))
    figures.append(tuple(map(sum, zip(*figures, strict=True))))
    names = [*(f"`{name}`" for name in CAPTURES), "Directory", "**Together**"]
    rows = [
        [
            name,
            f"{rtcm:,.0f}" if rtcm else "",
            f"{lossless:.1%}",
            f"{bits:,.0f}" if bits else "",
            f"{share:.1%}",
        ]
        for name, (rtcm, lossless, bits, share) in zip(names, figures, strict=True)
    ]
    airing = air(lean, channel, max(station.epochs[-1].time for station in lean) + 1)
    header = (
        "Capture",
        "RTCM, bit/s",
        "Lossless, of the channel",
        "Lean, bit/s",
        "Lean, of the channel",
    )
    return f"{table(header, rows)}\n\n{timing(airing)}"


def timing(airing: Airing) -> str:
    stretches = {f"The first {START:g} s": airing.start, "From then on": airing}
    rows = [
        [
            name,
            a.sent_epochs + a.lost_epochs,
            a.lost_epochs,
            f"{a.max_wait:.2f} s",
            f"{a.max_delay:.2f} s",
        ]
        for name, a in stretches.items()
    ]
    return table(["Lean", "Epochs", "Thinned", "Longest wait", "Longest wait and air time"], rows)
