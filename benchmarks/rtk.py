"""Whether RTK still fixes: each base goes through encoder, DARC and decoder, then to `rnx2rtkp`."""

import gzip
import math
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.support import DATA, table
from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, Trial, encode
from caster.capture.rtcm import rtcm_chunks
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.darc import LongMessage, Receiver, Transmitter
from caster.stream import MessageWriter, read_epochs
from caster.transform.preparation import PROFILES

# RTCM has no date, so `convbin` needs a time near each recording's.
PAIRS = {
    "rome-rtcm": "2026/02/06 20:00:00",
    "static-multi": "2024/06/24 08:20:00",
    "car-multi": "2021/09/22 06:30:00",
}
LOSSES = (0.0, 0.05, 0.2)

# The position, and whether it is fixed, by the time.
Solution = dict[str, tuple[tuple[float, ...], bool]]


class Comparison(NamedTuple):
    fixed: int
    kept: float  # the share of the untouched base's fixed epochs that are fixed here too
    rms_mm: float  # of the positions, over those epochs


def over_darc(trial: Trial, loss: Loss) -> bytes:
    transmitter, receiver, survives = Transmitter("C"), Receiver(), loss.survivor()

    def heard() -> Iterator[tuple[float, bytes]]:
        for epoch, packets in trial.sent:
            for packet in packets:
                transmitter.send(LongMessage(256, packet))
            # Idle blocks follow, as on the air.
            blocks = b"".join(transmitter.next_block() for _ in range(transmitter.backlog + 3))
            yield from ((epoch.time, m.data) for m in receiver.feed(blocks) if survives(epoch.time))

    writer = MessageWriter()
    return b"".join(writer.write(messages) for _, messages in replay(MessageDecoder(), heard()))


class Pair:
    def __init__(self, name: str, folder: Path) -> None:
        self._source, self._folder, self._near = DATA / "pairs" / name, folder, PAIRS[name]
        self.base = b"".join(rtcm_chunks([next(self._source.glob("base.*")).read_bytes()]))
        rover = next(self._source.glob("rover.*"))
        if rover.suffix == ".gz":
            (folder / "rover.obs").write_bytes(gzip.decompress(rover.read_bytes()))
        else:
            self._convert(rover.read_bytes(), "rover")
        self.recording = Recording(name, list(read_epochs([self.base])))

    def solve(self, base: bytes, *, only_its_time: bool = False) -> Solution:
        """Unlike a receiver, RTKLIB otherwise uses a base's first epoch for the 30 s before it."""
        self._convert(base, "base")
        command = ["rnx2rtkp", "-k", self._source / "rtk.conf", "-e", "rover.obs", "base.obs"]
        if only_its_time:
            _, first, *_, last = (self._folder / "base.obs").read_text().split("\n> ")
            for flag, epoch in (("-ts", first.split()), ("-te", last.split())):
                command += flag, "/".join(epoch[:3]), ":".join(epoch[3:6])
        output = self._run([*command, self._source / "nav.rnx"])
        rows = [line.split() for line in output.splitlines() if not line.startswith("%")]
        return {" ".join(r[:2]): (tuple(map(float, r[2:5])), r[5] == "1") for r in rows}

    def _convert(self, rtcm: bytes, name: str) -> None:
        (self._folder / f"{name}.rtcm3").write_bytes(rtcm)
        options = ["-r", "rtcm3", "-tr", *self._near.split(), "-v", "3.03"]
        self._run(["convbin", *options, "-o", f"{name}.obs", f"{name}.rtcm3"])

    def _run(self, command: Sequence[str | Path]) -> str:
        return subprocess.run(
            command, cwd=self._folder, check=True, capture_output=True, text=True
        ).stdout


def compare(solution: Solution, untouched: Solution) -> Comparison:
    fixed, wanted = ({time for time, (_, fix) in s.items() if fix} for s in (solution, untouched))
    squares = [math.dist(solution[time][0], untouched[time][0]) ** 2 for time in fixed & wanted]
    rms = math.sqrt(sum(squares) / len(squares)) if squares else math.nan
    return Comparison(len(fixed), len(squares) / len(wanted), 1000 * rms)


def _rows(name: str) -> list[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        pair = Pair(name, Path(folder))
        untouched = pair.solve(pair.base)
        reference = f"{compare(untouched, untouched).fixed} of {len(untouched)}"
        rows = []
        for profile in PROFILES:
            trial = encode(pair.recording.using("iar2", profile))
            results = [compare(pair.solve(over_darc(trial, Loss(p))), untouched) for p in LOSSES]
            rates = [f"{result.fixed / len(untouched):.1%}" for result in results]
            clean = results[0]
            rows.append(
                [
                    f"`{name}`",
                    reference,
                    profile,
                    f"{clean.kept:.1%}",
                    f"{clean.rms_mm:.2f} mm",
                    *rates,
                ]
            )
    return rows


def run() -> str:
    header = ["Pair", "Fixed, untouched", "Profile", "Fixes kept", "Position, RMS"]
    header += [f"Fixed at {loss:.0%} loss" for loss in LOSSES]
    with ProcessPoolExecutor() as pool:
        return table(header, [row for rows in pool.map(_rows, PAIRS) for row in rows])
