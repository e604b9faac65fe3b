"""Compact RINEX beside RNXCMP: time in both directions, and memory over a day at 1 Hz."""

import gzip
import math
import subprocess
import sys
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.support import DATA, table
from caster.rinex import CompactWriter, Epoch
from caster.rinex.records import Measured
from caster.rinex.site import Site, build_header

_STATION = DATA / "crinex" / "GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz"
_RNXCMP = {".rnx": "crx2rnx", ".crx": "rnx2crx"}
# A child's peak memory counts that of the process that started it, so a small one does.
_MEASURE = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def _measure(*command: object) -> tuple[float, float]:
    """CPU seconds and peak MiB of a whole process."""
    launcher = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    seconds, mib = subprocess.run(launcher, capture_output=True, check=True).stdout.split()
    return float(seconds), float(mib)


def _ours(source: Path, target: Path) -> tuple[float, float]:
    return _measure(sys.executable, "-m", "caster", "convert", source, target)


def _speed(folder: Path, repeats: int) -> list[list[str]]:
    header, end, body = gzip.decompress(_STATION.read_bytes()).partition(b"END OF HEADER\n")
    compact, plain = folder / "station.crx", folder / "station.rnx"
    compact.write_bytes(header + end + body * repeats)
    rows = []
    for job, source, target in (("expand", compact, plain), ("compress", plain, compact)):
        program = files("hatanaka") / "bin" / _RNXCMP[target.suffix]
        runs = [
            (_ours(source, target)[0], _measure(program, "-f", source)[0])
            for _ in range(3 if repeats == 1 else 1)
        ]
        ours, theirs = map(min, zip(*runs, strict=True))
        size = f"{plain.stat().st_size / 1e6:.0f} MB"
        rows.append([job, size, f"{ours:.2f} s", f"{theirs:.3f} s", f"{ours / theirs:.1f}"])
    return rows


def _write_station(path: Path, seconds: int) -> None:
    """Four satellites at a time, of which one sets and one rises every ten minutes."""
    start = datetime(2026, 3, 1)
    writer = CompactWriter(build_header(Site(), {"G": ["C1C", "L1C"]}, start, start), start)
    with path.open("wb") as file:
        file.write(writer.start())
        for second in range(seconds):
            rows = {}
            for number in range(second // 600, second // 600 + 4):
                code = round(2.3e10 + 2e9 * math.sin(second / 7000 + number))
                rows[f"G{number % 32 + 1:02d}"] = Measured([code, round(code * 5.255)], "    ")
            file.write(writer.write(Epoch.at(start + timedelta(seconds=second), rows)))


def _memory(folder: Path, label: str, seconds: int) -> list[str]:
    compact, plain = folder / "made.crx", folder / "made.rnx"
    _write_station(compact, seconds)
    peaks = _ours(compact, plain)[1], _ours(plain, folder / "made.crx.gz")[1]
    return [label, *(f"{peak:.1f} MiB" for peak in peaks)]


def run() -> str:
    with TemporaryDirectory() as name:
        speed = [*_speed(Path(name), 1), *_speed(Path(name), 10)]
        memory = [_memory(Path(name), "an hour", 3600), _memory(Path(name), "a day", 86_400)]
    return "\n\n".join(
        [
            table(["Job", "RINEX", "`caster convert`", "RNXCMP", "Ratio"], speed),
            table(["Length at 1 Hz", "Peak memory to expand", "To compress"], memory),
        ]
    )
