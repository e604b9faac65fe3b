"""`caster send`: a head end for one base and one radio, without a config file."""

from typing import Annotated, Any

import typer

from caster import host
from caster.cli import quick
from caster.cli.signals import expect_signals
from caster.errors import UsageError

_ARGUMENTS = {
    "stations.source": "SOURCE",
    "stations.bands": "--bands",
    "radio.outputs": "RADIO",
    "radio.rate": "--rate",
    "radio.lora": "--lora",
    "radio.duty_cycle": "--duty-cycle",
    "radio.max_packet": "--max-packet",
}


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="The base's RTCM 3, as in serial:///dev/ttyACM0 or tcp://HOST:PORT.",
        ),
    ],
    radio: quick.Radio,
    rate: Annotated[
        float | None, typer.Option(metavar="BPS", help="The radio's bit/s of data on the air.")
    ] = None,
    lora: Annotated[
        str | None,
        typer.Option(metavar="SF7/125", help="Or its LoRa spreading factor and bandwidth in kHz."),
    ] = None,
    duty_cycle: Annotated[
        float | None,
        typer.Option(metavar="PERCENT", help="The most of any hour that it may be on the air."),
    ] = None,
    network: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Without it, a random name that is kept for next time."),
    ] = None,
    key: quick.KeyFile = None,
    bands: Annotated[
        str,
        typer.Option(metavar="B", help="The rovers' signals: l1l2c as u-blox F9P, l1l2 or l1l5."),
    ] = "l1l2c",
    max_packet: Annotated[
        int | None,
        typer.Option(metavar="BYTES", help="The most that the radio sends as one packet."),
    ] = None,
    print_config: quick.PrintConfig = False,
) -> None:
    """Send one base over a serial radio, with the satellites and the interval that fit."""
    expect_signals()
    if (rate is None) == (lora is None):
        raise UsageError("give either --rate or --lora, as in --rate 1920 or --lora SF7/125")
    from caster.cli.live import live_line, sending
    from caster.config import HeadEndConfig
    from caster.service.headend import HeadEnd
    from caster.service.identity import IdentityKeeper
    from caster.service.runner import run
    from caster.web import serve_http

    speed = quick.given(rate=rate, lora=lora, duty_cycle=duty_cycle, max_packet=max_packet)
    settings: dict[str, Any] = {
        "air_format": 2,
        "air": quick.air_section(network, key),
        "radio": {"outputs": [radio], **speed, "fit": True},
        "stations": [{"name": "BASE", "source": source, "method": "iar3", "bands": bands}],
    }

    def load() -> HeadEndConfig:
        return quick.parse(HeadEndConfig, settings, _ARGUMENTS)

    state = host.user_state_folder() / "send.state.json"
    if print_config:
        # With the network's name, so that rovers go on as they are.
        identity = host.run(IdentityKeeper(state).plan(load()))
        assert identity is not None
        quick.print_config("serve", settings | {"air": quick.air_section(identity.network, key)})
        return
    run(
        load,
        lambda config: HeadEnd(config, state),
        serve_http,
        beside=lambda service: live_line(service, sending),
    )
