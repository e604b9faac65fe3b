"""`caster keygen`: a new key for `[air] key_file`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from caster.cli.files import STANDARD, note
from caster.errors import UsageError


def command(
    file: Annotated[Path, typer.Argument(help="Where to write it. It must not exist yet.")],
) -> None:
    """Write a new key that only its owner can read, for a head end or mux and its rovers."""
    from caster.air.keys import Key, new_key_text

    if str(file) == STANDARD:
        raise UsageError("a key is never printed; give a file's name")
    text = new_key_text()
    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise UsageError(f"{file} exists already, and a key is never overwritten") from None
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as output:
            output.write(text)
            output.flush()
            os.fsync(descriptor)
    except OSError as error:
        file.unlink()
        error.filename = str(file)
        raise
    note(f"{file}: a new key, with the fingerprint {Key(text).fingerprint}")
