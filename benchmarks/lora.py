"""Bases fitted to LoRa radios with a duty cycle: what they get, and what RTKLIB makes of it."""

import tempfile
from bisect import bisect_left
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from benchmarks.air_format_2 import KEY, tapped
from benchmarks.iar3_rtk import Solver
from benchmarks.iar3_support import Setting
from benchmarks.lean import CAPTURES
from benchmarks.rtk import PAIRS, compare
from benchmarks.support import recording, table
from caster import Receiver
from caster.air.airtime import HOUR, LORA_FRAME, Lora
from caster.air.broadcast import Identity
from caster.air.channels import RadioLink
from caster.air.keys import Key
from caster.analysis.airtime import air
from caster.analysis.trial import Recording, encode
from caster.codec.settings import CodecSettings
from caster.stream import read_epochs
from caster.stream.contents import observed

SF7 = Lora(7, 125)
TRADES = [(8, 1), (10, 1), (12, 1), (16, 1), (24, 2), (24, 3), (24, 5), (12, 10), (12, 20)]


class Case(NamedTuple):
    duty_cycle: float
    settled: float  # s; figures leave out the start, while air time is saved up for the anchors
    keyed: bool = False

    def __str__(self) -> str:
        return f"{self.duty_cycle:g} %{', keyed' * self.keyed}"


CASES = Case(10, 40), Case(10, 40, keyed=True), Case(1, 160)


class Heard(NamedTuple):
    rtcm: bytes
    epochs: list[tuple[float, int]]  # when each came out, and its satellites
    air_time: float  # the largest share of any hour, or of the time since the start


def over_lora(station: Recording, case: Case) -> Heard:
    """With the settings of `caster send`."""
    identity = Identity("X" * 6, Key(KEY) if case.keyed else None)
    channel = RadioLink(SF7, LORA_FRAME, case.duty_cycle, fit=True).channel(identity)
    writes = tapped(channel)
    codec = CodecSettings("iar3", run_id=0, bands="l1l2c")
    air([replace(station, codec=codec)], channel, station.epochs[-1].time + 1, names=["BASE"])
    receiver = Receiver("radio", keys=[KEY] * case.keyed)
    parts = [(now, receiver.feed(data, now).get("BASE", b"")) for now, data in writes]
    epochs = [
        (now, len({s for m in epoch.messages if m.more is not None for s in observed(m)[0]}))
        for now, rtcm in parts
        if rtcm
        for epoch in read_epochs([rtcm])
        if epoch.has_observations
    ]
    times = [now for now, _ in writes]
    spent = [0, *accumulate(SF7.seconds(len(data)) for _, data in writes)]
    shares = (
        (spent[n] - spent[bisect_left(times, now - HOUR)]) / min(HOUR, now)
        for n, now in enumerate(times, 1)
    )
    return Heard(b"".join(rtcm for _, rtcm in parts), epochs, max(shares))


def _capture_row(name: str, case: Case) -> list[object]:
    station = recording(f"{name}.rtcm3")
    heard = over_lora(station, case)
    head = [case, f"`{name.split('/')[1]}`", f"{station.duration:.0f} s"]
    later = [(now, count) for now, count in heard.epochs if now >= case.settled]
    first = f"{heard.epochs[0][0]:.0f} s" if heard.epochs else "none"
    if len(later) < 2:
        return [*head, first, "too short", "", f"{heard.air_time:.2%}"]
    interval = (later[-1][0] - later[0][0]) / (len(later) - 1)
    satellites = mean(count for _, count in later)
    return [*head, first, f"{satellites:.1f}", f"{interval:.2f} s", f"{heard.air_time:.2%}"]


def _kept(solver: Solver, solution, settled: float) -> str:
    result = compare(solution, dict(list(solver.untouched.items())[round(settled) :]))
    wrong = solver.wrong(solution)
    return f"{result.kept:.1%}, {result.rms_mm:.0f} mm" + (f", {wrong} wrong" if wrong else "")


def _pair_column(name: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        solver = Solver(name, Path(folder))
        station, column = solver.pair.recording, []
        for case in CASES:
            solution = solver.pair.solve(over_lora(station, case).rtcm)
            column.append(_kept(solver, solution, case.settled))
        for satellites, interval in TRADES:
            setting = Setting("", satellites, 30 if interval < 3 else 60, interval)
            column.append(_kept(solver, solver.solve(encode(setting.of(station)).sent), 40))
    return column


def run() -> str:
    header = ["SF7/125", "Capture", "Length", "First epoch", "Satellites", "Every", "Most air time"]
    captures = [_capture_row(name, case) for case in CASES for name in CAPTURES]
    labels = [f"Fitted to SF7/125, {case}" for case in CASES]
    labels += [f"{satellites} satellites every {interval} s" for satellites, interval in TRADES]
    pairs = zip(labels, *map(_pair_column, PAIRS), strict=True)
    kept = table(["Fixes kept, and RMS", *(f"`{name}`" for name in PAIRS)], pairs)
    return f"{table(header, captures)}\n\n{kept}"
