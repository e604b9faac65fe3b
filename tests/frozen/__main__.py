"""Writes the vectors again with the released code. Only a new vector may make a difference."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.frozen import release

with TemporaryDirectory() as folder:
    script = Path(__file__).parent / "generate.py"
    print(release.python(release.unpack(Path(folder)), script, *sys.argv[1:]).decode(), end="")
