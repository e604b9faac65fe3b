"""The numbers in header records. People type these, and seldom keep to the columns.

Each function gets a line without its label. A `ValueError` says what is wrong with it.
"""

import re

from caster.gnss.geodesy import Ecef

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([DE][-+]?\d+)?", re.ASCII | re.IGNORECASE)
_WORD = re.compile(r"\S+")
_VECTOR_FIELD = 14
_SCALE = re.compile(r"\s*(?:([A-Z])\s*(\d+)(?:\s+\d+)?)?((?:\s+[A-Z]\d[A-Z]?)*)\s*", re.ASCII)
_WAVELENGTHS = re.compile(r"\s*(?:([012])(?:\s+([012])(?:\s+\d+([G\s\d]*))?)?)?\s*", re.ASCII)
_TIME_SYSTEMS = ("GPS", "GLO", "GAL", "QZS", "BDT", "IRN", "UTC")


def number(text: str) -> float:
    """With a decimal point, or the comma of the writer's language."""
    if _NUMBER.fullmatch(text):
        value = float(text.upper().replace(",", ".").replace("D", "E"))
        if abs(value) < 1e8:
            return value
    raise ValueError(f"{text!a} is no number of metres")


def vector(content: str) -> Ecef:
    words = content.split()
    if len(words) != 3:
        # Only the columns can tell which is left out, or where one ends and the next begins.
        starts = range(0, 3 * _VECTOR_FIELD, _VECTOR_FIELD)
        words = [content[at : at + _VECTOR_FIELD].strip() or "0" for at in starts]
        for word in _WORD.finditer(content):
            crosses = word.start() // _VECTOR_FIELD != (word.end() - 1) // _VECTOR_FIELD
            if crosses and word.start() < starts.stop and word.end() % _VECTOR_FIELD:
                raise ValueError("write three numbers, with blanks between them")
    x, y, z = map(number, words)
    return x, y, z


def scale(content: str) -> tuple[str | None, int, list[str]]:
    """The system, which a continuation line lacks, the divisor, and the types."""
    if not (match := _SCALE.fullmatch(content.upper())):
        raise ValueError("write a system, a factor, a count and the types")
    return match[1], max(1, int(match[2] or 1)), match[3].split()


def wavelength_factors(content: str) -> tuple[int, int, list[int]]:
    """Those of L1 and L2, and the satellites that they are for, if not for all."""
    if not (match := _WAVELENGTHS.fullmatch(content.upper())):
        raise ValueError("write two factors of 0, 1 or 2, and then any count and satellites")
    satellites = [int(digits) for digits in re.findall(r"\d+", match[3] or "")]
    return int(match[1] or 1), int(match[2] or 1), satellites


def time_system(content: str) -> str | None:
    """As TIME OF FIRST OBS states it, if it does."""
    if not (word := re.search("[A-Z]{2,}", content.upper())):
        return None
    name = word[0][:3].replace("BDS", "BDT")
    if name not in _TIME_SYSTEMS:
        raise ValueError(f"the time system {word[0]} is none of {', '.join(_TIME_SYSTEMS)}")
    return name
