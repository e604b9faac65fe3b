"""What `caster send` and `caster receive` share: arguments that stand for a config file."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from caster.errors import UsageError

if TYPE_CHECKING:
    from caster.config import ServiceConfig

Config = TypeVar("Config", bound="ServiceConfig")

Radio = Annotated[
    str,
    typer.Argument(
        metavar="RADIO", help="The radio, as in serial:///dev/ttyUSB0?baud=9600 or serial://COM3."
    ),
]
KeyFile = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", help="From `caster keygen`; the same at both ends."),
]
PrintConfig = Annotated[
    bool, typer.Option("--print-config", help="Print the config file that does the same, and exit.")
]


def given(**keys: object) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}


def air_section(network: str | None, key: Path | None) -> dict[str, Any]:
    return given(network=network, key_file=key and str(key.absolute()))


def parse(model: type[Config], settings: dict[str, Any], names: Mapping[str, str]) -> Config:
    """`names` gives the argument for each key, so that an error speaks of what was typed."""
    from caster.config import ConfigError

    for url in _texts(settings):
        if url.strip().lower().startswith("exec:"):
            raise UsageError("exec: links work only in a config file")
    try:
        return model.parse(settings, Path.cwd())
    except ConfigError as error:
        names = {"air.network": "--network", "air.key_file": "--key", "air": "--key", **names}
        lines = []
        for key, message in error.problems:
            name = names.get(re.sub(r"\[\d+\]", "", key))
            message = message.replace("radio.max_packet", "max_packet").removeprefix("key_file ")
            message = message.replace("max_packet", "--max-packet")
            lines.append(f"{name}: {message}" if name else message)
        raise UsageError("\n".join(lines)) from None


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def print_config(command: str, settings: dict[str, Any]) -> None:
    """`settings` has its plain keys first, as TOML needs."""
    print(f"# For `caster {command}`. Relative paths start at the folder of this file.")
    for name, value in settings.items():
        if not isinstance(value, dict | list):
            print(f"{name} = {value}")
            continue
        heading = f"[{name}]" if isinstance(value, dict) else f"[[{name}]]"
        for table in filter(None, [value] if isinstance(value, dict) else value):
            # JSON's strings, numbers and lists are TOML's too.
            keys = (
                f"{key} = {json.dumps(each, ensure_ascii=False)}" for key, each in table.items()
            )
            print("", heading, *keys, sep="\n")
