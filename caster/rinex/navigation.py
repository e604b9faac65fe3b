"""The ephemerides in a RINEX 2, 3 or 4 navigation file."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any

from caster.errors import DataError
from caster.gnss.geodesy import Ecef
from caster.gnss.orbit import Ephemeris, Glonass, Kepler
from caster.gnss.system import Satellite, System
from caster.gnss.time import WEEK_MS, Stamp, from_utc_ms, scale_lead_ms, to_gps_ms
from caster.rinex.body import shown
from caster.rinex.lines import Lines
from caster.rinex.reader import read_header
from caster.rinex.records import full_year

_FIELD_WIDTH = 19
_MAX_RECORD_LINES = 16
# Writers mark what they do not know with up to 1e9. Far beyond that, an orbit's sums overflow.
_MAX_NUMBER = 1e12
# The messages of RINEX 4 that have the layout of RINEX 3.
_KNOWN_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
_OLD_SYSTEMS = {"N": "G", "G": "R", "H": "S"}

_KEPLER = """
               af0      af1    af2
    issue      crs      delta_n m0
    cuc        e        cus    sqrt_a
    toe        cic      omega0 cis
    i0         crc      omega  omega_dot
    idot       source   week   l2p_off
    accuracy   health   tgd    last
    sent       fit
""".split()  # noqa: SIM905
_KEPLER_LINES, _GLONASS_LINES = 8, 4
_FNAV_SOURCE = 2
# The upper end of each URA index in metres (IS-GPS-200, 20.3.3.3.1.3).
_URA = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144)
# Galileo's SISA index: where each run of 25 or 50 steps starts, in metres, and its step.
_SISA = ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01))
_NO_SISA = 255


def read_navigation(chunks: Iterable[bytes]) -> Iterator[Ephemeris]:
    """Those of every system but SBAS, from the legacy messages. A `DataError` names its line."""
    lines = Lines(chunks)
    header = read_header(lines, "navigation")
    old_system = _OLD_SYSTEMS[header.lines[0][20].upper()] if header.dialect.old else None
    while lines.skip_blanks() is not None:
        number, record = lines.number + 1, _record(lines, header.version >= 4)
        if record[0].startswith(">"):
            words = record.pop(0).upper().split()
            if words[1:2] != ["EPH"] or words[-1] not in _KNOWN_MESSAGES:
                continue
        if old_system:
            record = [old_system + record[0], *(f" {line}" for line in record[1:])]
        try:
            if not record[0].startswith(System.SBAS):
                yield _ephemeris(record)
        except (ValueError, OverflowError, IndexError) as error:
            raise DataError(f"line {number}: this is no ephemeris: {error}") from None


def _record(lines: Lines, marked: bool) -> list[str]:
    record = [lines.take()]
    while len(record) < _MAX_RECORD_LINES and lines.skip_blanks() is not None:
        line = lines.take(_ends_a_number)
        if line.startswith(">") if marked else line[:3].strip():
            lines.put_back(line)
            break
        record.append(line)
    return record


def _ends_a_number(line: str) -> bool:
    return bool(re.search(r"[DE][-+]\d\d\s*$", line, re.IGNORECASE))


def _number(text: str) -> float:
    try:
        number = float(text.upper().replace("D", "E").strip() or 0)
    except ValueError:
        number = math.nan
    if not abs(number) < _MAX_NUMBER:
        raise ValueError(f"{shown(text.strip())} is no number below {_MAX_NUMBER:g}")
    return number


def _ephemeris(record: list[str]) -> Ephemeris:
    satellite = Satellite(System(record[0][0].upper()), int(record[0][1:3]))
    glonass = satellite.system is System.GLONASS
    if len(record) < (needed := _GLONASS_LINES if glonass else _KEPLER_LINES):
        raise ValueError(f"{satellite} has {len(record)} of its {needed} lines")
    *date, seconds = record[0][3:23].split()
    year, month, day, hour, minute = map(int, date)
    time = datetime(year if year > 99 else full_year(year), month, day, hour, minute)
    toc_ms = to_gps_ms(time + timedelta(seconds=float(seconds)))
    texts = [line[at : at + _FIELD_WIDTH] for line in record for at in range(4, 80, _FIELD_WIDTH)]
    numbers = [_number(text) for text in texts[1:]]
    return (_glonass if glonass else _kepler)(satellite, toc_ms, numbers)


def _kepler(satellite: Satellite, toc_ms: int, numbers: list[float]) -> Kepler:
    system = satellite.system
    values: dict[str, Any] = dict(zip(_KEPLER, numbers, strict=False))
    toe, source, last, fit = (values.pop(name) for name in ("toe", "source", "last", "fit"))
    # Writers disagree on which week goes with toe, so the date comes from toc.
    del values["week"], values["sent"]
    toc_ms -= scale_lead_ms(system)
    toe_ms = Stamp(system, round(1000 * toe), WEEK_MS).nearest(toc_ms)
    metres = values["accuracy"]
    values.update({name: int(values[name]) for name in ("issue", "health", "l2p_off")})
    values["accuracy"] = sum(metres > top for top in _URA)
    if system is System.GALILEO:
        runs = (first + round((metres - low) / step) for first, low, step in _SISA if metres >= low)
        accuracy = min(next(runs, _NO_SISA), _NO_SISA)
        values.update(tgd2=last, fnav=bool(int(source) & _FNAV_SOURCE), accuracy=accuracy)
    elif system is System.BEIDOU:
        values.update(tgd2=last, clock_issue=int(fit))
    elif system is not System.NAVIC:
        long_fit = fit > (4 if system is System.GPS else 0)
        values.update(clock_issue=int(last), l2_codes=int(source), long_fit=int(long_fit))
    return Kepler(satellite=satellite, toe_ms=toe_ms, toc_ms=toc_ms, **values)


def _glonass(satellite: Satellite, utc_ms: int, numbers: list[float]) -> Glonass:
    def vector(first: int) -> Ecef:
        return 1000 * numbers[first], 1000 * numbers[first + 4], 1000 * numbers[first + 8]

    channel = int(numbers[10])
    return Glonass(
        satellite=satellite,
        channel=channel - 256 if channel > 127 else channel,  # some writers give the raw byte
        toe_ms=from_utc_ms(utc_ms),
        start=vector(3),
        velocity=vector(4),
        acceleration=vector(5),
        tau=-numbers[0],
        gamma=numbers[1],
        health=int(numbers[6]),
        age_days=int(numbers[14]),
    )
