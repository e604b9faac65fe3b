"""What withholding thin epochs does for RTK under loss."""

import math
import tempfile
from pathlib import Path

from benchmarks.rtk import Pair, Solution, compare
from benchmarks.support import table
from caster.analysis.reception import Loss
from caster.analysis.trial import Trial, encode
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.stream import MessageWriter
from caster.transform.preparation import PROFILES, Profile

LOSSES = [Loss(0.2, seed=seed) for seed in range(3)]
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


def row(pair: Pair, untouched: Solution, profile: Profile) -> list[object]:
    trial, cells = encode(pair.recording.using("iar2", profile)), [profile]
    for streams in zip(*(received(trial, loss) for loss in LOSSES), strict=True):
        solutions = list(map(pair.solve, streams))
        kept = [compare(solution, untouched).kept for solution in solutions]
        cells.append(f"{sum(kept) / len(kept):.1%} (least {min(kept):.1%})")
        cells.append(sum(wrong_fixes(solution, untouched) for solution in solutions))
    return cells


def run() -> str:
    header = ["Profile", "Fixes, every epoch", "Wrong", "Fixes, thin ones withheld", "Wrong"]
    with tempfile.TemporaryDirectory() as folder:
        pair = Pair("rome-rtcm", Path(folder))
        untouched = pair.solve(pair.base)
        return table(header, [row(pair, untouched, profile) for profile in PROFILES])
