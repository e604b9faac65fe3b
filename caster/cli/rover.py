"""`caster rover`: the service beside a receiver."""

from pathlib import Path
from typing import Annotated

import typer

from caster.cli.signals import expect_signals


def command(config: Annotated[Path, typer.Argument(help="The rover's TOML file.")]) -> None:
    """Run a rover service: decode a broadcast, and give receivers its RTCM."""
    expect_signals()
    from caster.config import RoverConfig, load
    from caster.config.state import events_path
    from caster.service.rover import Rover
    from caster.service.runner import run
    from caster.web import serve_http

    run(lambda: load(config, RoverConfig), Rover, serve_http, events_path(config))
