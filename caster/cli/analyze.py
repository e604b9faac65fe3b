"""`caster analyze`: will these bases fit, and how well will they survive?"""

import json
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from caster import host
from caster.cli.files import STANDARD, activity, note, write_file
from caster.errors import DataError, UsageError

if TYPE_CHECKING:
    from caster.air.broadcast import Identity
    from caster.air.channels import RadioLink
    from caster.analysis.sites import SiteSettings
    from caster.analysis.trial import Recording
    from caster.config import HeadEndConfig
    from caster.config.headend import TransmitterConfig

_PLOT_TYPES = ("png", "svg", "pdf")
_CONFIG_SNIFF = 1 << 16


def _plot_type(name: str) -> str:
    file_type = "png" if name == STANDARD else Path(name).suffix.lower().removeprefix(".")
    if file_type not in _PLOT_TYPES:
        raise UsageError(f"--plot {name}: the name must end in .{', .'.join(_PLOT_TYPES)}")
    if find_spec("matplotlib") is None:
        raise UsageError(
            "--plot needs matplotlib; install it with: pip install 'darc-caster[plot]'"
        )
    return file_type


def _is_config(name: str) -> bool:
    path = Path(name)
    if name == STANDARD or not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() == ".toml" or b"[[stations]]" in file.read(_CONFIG_SNIFF)


def _read(name: str) -> "Recording":
    from caster.analysis.trial import Recording
    from caster.cli.captures import note_skipped, read_capture
    from caster.stream import EpochReader

    reader = EpochReader()
    with read_capture(name, reader) as epochs:
        recording = Recording(name, list(epochs))
    note_skipped(name, reader)
    return recording


def _is_mux(name: str) -> bool:
    from caster.config.loading import command_for, read_toml

    return _is_config(name) and command_for(read_toml(Path(name))) == "mux"


def _identity(config: "TransmitterConfig") -> "Identity | None":
    """One that takes as much room on the air as the service's own."""
    from caster.air.broadcast import Identity
    from caster.config.air import RANDOM_NAME_LENGTH, AirConfig

    air = config.air or AirConfig()
    name = air.network or "N" * RANDOM_NAME_LENGTH
    return Identity(name, air.key) if config.air_format > 1 else None


def _site(name: str) -> "SiteSettings":
    from caster.air.channels import DarcChannel
    from caster.analysis.sites import SiteSettings
    from caster.config import MuxConfig, load

    config = load(Path(name), MuxConfig)
    channel = DarcChannel(config.darc.frame, config.darc.share, identity=_identity(config))
    mux = config.mux
    site = SiteSettings(name, channel, config.air_format, mux.stations, mux.ecef)
    return site._replace(radius_km=mux.radius_km) if mux.radius_km else site


def _radio(
    configured: "RadioLink | None", rate: float | None, lora: str | None, duty_cycle: float | None
) -> "RadioLink":
    """The options win over the config."""
    from caster.air.airtime import LORA_FRAME, Lora, PlainRate
    from caster.air.channels import RadioLink

    if rate and lora:
        raise UsageError("give --rate or --lora, not both")
    if duty_cycle is not None and not 0.1 <= duty_cycle <= 100:
        raise UsageError(f"--duty-cycle must be 0.1 to 100, not {duty_cycle:g}")
    link = configured or RadioLink(PlainRate(rate or 0))
    if rate:
        link = link._replace(speed=PlainRate(rate))
    if lora:
        try:
            link = link._replace(speed=Lora.parse(lora), max_frame=min(link.max_frame, LORA_FRAME))
        except UsageError as error:
            raise UsageError(f"--lora {error}") from None
    link = link._replace(duty_cycle=duty_cycle or link.duty_cycle)
    link.check()
    return link


def _show_sites(sites: list["SiteSettings"], recordings: list["Recording"], as_json: bool) -> None:
    from caster.analysis.sites import plan_sites
    from caster.cli.report import site_lines

    with activity("analysing") as show:
        reports = plan_sites(sites, recordings, lambda step: show(step, 0))
    shown = {"sites": [asdict(report) for report in reports]}
    print(json.dumps(shown, indent=2) if as_json else "\n".join(site_lines(reports)).rstrip())


def _listen(name: str, config: "HeadEndConfig", seconds: float) -> list["Recording"]:
    import logging

    from caster.analysis.trial import Recording
    from caster.service.headend.sampling import sample_stations
    from caster.service.logs import configure_logging

    configure_logging(logging.WARNING)
    note(f"listening to {len(config.stations)} station(s) for {seconds:g} s")
    with activity("listening", seconds) as show:
        samples = host.run(sample_stations(config, seconds, lambda gone: show("listening", gone)))
    recordings = []
    for sample in samples:
        station = sample.station
        if not sample.epochs:
            note(f"{station.name} is left out: {sample.error}")
            continue
        codec = replace(station.codec, run_id=0)
        recordings.append(
            Recording(station.name, sample.epochs, station.preparation, codec, station.priority)
        )
    if not recordings:
        raise DataError(f"{name}: no station sent any RTCM in {seconds:g} s")
    return recordings


def command(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="IN...", help="Captures, or a head end's config and its muxes'."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
    ] = None,
    loss: Annotated[
        float, typer.Option(metavar="P", help="The share of packets lost at random.")
    ] = 0.05,
    burst: Annotated[float, typer.Option(metavar="S", help="Seconds lost in every 30.")] = 0.0,
    rate: Annotated[
        float | None,
        typer.Option(metavar="BPS", help="Also plan for a serial radio of this speed."),
    ] = None,
    lora: Annotated[
        str | None, typer.Option(metavar="SF7/125", help="Or for a LoRa radio with this setting.")
    ] = None,
    duty_cycle: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="The radio's limit on air time.")
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="S", help="How long to listen to a config's stations.")
    ] = 30.0,
) -> None:
    """Show size, channel load and availability for each method."""
    from caster.analysis.planning import Planner
    from caster.analysis.reception import Loss
    from caster.cli import report as rendering

    losses = Loss(loss, burst)
    plot_type = _plot_type(plot) if plot else ""
    for flag, value in (("--rate", rate), ("--duration", duration)):
        if value is not None and not 0 < value < float("inf"):
            raise UsageError(f"{flag} must be above 0, not {value:g}")
    sites = {name: _site(name) for name in sources if _is_mux(name)}
    sources = [name for name in sources if name not in sites]
    if sites and (plot or not sources):
        raise UsageError(
            "give the configs of muxes with that of their head end, and without --plot"
        )
    recordings: list[Recording] = []
    identity = None
    configured, radio = False, _radio(None, rate, lora, duty_cycle) if rate or lora else None
    for name in sources:
        if not _is_config(name):
            recordings.append(_read(name))
            continue
        from caster.config.state import load_effective

        config, configured = load_effective(Path(name)), True
        identity = _identity(config) or identity
        if config.radio:
            radio = _radio(config.radio.link, rate, lora, duty_cycle)
        recordings += _listen(name, config, duration)
    if duty_cycle is not None and radio is None:
        raise UsageError("--duty-cycle needs --rate or --lora")
    if sites:
        _show_sites(list(sites.values()), recordings, as_json)
        return
    with activity("analysing") as show:
        planner = Planner(losses, lambda step: show(step, 0), identity)
        report = planner.report(recordings, configured=configured, radio=radio)
    if plot:
        with write_file(plot) as output:
            rendering.plot(report, output, plot_type)
    if plot != STANDARD:
        print(
            json.dumps(asdict(report), indent=2) if as_json else "\n".join(rendering.lines(report))
        )
