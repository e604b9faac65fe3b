"""The thesis's figures 17 to 20 and its section 7.1, measured with `caster analyze`'s code."""

from dataclasses import replace

from matplotlib.figure import Figure

from benchmarks.support import IMAGES, table
from caster.analysis.planning import Planner
from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, encode, plain_rates
from caster.codec.settings import METHODS, CodecSettings
from caster.gnss.time import WEEK_MS
from caster.sim import SimulatedBase
from caster.stream import Epoch

SATELLITES = range(4, 13)
INTERVALS = (2, 3, 5, 7, 9, 12, 15, 20)
TEMPORAL = ("ir", "ar", "iar", "iar2")
THESIS_INTERVAL = 9
BLOCK_BITS = 160  # what a block gives to long messages


def _simulated(satellites: int | None, hours: range, seconds: int) -> Recording:
    """Types 18 and 19 for L1 and L2 at 1 Hz, which is what the thesis assumes."""
    base, epochs = SimulatedBase("rtcm2", seed=1, satellites=satellites), []
    for time in (3600 * hour + second for hour in hours for second in range(seconds)):
        messages = base.messages(2400 * WEEK_MS + 1000 * time)
        epochs.append(Epoch(tuple(m for m in messages if m.more is not None), time))
    return Recording("sim", epochs, codec=CodecSettings(ids_interval=THESIS_INTERVAL, run_id=0))


def _bit_rate(recording: Recording, method: str, interval: float = THESIS_INTERVAL) -> float:
    if method == "rtcm":
        return BLOCK_BITS * plain_rates(recording)[1]
    codec = replace(recording.codec, method=method, ids_interval=interval)
    return BLOCK_BITS * encode(replace(recording, codec=codec)).block_rate


def _draw(day: Recording) -> None:
    skies = [_simulated(count, range(1), 180) for count in SATELLITES]
    figure = Figure(figsize=(10, 7), layout="constrained")
    (every, temporal), (average, by_interval) = figure.subplots(2, 2)
    for index, method in enumerate(("rtcm", *METHODS)):
        style = {"label": method, "color": f"C{index}"}
        rates = [_bit_rate(sky, method) for sky in skies]
        every.plot(SATELLITES, rates, marker=".", **style)
        average.bar_label(average.bar(method, _bit_rate(day, method), **style), fmt="{:,.0f}")
        if method in TEMPORAL:
            temporal.plot(SATELLITES, rates, marker=".", **style)
            rates = [_bit_rate(day, method, interval) for interval in INTERVALS]
            by_interval.plot(INTERVALS, rates, marker=".", **style)
    every.set(title="Figure 17: every method", xlabel="satellites")
    temporal.set(title="Figure 18: the temporal methods", xlabel="satellites")
    average.set(title="Figure 19: averaged over the sky's changes")
    by_interval.set(title="Figure 20: the same, against the IDS interval", xlabel="IDS interval, s")
    for axes in figure.axes:
        axes.set(ylabel="bit/s in DARC blocks", ylim=(0, 1.05 * axes.get_ylim()[1]), axisbelow=True)
        axes.grid(axis="y", alpha=0.3)
    figure.legend(handles=every.lines, loc="outside upper center", ncols=len(every.lines))
    figure.savefig(IMAGES / "bandwidth.png", dpi=90, metadata={"Software": None})


def run() -> str:
    _draw(_simulated(None, range(0, 24, 4), 180))
    sky = _simulated(9, range(1), 900)
    sky = replace(sky, codec=replace(sky.codec, ids_interval=10))
    rows = [
        [
            f"`{row.method}`",
            f"{row.blocks_per_s:.1f}",
            f"{row.join_s:g} s",
            f"{got.observations:.1%}",
            f"{got.epochs:.1%}",
            f"{got.longest_outage:g} s",
        ]
        for row in Planner(Loss(0.05)).station(sky).rows
        if (got := row.availability) and row.profile == "lossless"
    ]
    header = (
        "Method",
        "Blocks/s",
        "Time to join",
        "Observations",
        "Epochs with five satellites",
        "Longest outage",
    )
    picture = "![Bandwidth against satellites and IDS interval](../images/bandwidth.png)"
    return f"{picture}\n\n{table(header, rows)}"
