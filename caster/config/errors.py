"""Turns what pydantic found into words: the key, what is allowed, and the nearest known key."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from caster.config.text import unseen_character
from caster.errors import UsageError

MAX_PROBLEMS = 20
_MAX_QUOTED = 40  # characters of a key or a value

_SHAPES = {
    "model_type": "must be a table of keys: [name] in a file, an object in JSON",
    "list_type": "must be a list: [a, b], or [[name]] for each of a list of tables",
    "string_type": "must be text in quotes",
    "int_type": "must be a whole number, without quotes",
    "float_type": "must be a number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "missing": "is required",
}
_LIMITS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


class Problem(NamedTuple):
    key: str  # such as stations[0].method; empty for the whole
    message: str

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class ConfigError(UsageError):
    """A config, or one station's part of it, is wrong. No secret is ever quoted."""

    def __init__(self, problems: Iterable[Problem], file: object = None) -> None:
        self.problems = list(problems)[:MAX_PROBLEMS]
        where = f"{file}: " if file else ""
        super().__init__("\n".join(f"{where}{problem}" for problem in self.problems))


def nearest(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    return by_lower_case[get_close_matches(word.lower()[:_MAX_QUOTED], by_lower_case, 1, 0)[0]]


def explain(error: ValidationError, model: type[BaseModel]) -> list[Problem]:
    # A misspelt key often explains the other problems, so it comes first.
    found = sorted(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
    return [_problem(each, model) for each in found[:MAX_PROBLEMS]]


def _problem(details: ErrorDetails, model: type[BaseModel]) -> Problem:
    message = _message(details, model)
    text = details["loc"][-1] if details["type"] == "extra_forbidden" else details["input"]
    if isinstance(text, str) and (unseen := unseen_character(text)) and unseen not in message:
        message += f"; it holds {unseen}"
    return Problem(_key(details["loc"]), message)


def _key(location: Sequence[int | str]) -> str:
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{repr(part[:_MAX_QUOTED])[1:-1]}"
        for part in location
    )
    return "".join(parts).removeprefix(".")


def _message(details: ErrorDetails, model: type[BaseModel]) -> str:
    kind, location = details["type"], details["loc"]
    if kind == "extra_forbidden":
        known = list(_section_at(model, location[:-1]).model_fields)
        return (
            f'unknown key; the nearest is "{nearest(str(location[-1]), known)}" '
            f"(allowed: {', '.join(known)})"
        )
    if kind == "value_error":
        return str(details["ctx"]["error"])
    if kind == "literal_error":
        given = repr(details["input"])
        # Anything but a short word may be a URL with a password, on the wrong line.
        instead = f", not {given}" if re.fullmatch(r"[\w'.-]{1,12}", given) else ""
        return f"must be {details['ctx']['expected']}{instead}"
    if kind.startswith(("greater_than", "less_than")):
        return f"must be {_range(details, model)}, not {str(details['input'])[:_MAX_QUOTED]}"
    return _SHAPES.get(kind) or details["msg"].replace("Input should", "must")


def _range(details: ErrorDetails, model: type[BaseModel]) -> str:
    """Both ends, where pydantic names only the one that was passed."""
    limits: dict[str, Any] = dict(details["ctx"])
    *path, key = details["loc"]
    if isinstance(key, str):
        for rule in _section_at(model, path).model_fields[key].metadata:
            limits |= {name: getattr(rule, name) for name in _LIMITS if hasattr(rule, name)}
    return " and ".join(
        f"{say} {limits[name]:g}" for name, say in _LIMITS.items() if name in limits
    )


def _section_at(model: type[BaseModel], location: Sequence[int | str]) -> type[BaseModel]:
    for part in location:
        if isinstance(part, str):
            model = _section_in(model.model_fields[part].annotation) or model
    return model


def _section_in(annotation: object) -> type[BaseModel] | None:
    if inner := get_args(annotation):
        return next(filter(None, map(_section_in, inner)), None)
    is_section = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return annotation if is_section else None  # type: ignore[return-value]
