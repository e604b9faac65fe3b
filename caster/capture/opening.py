"""Reads a file, and tells what kind of recording it is."""

from collections.abc import Generator, Iterable, Iterator
from pathlib import Path

from caster import rinex
from caster.capture.unpack import unpack
from caster.errors import DataError
from caster.rinex.lines import peek

_RINEX_STARTS = b" \t\r\n1234\xef\xfe\xff"  # blanks, a version, or a byte-order mark


def file_chunks(path: Path, size: int = 1 << 16) -> Generator[bytes, None, None]:
    """Unbuffered, so that a named pipe gives what it has without waiting for `size` bytes."""
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(size):
            yield chunk


def open_capture(chunks: Iterable[bytes]) -> tuple[bool, Iterator[bytes]]:
    """Whether this is RINEX or Compact RINEX, and its bytes, unpacked."""
    head, chunks = peek(unpack(chunks), 1)
    # Live RTCM on a pipe should not wait here for more bytes.
    if head[:1] in _RINEX_STARTS:
        head, chunks = peek(chunks, rinex.SNIFF_SIZE)
    return rinex.is_rinex(head), chunks


def up_to_damage(chunks: Iterable[bytes], on_damage: rinex.DamageHandler | None) -> Iterator[bytes]:
    try:
        yield from chunks
    except DataError as error:
        if on_damage is None:
            raise
        on_damage(error)
