"""Instructions and bytes of the default encoder, against those of the first release."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.iar2_support import label, observations
from benchmarks.support import ROOT, table
from caster.stream import MessageWriter
from tests.frozen import release

CAPTURES = ("bd970-msm4", "gmsd-msm7", "ublox-msm7-mixed", "testglo-legacy", "netr9-msm4")
EPOCHS = 130
# Each file is encoded in a fork, which Valgrind counts apart. The first is empty, and so gives
# the cost of starting.
_ENCODE = """
import os, sys
from caster import Encoder
for path in sys.argv[1:]:
    if not os.fork():
        encoder = Encoder(run_id=1)
        packets = encoder.feed(open(path, "rb").read(), 0) + encoder.flush()
        print(os.getpid(), sum(len(packet.data) for packet in packets), flush=True)
        os._exit(0)
    os.wait()
"""


def count(tree: Path, inputs: list[Path], folder: Path) -> list[tuple[int, int]]:
    """The instructions and the bytes of packets for each input, with the package in `tree`."""
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no"]
    lines = subprocess.run(
        [
            *valgrind,
            f"--cachegrind-out-file={folder}/%p",
            sys.executable,
            "-c",
            _ENCODE,
            os.devnull,
            *inputs,
        ],
        cwd=tree,
        env=os.environ | {"PYTHONHASHSEED": "0"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout.splitlines()
    (start, _), *counts = [
        (int((folder / pid).read_text().rsplit("summary:")[-1]), int(size))
        for pid, size in map(str.split, lines)
    ]
    return [(instructions - start, size) for instructions, size in counts]


def write_inputs(folder: Path) -> dict[Path, int]:
    """Files of observations, with their counts of epochs."""
    inputs = {}
    for name in CAPTURES:
        epochs = observations(f"rtcm3/{name}.rtcm3")[:EPOCHS]
        (folder / name).write_bytes(MessageWriter().write(m for e in epochs for m in e.messages))
        inputs[folder / name] = len(epochs)
    return inputs


def run() -> str:
    with TemporaryDirectory() as name:
        folder = Path(name)
        inputs, released = write_inputs(folder), release.unpack(folder / "release")
        before, now = (count(tree, list(inputs), folder) for tree in (released, ROOT))
    rows = [
        [
            label(path.name),
            epochs,
            f"{new[0] / epochs / 1e6:.2f}",
            *(f"{100 * (ours / theirs - 1):+.1f} %" for ours, theirs in zip(new, old, strict=True)),
        ]
        for (path, epochs), old, new in zip(inputs.items(), before, now, strict=True)
    ]
    header = [
        "Capture",
        "Epochs",
        "Million instructions an epoch",
        "Against the release",
        "Bytes against it",
    ]
    return table(header, rows)
