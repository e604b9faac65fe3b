"""What withholding thin epochs does for RTK under loss."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rtk import Pair, Solution, compare
from benchmarks.support import table
from caster.analysis.reception import Loss
from caster.analysis.trial import Trial, encode
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.stream import MessageWriter
from caster.transform.preparation import PROFILES

PAIRS = ("rome-rtcm", "car-multi")
LOSSES = {
    "20% of the packets, 3 seeds": [Loss(0.2, seed=seed) for seed in range(3)],
    "3 s in every 30": [Loss(burst=3)],
}
WRONG = 0.1  # m


def received(trial: Trial, loss: Loss) -> tuple[bytes, bytes]:
    """All that is decoded, and what a live output gets of it."""
    survives, decoder = loss.survivor(), MessageDecoder()
    sent = ((epoch.time, data) for epoch, packets in trial.sent for data in packets)
    decoded, live = [], []
    for _, messages in replay(decoder, (packet for packet in sent if survives(packet[0]))):
        decoded += messages
        live += (message for message in messages if not decoder.thinness.is_thin(message))
    return MessageWriter().write(decoded), MessageWriter().write(live)


def wrong_fixes(solution: Solution, untouched: Solution) -> int:
    return sum(
        fixed and untouched[time][1] and math.dist(position, untouched[time][0]) > WRONG
        for time, (position, fixed) in solution.items()
        if time in untouched
    )


def _rows(name: str, folder: Path) -> Iterator[list[object]]:
    pair = Pair(name, folder)
    untouched = pair.solve(pair.base)
    for profile in PROFILES:
        trial = encode(pair.recording.using("iar2", profile))
        for label, losses in LOSSES.items():
            row: list[object] = [f"`{name}`", profile, label]
            for streams in zip(*(received(trial, loss) for loss in losses), strict=True):
                solutions = list(map(pair.solve, streams))
                kept = [compare(solution, untouched).kept for solution in solutions]
                row.append(f"{sum(kept) / len(kept):.1%} (least {min(kept):.1%})")
                row.append(sum(wrong_fixes(solution, untouched) for solution in solutions))
            yield row


def run() -> str:
    header = ["Pair", "Profile", "Lost", "Fixes, all epochs", "Wrong", "Fixes, live", "Wrong"]
    with tempfile.TemporaryDirectory() as folder:
        return table(header, [row for name in PAIRS for row in _rows(name, Path(folder))])
