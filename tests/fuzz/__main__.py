"""Coverage-guided fuzzing: `python -m tests.fuzz [TARGET...] --seconds N`. It needs atheris."""

import argparse
import multiprocessing
import os
import random
import re
import signal
import sys
import tempfile
import traceback
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

import atheris

from tests.fuzz.mutation import MAX_INPUT, mutated

# An input that takes this many seconds of CPU, or this many megabytes, is a fault.
HANG_SECONDS = 5
MEMORY_MB = 1024


def _hang(*_):
    raise TimeoutError(f"more than {HANG_SECONDS} s")


def _mutator(data, max_size, seed):
    if seed % 3 == 0:
        return atheris.Mutate(data, max_size)
    return mutated(data, random.Random(seed))[:max_size]


def _keep(error, data, faults):
    """One file for each place that fails, with the shortest input, so that a run can go on."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    path = faults / f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
    if not path.exists() or len(data) < path.stat().st_size:
        path.write_bytes(data)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)))


def _fuzz(target, seconds, folder):
    """Runs in a process of its own, since atheris ends it."""
    corpus, faults = folder / "corpus", folder / "faults"
    for index, seed in enumerate(target.seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)

    def run(data):
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
        try:
            target.check(data)
        except Exception as error:
            _keep(error, data, faults)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    signal.signal(signal.SIGVTALRM, _hang)
    with (folder / "log").open("w") as log:
        os.dup2(log.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    options = [f"-max_total_time={seconds}", f"-max_len={MAX_INPUT}", f"-rss_limit_mb={MEMORY_MB}"]
    options += [f"-artifact_prefix={faults}/", "-timeout=120", "-len_control=0"]
    options += ["-entropic_scale_per_exec_time=1"]  # small inputs find the same faults sooner
    atheris.Setup([sys.argv[0], *options, str(corpus)], run, custom_mutator=_mutator)
    atheris.Fuzz()


def _session(name, target, seconds, folder):
    """Whether nothing was found. The faults of earlier runs join the corpus, to be tried again."""
    corpus, faults = folder / "corpus", folder / "faults"
    for made in (corpus, faults):
        made.mkdir(parents=True, exist_ok=True)
    for path in list(faults.iterdir()):
        path.unlink() if path.suffix else path.replace(corpus / path.name)
    process = multiprocessing.get_context("fork").Process(
        None, _fuzz, name, (target, seconds, folder)
    )
    process.start()
    process.join()
    done = re.search(r"Done (\d+) runs in (\d+)", (folder / "log").read_text(errors="replace"))
    outcome = f"{int(done[1]):,} inputs in {done[2]} s" if done else f"broke off; see {folder}/log"
    found = sorted(path for path in faults.iterdir() if not path.suffix)
    print(f"{name}: {outcome}", *(f"  {path}" for path in found), sep="\n", flush=True)
    return bool(done) and not found


def main():
    instrumented = atheris.instrument_imports(include=["caster"], enable_loader_override=False)
    with instrumented, redirect_stderr(StringIO()):  # it names every module
        from tests.fuzz.targets import TARGETS

    parser = argparse.ArgumentParser("python -m tests.fuzz", epilog=", ".join(TARGETS))
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all, in turn")
    parser.add_argument("--seconds", type=int, default=30, help="for each target; default: 30")
    default = Path(tempfile.gettempdir(), "caster-fuzz")
    parser.add_argument("--folder", type=Path, default=default, help="for corpora and faults")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(sorted(unknown))}; there are {', '.join(TARGETS)}")
    clean = [
        _session(name, TARGETS[name], max(1, arguments.seconds), arguments.folder / name)
        for name in arguments.targets or TARGETS
    ]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
