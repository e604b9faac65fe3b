"""`caster mux`: the multiplexer at a transmitter site."""

from pathlib import Path
from typing import Annotated

import typer

from caster.cli.signals import expect_signals


def command(config: Annotated[Path, typer.Argument(help="The multiplexer's TOML file.")]) -> None:
    """Run a transmitter site's multiplexer, which gets its stations from head ends over MQTT."""
    expect_signals()
    from caster.config import MuxConfig, load
    from caster.config.state import events_path, state_path
    from caster.service.mux import Mux
    from caster.service.runner import run
    from caster.web import serve_http

    run(
        lambda: load(config, MuxConfig),
        lambda loaded: Mux(loaded, state_path(config)),
        serve_http,
        events_path(config),
    )
