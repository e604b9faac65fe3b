"""What the journal keeps, and how figures are packed and summed."""

import json
import operator
import zlib
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Literal, NamedTuple

MINUTE = 60
MAX_MESSAGE_LENGTH = 400

Level = Literal["info", "warning"]


class Event(NamedTuple):
    time: float  # Unix seconds
    station: str | None
    kind: str
    level: Level
    message: str


class Figures(NamedTuple):
    """Of one station. All are sums, so those of a longer time are the sums of its parts'."""

    seconds: int = 0
    seconds_degraded: int = 0
    seconds_down: int = 0
    satellite_seconds: int = 0
    epochs: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    epochs_dropped: int = 0
    packets: int = 0
    packets_lost: int = 0


# By station, the values of `Figures`.
Sheet = dict[str, Sequence[int]]


def add_to(sheet: Sheet, more: Iterable[tuple[str, Sequence[int]]]) -> None:
    for station, values in more:
        known = sheet.get(station)
        sheet[station] = values if known is None else list(map(operator.add, known, values))


def pack(sheet: Sheet) -> bytes:
    """Compressed JSON with a line for each station, so that one is found without parsing all."""
    lines = (f"\n{json.dumps(name)}:[{','.join(map(str, row))}]" for name, row in sheet.items())
    return zlib.compress(f"{{{','.join(lines)}\n}}".encode())


def unpack(data: bytes, station: str | None = None) -> Sheet:
    text = zlib.decompress(data)
    if station is not None:
        start = text.find(f"\n{json.dumps(station)}:".encode())
        line = b"" if start < 0 else text[start : text.index(b"\n", start + 1)]
        text = b"{%b}" % line.rstrip(b",")
    sheet: Sheet = json.loads(text)
    return sheet


def rfc3339(time: float, timespec: str = "seconds") -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")
