"""What tests of every part need: the shared captures, outside programs, and our own command."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
CASTER = [sys.executable, "-m", "caster"]

# RTCM has no date, so convbin needs a time near each recording's.
RECORDED = {
    "testglo": "2009/12/18 23:20:00",
    "gmsd": "2012/10/13 23:59:00",
    "rome": "2026/02/06 20:00:00",
}


def missing(what):
    """Skip on a fresh clone; in CI, where everything is installed, fail."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        missing(f"../shared/{name}")
    return path


def capture(name):
    """The bytes of a file under ../shared/data."""
    return shared_file(f"data/{name}").read_bytes()


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if path is None:
        missing(f"the program {name}")
    return path


def run_caster(*arguments, stdin=b"", cwd=None):
    """Run the command as a user would, in a process of its own."""
    command = [*CASTER, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, cwd=cwd, check=False)


def convbin(data, folder, *, near, version=3, options=()):
    """The RINEX 3 observation file that RTKLIB makes of some RTCM."""
    source, target = folder / f"convbin.rtcm{version}", folder / "convbin.obs"
    source.write_bytes(data)
    target.unlink(missing_ok=True)
    command = [program("convbin"), "-r", f"rtcm{version}", "-tr", *near.split(), "-v", "3.03"]
    command += ["-od", "-os", "-f", "6", *options, "-o", target, source]
    subprocess.run(command, check=True, capture_output=True)
    return target.read_text(errors="replace")


def rinex_body(text):
    return text.split("END OF HEADER", 1)[1].lstrip()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
