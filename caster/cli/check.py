"""`caster check`: validates the config of any service."""

import json
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(help="The config of a head end, a mux or a rover.")],
) -> None:
    """Validate a config, and print the effective one as JSON with its secrets hidden."""
    from caster.config import MuxConfig, RoverConfig, load
    from caster.config.loading import command_for, read_toml
    from caster.config.state import load_effective

    kind = command_for(read_toml(config))
    if kind == "rover":
        shown = load(config, RoverConfig).shown()
    elif kind == "mux":
        shown = load(config, MuxConfig).shown()
    else:
        shown = load_effective(config).shown()
    print(json.dumps(shown, indent=2))
