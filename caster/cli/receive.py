"""`caster receive`: a rover service for one radio, without a config file."""

from typing import Annotated, Any

import typer

from caster.cli import quick
from caster.cli.signals import expect_signals

_ARGUMENTS = {
    "radio": "RADIO",
    "radio.input": "RADIO",
    "outputs": "OUTPUT",
    "outputs.url": "OUTPUT",
}


def command(
    radio: quick.Radio,
    outputs: Annotated[
        list[str],
        typer.Argument(
            metavar="OUTPUT...",
            help="Where the RTCM goes, as in serial:///dev/ttyACM0 or udp://127.0.0.1:2233.",
        ),
    ],
    network: Annotated[
        str | None, typer.Option(metavar="NAME", help="Without it, the first that is heard.")
    ] = None,
    key: quick.KeyFile = None,
    print_config: quick.PrintConfig = False,
) -> None:
    """Receive from a serial radio, and give each output the nearest base's RTCM."""
    expect_signals()
    from caster.cli.live import live_line, receiving
    from caster.config import RoverConfig
    from caster.config.fields import NEAREST
    from caster.service.rover import Rover
    from caster.service.runner import run
    from caster.web import serve_http

    settings: dict[str, Any] = {
        "air": quick.air_section(network, key),
        "radio": {"input": radio},
        "outputs": [{"station": NEAREST, "url": url} for url in outputs],
    }

    def load() -> RoverConfig:
        return quick.parse(RoverConfig, settings, _ARGUMENTS)

    if print_config:
        load()
        quick.print_config("rover", settings)
        return
    run(load, Rover, serve_http, beside=lambda service: live_line(service, receiving))
