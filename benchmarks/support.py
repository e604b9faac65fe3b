"""What the benchmarks have in common."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from caster.analysis.trial import Recording
from caster.stream import read_epochs

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
DOCS = ROOT / "docs"
IMAGES = DOCS / "images"


def cpu_seconds(*jobs: Callable[[], object], repeat: int = 3) -> list[float]:
    """Each job's least CPU time. They take turns, so that a busy machine slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeat):
        for index, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[index] = min(best[index], time.process_time() - start)
    return best


def resident_mib(pid: int | str = "self") -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1024


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def recording(name: str) -> Recording:
    """A capture under ../shared/data."""
    return Recording(name, list(read_epochs([(DATA / name).read_bytes()])))
