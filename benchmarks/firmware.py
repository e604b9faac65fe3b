"""The C decoder: what it takes of a Cortex-M4, its speed, and RTKLIB's fixes from its output."""

import io
import resource
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import mean

from pyrtcm import RTCMReader

from benchmarks.air_format_2 import KEY, tapped
from benchmarks.iar3_rtk import Solver
from benchmarks.iar3_support import DEFAULT, SETTLED, SIXTEEN_BASES
from benchmarks.lean import CAPTURES
from benchmarks.rtk import PAIRS, compare
from benchmarks.support import cpu_seconds, recording, table
from caster.air.broadcast import Identity
from caster.air.channels import DarcChannel, RadioChannel
from caster.air.keys import Key
from caster.analysis.airtime import air
from caster.analysis.trial import Recording
from caster.stream import MessageWriter
from tests.firmware.air import damaged
from tests.firmware.footprint import footprint
from tests.firmware.programs import RADIO_ALONE, Rover, make_filter

SECONDS = 150
RATE = 9600  # bit/s
RUNS = 20  # of the filter, whose time is near the clock's resolution

Script = list[tuple[int, bytes]]


def _aired(station: Recording, link: str, key: str | None = None) -> Script:
    identity = Identity("NORTHFARM", key and Key(key))
    channel = (
        DarcChannel(identity=identity) if link == "darc" else RadioChannel(RATE, 255, identity)
    )
    writes = tapped(channel)
    air([station], channel, station.epochs[-1].time + 1, names=["ROOF"])
    return [(round(1000 * now), data) for now, data in writes]


def _sizes() -> str:
    rows = [
        [name, f"{used.flash:,}", f"{used.rover + used.decoder:,}", f"{used.stack:,}"]
        for name, flags in (("Everything", ()), ("Radio alone, without keys", RADIO_ALONE))
        for used in [footprint(*flags)]
    ]
    return table(["Bytes", "Flash", "RAM", "Stack"], rows)


def _instructions(script: Script, rover: Rover) -> list[int]:
    """Between one epoch's coming out and the next's."""
    epochs, spent, given = [], 0, 0
    for (ms, _), result in zip(script, rover.in_c(script, emulated=True), strict=False):
        spent += result.instructions
        if result.counts.epochs > given:
            epochs += [spent] * (ms >= 1000 * SETTLED)
            spent, given = 0, result.counts.epochs
    return epochs


def _over_pyrtcm(station: Recording, decoder: Path) -> float:
    """With the filter's reading and writing, and without the start of its process."""
    rtcm = MessageWriter().write([m for epoch in station.epochs for m in epoch.messages])
    aired = b"".join(data for _, data in _aired(DEFAULT.of(station), "radio"))
    (parsing,) = cpu_seconds(lambda: list(RTCMReader(io.BytesIO(rtcm))), repeat=1)

    def seconds(data: bytes) -> float:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for _ in range(RUNS):
            subprocess.run([decoder], input=data, capture_output=True, check=bool(data))
        return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / RUNS

    return (seconds(aired) - seconds(b"")) / parsing


def _speeds(decoder: Path) -> str:
    rows = []
    for name in CAPTURES:
        whole = recording(f"{name}.rtcm3")
        station = replace(whole, epochs=[each for each in whole.epochs if each.time < SECONDS])
        row = [f"`{name.split('/')[1]}`"]
        for link, key in (("radio", None), ("radio", KEY), ("darc", None)):
            script = _aired(SIXTEEN_BASES.of(station), link, key)
            spent = _instructions(script, Rover(link, "ROOF", keys=(key,) if key else ()))
            row.append(f"{mean(spent):,.0f}" + f", at most {max(spent):,}" * (len(row) == 1))
        rows.append([*row, f"{_over_pyrtcm(station, decoder):.4f}"])
    header = ["Capture", "Instructions an epoch, radio", "Keyed", "DARC", "Host, over pyrtcm"]
    return table(header, rows)


def _fixes(decoder: Path, folder: Path) -> str:
    (key := folder / "key").write_text(KEY)
    rows = []
    for name in PAIRS:
        solver = Solver(name, folder)
        station, row = SIXTEEN_BASES.of(solver.pair.recording), [f"`{name}`"]
        radio, blocks = _aired(station, "radio"), _aired(station, "darc", KEY)
        for script, options in ((radio, []), (damaged(blocks, 0), ["--darc", "--key", key])):
            data = b"".join(data for _, data in script)
            done = subprocess.run([decoder, *options], input=data, capture_output=True, check=True)
            solution = solver.pair.solve(done.stdout)
            result = compare(solution, solver.settled)
            row.append(f"{result.kept:.1%}, {result.rms_mm:.1f} mm, {solver.wrong(solution)} wrong")
        rows.append(row)
    return table(["Fixes kept", "Radio", "Keyed DARC, with loss and damage"], rows)


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        decoder, _ = make_filter(Path(folder, "build"))
        return "\n\n".join([_sizes(), _speeds(decoder), _fixes(decoder, Path(folder))])
