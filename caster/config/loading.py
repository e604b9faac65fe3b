"""From a TOML file to a config."""

import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, TypeVar

from caster.config.common import ServiceConfig
from caster.config.errors import ConfigError, Problem
from caster.config.text import read_text, unseen_character
from caster.errors import UsageError

Config = TypeVar("Config", bound=ServiceConfig)
Command = Literal["serve", "mux", "rover"]

# tomllib takes a kilobyte for each table, and memory by the square of a key's parts.
MAX_KEY_PARTS = 16
MAX_ENTRIES = 250_000

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_KEY_PARTS}}}")
_MAX_WORD = 100  # Python refuses to print a number of thousands of digits
_LONG_WORD = re.compile(rf"\b\w{{{_MAX_WORD + 1}}}")
_ENTRY = re.compile(r"[.={]|\[+")

# What word processors and web pages put in place of plain characters.
_LOOK_ALIKES = {
    "`": "a backtick; leave out the ``` lines of a copied example",
    "“”„‘’": "a curly quote; use straight ones",
    "\u2212\u2013": "a dash in place of a minus sign",
    "\\": "a backslash, which starts an escape; use 'single quotes' around such text",
}


def load(path: Path, model: type[Config]) -> Config:
    """Raises a `ConfigError` that names the file."""
    data = read_toml(path)
    try:
        return model.parse(data, path.absolute().parent)
    except ConfigError as error:
        problems = error.problems
        if (command := command_for(data)) not in (None, model.command):
            problems = [Problem("", f"this looks like a config for `caster {command}`"), *problems]
        raise ConfigError(problems, path) from None


def command_for(data: dict[str, Any]) -> Command | None:
    """The command that a config is for, going by the keys that only one kind has."""
    channel = {
        key for name in ("darc", "radio") if isinstance(data.get(name), dict) for key in data[name]
    }
    if "mux" in data:
        return "mux"
    # A misspelt `input` must be reported against a rover's keys.
    if get_close_matches("input", channel, cutoff=0.7) and "outputs" not in channel:
        return "rover"
    if "stations" in data:
        return "serve"
    if "outputs" not in data:
        return None
    return "serve" if "outputs" in channel or "mqtt" in data else "rover"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
        _check_size(text)
    except UsageError as error:
        raise ConfigError([Problem("", str(error))], path) from None
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise ConfigError([Problem("", "not valid TOML: nested too deeply")], path) from None
    except ValueError as error:
        message = f"not valid TOML: {error}{_hint(text, str(error))}"
        raise ConfigError([Problem("", message)], path) from None
    if not data:
        raise ConfigError([Problem("", "has no settings")], path)
    return data


def _check_size(text: str) -> None:
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for pattern, fault in (
        (_LONG_KEY, f"a dotted key has over {MAX_KEY_PARTS} parts"),
        (_LONG_WORD, f"a number or a word without quotes has over {_MAX_WORD} characters"),
    ):
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise UsageError(f"line {line}: {fault}, the limit")
    if len(_ENTRY.findall(bare)) > MAX_ENTRIES:
        raise UsageError(f"has more keys and tables than the limit of {MAX_ENTRIES}")


def _hint(text: str, complaint: str) -> str:
    """The line itself is never quoted, since it may hold a password."""
    found = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1 if found else -1]
    if unseen := unseen_character(line.replace("\t", " ")):
        return f"; the line has {unseen}; type it again"
    for characters, what in _LOOK_ALIKES.items():
        if any(character in line for character in characters):
            return f"; the line has {what}"
    return "; text needs quotes, and true and false are lower case" if "value" in complaint else ""
