"""The options of a URL. Errors say what is allowed, and quote no value, which may be a secret."""

from collections.abc import Sequence
from typing import TypeVar
from urllib.parse import parse_qsl

from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic

Word = TypeVar("Word", bound=str)


class Options:
    def __init__(self, query: str) -> None:
        self._given = dict(parse_qsl(query, keep_blank_values=True))
        self._known: list[str] = []

    def refuse_others(self) -> None:
        """For when every known option has been asked for."""
        if self._given.keys() - set(self._known):
            known = f"only the options {', '.join(self._known)}" if self._known else "no options"
            raise UsageError(f"this URL takes {known}")

    def text(self, name: str) -> str | None:
        self._known.append(name)
        return self._given.get(name)

    def choice(self, name: str, allowed: Sequence[Word]) -> Word:
        """The first of `allowed` is the default."""
        text = self.text(name)
        for word in allowed:
            if text is None or text.lower() == word:
                return word
        raise UsageError(f"{name} must be one of {', '.join(allowed)}")

    def flag(self, name: str) -> bool:
        return self.choice(name, ("false", "true", "0", "1")) in ("true", "1")

    def integer(self, name: str, default: int, low: int, high: int) -> int:
        text = self.text(name)
        if text is None:
            return default
        if not (text.isdecimal() and len(text) < 30 and low <= int(text) <= high):
            raise UsageError(f"{name} must be a whole number from {low} to {high}")
        return int(text)

    def number(self, name: str, default: float, low: float, high: float) -> float:
        text = self.text(name)
        value = default if text is None else _float(text)
        if not low <= value <= high:
            raise UsageError(f"{name} must be a number from {low:g} to {high:g}")
        return value

    def place(self, name: str) -> Geodetic | None:
        text = self.text(name)
        return None if text is None else parse_place(text, name)


def parse_place(text: str, name: str) -> Geodetic:
    values = [_float(part) for part in text.split(",")]
    limits = (90, 180, 100_000)
    if len(values) not in (2, 3) or not all(
        abs(value) <= limit for value, limit in zip(values, limits, strict=False)
    ):
        raise UsageError(f"{name} must be latitude,longitude[,height] in degrees and metres")
    return Geodetic(*values)


def _float(text: str) -> float:
    """NaN, which is in no range, for what is no number."""
    try:
        return float(text)
    except ValueError:
        return float("nan")
