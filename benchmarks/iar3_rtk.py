"""RTKLIB's fixes with iar3, against those with the untouched base: under loss, joins, restarts."""

import math
import tempfile
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from benchmarks.iar3_support import DEFAULT, SETTLED, SIXTEEN_BASES, Setting, decoded, heard
from benchmarks.rtk import PAIRS, Pair, Solution, compare
from benchmarks.support import table
from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, Sent, encode
from caster.stream import MessageWriter

SETTINGS = DEFAULT, SIXTEEN_BASES
SEEDS = 3
WRONG = 0.1  # m
RESTART_PERIOD = 420.0  # s
JOIN_SECONDS = 40.0
# For each pair. Together they make a hundred.
TRIES = {"rome-rtcm": 80, "static-multi": 10, "car-multi": 10}


def restarted(recording: Recording, setting: Setting, period: float) -> list[Sent]:
    """With a new encoder every `period`, which knows nothing of the base."""
    runs = groupby(recording.epochs, lambda epoch: int(epoch.time // period))
    parts = (setting.of(replace(recording, epochs=list(epochs)), run) for run, epochs in runs)
    return [sent for part in parts for sent in encode(part).sent]


class Solver:
    def __init__(self, name: str, folder: Path) -> None:
        self.pair = Pair(name, folder)
        self.untouched = self.pair.solve(self.pair.base)
        self.settled = dict(list(self.untouched.items())[round(SETTLED) :])

    def solve(self, sent: list[Sent], loss: Loss | None = None) -> Solution:
        return self.pair.solve(MessageWriter().write(decoded(heard(sent, loss))))

    def wrong(self, solution: Solution) -> int:
        """Of the fixes at epochs for which the untouched base, heard throughout, has one."""
        truths = (
            (place, self.untouched.get(time)) for time, (place, fix) in solution.items() if fix
        )
        return sum(bool(t and t[1] and math.dist(place, t[0]) > WRONG) for place, t in truths)

    def joins(self, sent: list[Sent], count: int) -> tuple[int, int]:
        """Wrong fixes after tuning in at so many times: with iar3, and with the untouched base."""
        times, wrong = [each.epoch.time for each in sent], [0, 0]
        for index in range(count):
            start = SETTLED + (times[-1] - SETTLED - JOIN_SECONDS) * index / count
            first, end = bisect_left(times, start), bisect_left(times, start + JOIN_SECONDS)
            plain = [message for each in sent[first:end] for message in each.epoch.messages]
            for side, messages in enumerate((decoded(heard(sent[first:end])), plain)):
                solution = self.pair.solve(MessageWriter().write(messages), only_its_time=True)
                wrong[side] += self.wrong(solution)
        return wrong[0], wrong[1]


def _kept(solver: Solver, solutions: list[Solution]) -> str:
    results = [compare(solution, solver.settled) for solution in solutions]
    return f"{min(r.kept for r in results):.1%}, {max(r.rms_mm for r in results):.1f} mm"


def _rows(name: str) -> Iterator[tuple[list[object], list[object]]]:
    with tempfile.TemporaryDirectory() as folder:
        solver = Solver(name, Path(folder))
        recording, tries = solver.pair.recording, TRIES[name]
        losses = [Loss(0.2, seed=seed) for seed in range(SEEDS)]
        plain = [Sent(e, [MessageWriter().write(e.messages)]) for e in recording.epochs]
        thinned = (b"".join(data for _, data in heard(plain, loss)) for loss in losses)
        plain_wrong = sum(solver.wrong(solver.pair.solve(base)) for base in thinned)
        for setting in SETTINGS:
            sent = encode(setting.of(recording)).sent
            lossy = [solver.solve(sent, loss) for loss in losses]
            # The shorter pairs last less than the period, and get one restart.
            period = min(RESTART_PERIOD, 0.6 * recording.duration)
            cases = [
                [solver.solve(sent)],
                lossy,
                [solver.solve(sent, Loss(burst=3))],
                [solver.solve(restarted(recording, setting, period))],
            ]
            often = restarted(recording, setting, recording.epochs[-1].time / (tries + 0.9))
            wrong = [
                f"{sum(map(solver.wrong, lossy))} ({plain_wrong})",
                "{} ({})".format(*solver.joins(sent, tries)),
                solver.wrong(solver.solve(often)),
            ]
            head: list[object] = [f"`{name}`", setting.label]
            yield [*head, *(_kept(solver, case) for case in cases)], [*head, tries, *wrong]


def run() -> str:
    rows = [row for name in PAIRS for row in _rows(name)]
    kept = ["Pair", "Setting", "No loss", f"20 % loss, worst of {SEEDS}", "3 s fades", "Restarts"]
    wrong = ["Pair", "Setting", "Joins, and restarts", "Wrong at 20 % loss (untouched)"]
    wrong += ["Wrong after joins (untouched)", "Wrong after restarts"]
    return f"{table(kept, (r[0] for r in rows))}\n\n{table(wrong, (r[1] for r in rows))}"
