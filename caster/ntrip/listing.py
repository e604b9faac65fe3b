"""Reads another caster's sourcetable, as loosely as they are written."""

import re
from typing import NamedTuple

from caster.errors import DataError
from caster.gnss.geodesy import Geodetic
from caster.ntrip.chunks import Body
from caster.ntrip.client import refusal
from caster.ntrip.head import HeadReader

MAX_TABLE_BYTES = 16 << 20
END = b"ENDSOURCETABLE"

_FINE = re.compile(r"(SOURCETABLE|ICY|HTTP/\d\.\d) +200")
_ROW = re.compile(rb"^[ \t]*STR;([^\r\n]*)", re.MULTILINE)
_FIELDS = 15  # behind STR, as far as the one on authentication


class Listed(NamedTuple):
    mount: str
    identifier: str
    format: str
    place: Geodetic | None
    needs_gga: bool
    virtual: bool  # a network makes it for the caller's position
    protected: bool


def table_in(answer: bytes) -> bytes:
    """The table in a caster's whole answer. Raises a `DataError` that says why there is none."""
    head = HeadReader()
    head.rest = answer
    status = head.line()
    if status is None or not _FINE.match(status):
        raise refusal(answer[:200].decode(errors="replace") if status is None else status)
    body = head.rest
    # Some casters leave out the headers, or the blank line behind them.
    if re.search(rb"(?im)^transfer-encoding:.*chunked", body[:2048]) and head.read_headers():
        body = Body(chunked=True).feed(head.rest)
    if END not in body and not _ROW.search(body):
        raise DataError("the answer holds no sourcetable; check the host and the port")
    return body


def mounts_in(table: bytes) -> list[Listed]:
    return [_listed(row[1].decode(errors="replace")) for row in _ROW.finditer(table)]


def _listed(row: str) -> Listed:
    # NTRIP 1.0, section 6: a semicolon within a field is written in quotes.
    fields = [field.strip() for field in row.replace('";"', ",").split(";")] + [""] * _FIELDS
    mount, identifier, form = fields[:3]
    latitude, longitude, gga, solution = fields[8:12]
    place, protected = _place(latitude, longitude), fields[14].upper() not in ("", "N")
    return Listed(mount, identifier, form, place, gga == "1", solution == "1", protected)


def _place(latitude: str, longitude: str) -> Geodetic | None:
    try:
        north, east = (float(text.replace(",", ".")) for text in (latitude, longitude))
    except ValueError:
        return None
    # Zeros stand for no position, and some casters count longitude up to 360.
    if not (abs(north) <= 90 and -180 <= east <= 360 and (north or east)):
        return None
    return Geodetic(north, east - 360 if east > 180 else east)
