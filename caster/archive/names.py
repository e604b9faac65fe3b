"""The long names of RINEX 3, such as ROOF00SWE_S_20240611300_01H_01S_MO.crx.gz."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

Period = Literal["hourly", "daily"]

_PERIODS = {"hourly": ("01H", timedelta(hours=1)), "daily": ("01D", timedelta(days=1))}
_NAME = re.compile(r"[A-Z0-9]{9}_S_(\d{11})_(01H|01D)_\d\d[CZSMHU]_MO\.crx\.gz")
_STANDARD_STATION = re.compile(r"[A-Z0-9]{4}\d\d[A-Z]{3}")
_START_FORMAT = "%Y%j%H%M"
_UNITS = (("S", 1), ("M", 60), ("H", 3600))


def folder_name(station: str) -> str:
    """A rover learns names off the air, so they cannot be trusted as paths."""
    return re.sub(r"[^A-Za-z0-9_.-]|^\.", "_", station)[:100] or "_"


def file_prefix(station: str, country: str, period: Period, time: datetime) -> str:
    """The name of the file that holds this time, up to its rate."""
    letters = re.sub(r"[^A-Z0-9]", "", station.upper())
    if not _STANDARD_STATION.fullmatch(letters):
        letters = f"{letters[:4]:0<4}00{country.upper()}"
    code, length = _PERIODS[period]
    return f"{letters}_S_{time - (time - datetime.min) % length:{_START_FORMAT}}_{code}_"


def file_name(prefix: str, interval: float | None) -> str:
    return f"{prefix}{_rate(interval)}_MO.crx.gz"


def _rate(interval: float | None) -> str:
    if interval and interval < 0.75:
        hertz = round(1 / interval)
        return f"{hertz:02d}Z" if hertz < 100 else f"{min(99, hertz // 100):02d}C"
    for letter, seconds in _UNITS:
        if interval and (count := round(interval / seconds)) < 60:
            return f"{count:02d}{letter}"
    return "00U"


def end_of(path: Path) -> datetime | None:
    """When a file's period ends; None for a file that is not named as ours are."""
    if not (match := _NAME.fullmatch(path.name)):
        return None
    try:
        return datetime.strptime(match[1], _START_FORMAT) + dict(_PERIODS.values())[match[2]]
    except (ValueError, OverflowError):
        return None


def archived_files(directory: Path) -> list[Path]:
    return [path for path in directory.glob("*/*.crx.gz") if end_of(path)]
