"""`caster serve`: the head end."""

from pathlib import Path
from typing import Annotated

import typer

from caster.cli.signals import expect_signals


def command(config: Annotated[Path, typer.Argument(help="The head end's TOML file.")]) -> None:
    """Run a head end: take in base stations, compress them, and broadcast or publish them."""
    expect_signals()
    from caster.config import HeadEndConfig, load
    from caster.config.state import events_path, state_path
    from caster.service.headend import HeadEnd
    from caster.service.runner import run
    from caster.web import serve_http

    run(
        lambda: load(config, HeadEndConfig),
        lambda loaded: HeadEnd(loaded, state_path(config)),
        serve_http,
        events_path(config),
    )
