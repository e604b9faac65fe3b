"""Picks up a file that an earlier run left: whole, or torn by a power cut or a full disk."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import structlog

from caster.archive.growing import GrowingGzip, can_grow
from caster.capture.opening import file_chunks
from caster.capture.unpack import unpack
from caster.errors import DataError
from caster.rinex import CompactWriter, Header, Reader, Record, is_rinex
from caster.rinex.lines import ENCODING
from caster.rinex.records import RINEX_3

log = structlog.get_logger()

# Arcs start afresh this often, so that damage costs minutes and not the rest of the day.
EPOCHS_PER_RUN = 600
DRAFT_SUFFIX = ".draft"
_PART_START = re.compile(rb"\n(?=>)")
_MAX_RUN_BYTES = 1 << 23


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def rewrite(path: Path, header: Header, records: Iterable[Record]) -> None:
    """Replace a file in one step. `records` may still be reading it."""
    draft = path.with_name(f".{path.name}{DRAFT_SUFFIX}")
    draft.unlink(missing_ok=True)
    try:
        file, writer, records = GrowingGzip(draft), CompactWriter(header, utc_now()), iter(records)
        text = writer.start()
        while text:
            file.append(text, durable=True)
            writer.initialise()
            text = b"".join(map(writer.write, islice(records, EPOCHS_PER_RUN)))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def repair(path: Path) -> None:
    """Keep every epoch that can be read. A file without even a header is set aside."""
    damage: list[DataError] = []
    try:
        reader = Reader(unpack(file_chunks(path)), damage.append)
        rewrite(path, reader.header, reader)
    except DataError as error:
        damage.append(error)
        if path.stat().st_size:
            path.replace(path.with_name(f"{path.name}.damaged"))
        else:
            path.unlink()
    log.warning("archive file repaired", file=str(path), damage=str(damage[0]) if damage else None)


def repair_if_torn(path: Path) -> None:
    """Quick for a file that ends well. One that another program has packed again stays as it is."""
    if can_grow(path):
        return
    with suppress(DataError):
        text = unpack(file_chunks(path))
        if is_rinex(next(filter(None, text), b"")):
            deque(text, maxlen=0)
            return
    repair(path)


def skim(path: Path) -> Iterator[bytes]:
    """A file's header, events and last run of epochs: enough to go on, and quick to read."""
    held: list[bytes] = []  # the latest run, and the events since
    for part in _parts(path):
        if _is_run(part):
            yield from held[1:]
            held = [part]
        elif held:
            held.append(part)
        else:
            yield part
    yield from held


def _parts(path: Path) -> Iterator[bytes]:
    """The text, cut before each event and each initialised epoch."""
    text = b""
    for chunk in unpack(file_chunks(path)):
        *parts, text = _PART_START.split(text + chunk)
        if len(text) > _MAX_RUN_BYTES:
            raise DataError("its arcs never start afresh, so another program wrote it")
        yield from (part + b"\n" for part in parts)
    yield text


def _is_run(part: bytes) -> bool:
    return bool(RINEX_3.epoch.match(part[: RINEX_3.head_width].decode(ENCODING)))
