"""The release that rovers in the field run, taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile

from tests.support import ROOT, missing, program

COMMIT = "50f20db"


def unpack(folder):
    archive = subprocess.run([program("git"), "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing(f"commit {COMMIT} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def python(folder, *arguments, stdin=b""):
    """The output of a Python that takes the package from `folder`."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout
