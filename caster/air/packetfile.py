"""The packet file: JSON Lines, one DARC long message a line."""

import json
from collections.abc import Iterable, Iterator
from io import IncrementalNewlineDecoder
from itertools import chain
from typing import NamedTuple

import webencodings

from caster.darc import MAX_ADDRESS, MAX_PAYLOAD
from caster.errors import DataError
from caster.stream.reader import MAX_LEADING_JUNK

MAX_LINE = 4096  # characters


class Record(NamedTuple):
    t: float  # seconds from any origin
    address: int
    data: bytes

    def line(self) -> bytes:
        values = {"t": round(self.t, 6), "address": self.address, "data": self.data.hex()}
        return json.dumps(values).encode() + b"\n"


def _parse(line: str) -> Record:
    if len(line) > MAX_LINE:
        raise DataError(f"longer than {MAX_LINE} characters")
    try:
        values = json.loads(line)
    except (ValueError, RecursionError):
        raise DataError("not JSON") from None
    if not isinstance(values, dict):
        raise DataError('not an object with "t", "address" and "data"')
    t, address, text = map({k.lower(): v for k, v in values.items()}.get, Record._fields)
    if isinstance(t, bool) or not isinstance(t, int | float) or not -1e15 < t < 1e15:
        raise DataError('"t" must be a number of seconds')
    # A table that has been through pandas or a spreadsheet has 256.0 for 256.
    if isinstance(address, float) and address.is_integer():
        address = int(address)
    if type(address) is not int or not 0 <= address <= MAX_ADDRESS:
        raise DataError(f'"address" must be a whole number from 0 to {MAX_ADDRESS}')
    try:
        data = bytes.fromhex(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise DataError('"data" must be a string of hex digits, two a byte') from None
    if len(data) > MAX_PAYLOAD:
        raise DataError(f'"data" has {len(data)} bytes; {MAX_PAYLOAD} is the most')
    return Record(float(t), address, data)


def _texts(chunks: Iterable[bytes]) -> Iterator[str]:
    """UTF-8, or UTF-16 with a byte-order mark, which is what PowerShell's `>` writes."""
    texts, _ = webencodings.iter_decode(chunks, "utf-8")
    return map(IncrementalNewlineDecoder(None, translate=True).decode, texts)


class PacketFileReader:
    """Skips lines that it cannot read, and counts them."""

    def __init__(self) -> None:
        self.records = 0
        self.bad_lines = 0
        self._first_fault = ""
        self._lines = 0

    @property
    def damage(self) -> str | None:
        """What was skipped, in words for the user."""
        if not self.bad_lines:
            return None
        return f"skipped {self.bad_lines} damaged line(s), first {self._first_fault}"

    def read(self, chunks: Iterable[bytes]) -> Iterator[Record]:
        rest, size = "", 0
        for text in chain(_texts(chunks), ["\n"]):
            size += len(text)
            *lines, rest = (rest + text).split("\n")
            rest = rest[: MAX_LINE + 1]
            yield from self._take(lines)
            if size > MAX_LEADING_JUNK and not self.records:
                break
        if not self.records:
            where = "its first megabyte" if size > MAX_LEADING_JUNK else "it"
            why = f" ({self._first_fault})" if self._first_fault else ""
            raise DataError(
                f"not a packet file: there is no packet in {where}{why}; "
                "each must be one JSON object on one line"
            )

    def _take(self, lines: list[str]) -> Iterator[Record]:
        for line in lines:
            self._lines += 1
            # Files that were joined end to end have a byte-order mark in the middle.
            if not (line := line.strip().lstrip("\ufeff")):
                continue
            try:
                record = _parse(line)
            except DataError as error:
                self.bad_lines += 1
                self._first_fault = self._first_fault or f"line {self._lines}: {error}"
            else:
                self.records += 1
                yield record
