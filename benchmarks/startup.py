"""How long the command takes to start."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median


def run() -> str:
    command, times = [Path(sys.executable).with_name("caster"), "--help"], []
    for _ in range(11):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return f"`caster --help` takes {median(times):.2f} s, the median of {len(times)} runs."
