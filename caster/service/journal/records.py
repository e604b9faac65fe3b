"""What the journal keeps, and how figures are packed and summed."""

import json
import operator
import struct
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

_ROW = struct.Struct(f"<{len(Figures._fields)}q")


def add_to(sheet: Sheet, more: Iterable[tuple[str, Sequence[int]]]) -> None:
    for station, values in more:
        known = sheet.get(station)
        sheet[station] = values if known is None else list(map(operator.add, known, values))


def pack(sheet: Sheet) -> bytes:
    """The names as a line of JSON, then byte 0 of each row, byte 1 of each, and so on.

    That puts like with like, which compresses well, and leaves each station's row a slice.
    """
    rows = b"".join(_ROW.pack(*values) for values in sheet.values())
    columns = (rows[index :: _ROW.size] for index in range(_ROW.size))
    return zlib.compress(b"".join([json.dumps(list(sheet)).encode(), b"\n", *columns]))


def unpack(data: bytes, station: str | None = None) -> Sheet:
    line, _, columns = zlib.decompress(data).partition(b"\n")
    names = json.loads(line)
    return {
        name: _ROW.unpack(columns[index :: len(names)])
        for index, name in enumerate(names)
        if station is None or name == station
    }


def rfc3339(time: float, timespec: str = "seconds") -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")
