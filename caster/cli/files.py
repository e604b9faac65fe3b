"""The files of a command: `-`, progress, errors that name the file, and all-or-nothing output."""

import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from caster.errors import DataError

STANDARD = "-"
_CHUNK_SIZE = 1 << 16


def note(text: str) -> None:
    """Tell the user something. Standard output is for data alone."""
    print(text, file=sys.stderr)


@contextmanager
def activity(label: str, total: float | None = None) -> Iterator[Callable[[str, float], None]]:
    """A progress bar, on a terminal alone. Tell it what is being done, and how much is done."""
    if not sys.stderr.isatty():
        yield lambda label, done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(label), total=total)
        yield lambda label, done: progress.update(task, description=escape(label), completed=done)


@contextmanager
def read_chunks(name: str) -> Iterator[Iterator[bytes]]:
    """A file's bytes as they arrive. A `DataError` raised while it is open gets the file's name."""
    label = "standard input" if name == STANDARD else name
    with ExitStack() as stack:
        file = sys.stdin.buffer if name == STANDARD else stack.enter_context(Path(name).open("rb"))
        show = stack.enter_context(activity(label, os.fstat(file.fileno()).st_size or None))

        def chunks() -> Iterator[bytes]:
            done = 0
            while chunk := os.read(file.fileno(), _CHUNK_SIZE):
                yield chunk
                done += len(chunk)
                show(Path(label).name, done)

        try:
            yield chunks()
        except DataError as error:
            raise DataError(f"{label}: {error}") from error


@contextmanager
def write_file(name: str) -> Iterator[BinaryIO]:
    """An output that takes the place of an existing file only if the command gets to its end."""
    if name == STANDARD:
        # Unbuffered, so that a pipeline on a live stream has no delay.
        with open(sys.stdout.fileno(), "wb", buffering=0, closefd=False) as file:
            yield file
        return
    if Path(name).exists() and not Path(name).is_file():
        with Path(name).open("wb", buffering=0) as device:
            yield device
        return
    target = Path(name).resolve()
    draft = target.with_name(f".{target.name[:200]}.{os.getpid()}.part")
    try:
        with draft.open("wb") as output:
            yield output
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = name
        raise
    finally:
        if draft.exists():
            draft.unlink()
