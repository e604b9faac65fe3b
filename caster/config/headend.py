"""The configs of the two services that transmit: `caster serve` and `caster mux`."""

import ssl
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Self

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from caster.air.airtime import LORA_FRAME, Lora, PlainRate
from caster.air.channels import RadioLink
from caster.air.radio import MAX_FRAME, MIN_FRAME_2
from caster.codec.methods import METHOD_TABLE
from caster.config.air import AirConfig, check_frame_size
from caster.config.common import (
    ArchiveConfig,
    NtripConfig,
    ServiceConfig,
    Signal,
    refuse_repeats,
    refuse_shared,
)
from caster.config.fields import (
    NEAREST,
    Credential,
    FilePath,
    OutputUrl,
    Section,
    StationName,
    WithPassword,
    from_text,
)
from caster.config.output import MAX_OUTPUTS, OutputConfig
from caster.config.station import Position, StationConfig, StationDefaults, as_ecef
from caster.darc import FrameType, Network
from caster.darc.subcarrier import DEFAULT_RATE, LOW_LEVEL, MAX_RATE, MIN_RATE
from caster.errors import UsageError
from caster.gnss.geodesy import Ecef
from caster.links.mqtt.broker import Broker, parse_broker
from caster.links.url import PushUrl, Url

NEWEST_AIR_FORMAT = 2
MAX_STATIONS = 255  # a channel's addresses from 256 up


class NetworkConfig(Section):
    """Who is transmitting, for DARC's service channel."""

    extended_country: int = 0
    country: int = 0
    network: int = 0
    transmitter: int = 0
    name: str = ""
    frequencies_mhz: list[float] = Field(default_factory=list)

    def build(self) -> Network:
        ids = self.extended_country, self.country, self.network, self.transmitter
        return Network(*ids, self.name, tuple(self.frequencies_mhz))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.build()
        return self


class DarcConfig(Section):
    outputs: list[OutputUrl] = Field(default_factory=list)
    frame: FrameType = "C"
    share: float = Field(1.0, ge=0.05, le=1)
    signal: Signal = "blocks"
    sample_rate: int = Field(DEFAULT_RATE, ge=MIN_RATE, le=MAX_RATE)
    level: float = Field(100 * LOW_LEVEL, gt=0, le=100)  # per cent of full scale
    network: NetworkConfig | None = None


class RadioConfig(Section):
    outputs: list[OutputUrl] = Field(min_length=1)
    rate: float | None = Field(None, ge=100, le=100_000_000)  # bit/s on the air
    lora: Annotated[Lora, from_text(lambda text, _: Lora.parse(text))] | None = None
    duty_cycle: float = Field(100.0, ge=0.1, le=100)  # per cent
    max_packet: int = Field(MAX_FRAME, ge=MIN_FRAME_2, le=MAX_FRAME)
    fit: bool = False

    @property
    def link(self) -> RadioLink:
        speed = self.lora or PlainRate(self.rate or 0)
        return RadioLink(speed, self.max_packet, self.duty_cycle, self.fit)

    @model_validator(mode="before")
    @classmethod
    def _lora_has_smaller_packets(cls, keys: object) -> object:
        if isinstance(keys, dict) and keys.get("lora"):
            return {"max_packet": LORA_FRAME, **keys}
        return keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rate is None) == (self.lora is None):
            raise UsageError("give either rate or lora")
        self.link.check()
        return self


class MqttConfig(WithPassword):
    url: Annotated[Broker, from_text(lambda text, _: parse_broker(text))]
    username: Credential | None = None
    ca_file: FilePath | None = None

    @property
    def broker(self) -> Broker:
        user = self.url.user if self.username is None else self.username
        password = self.url.password if self.secret is None else self.secret
        return replace(self.url, user=user, password=password, ca_file=self.ca_file)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.broker.password and not self.broker.user:
            raise UsageError("a password needs a username")
        if self.ca_file is not None:
            if not self.url.tls:
                raise UsageError("ca_file needs an mqtts:// url")
            try:
                ssl.create_default_context(cafile=self.ca_file)
            except OSError as error:
                why = "holds no PEM certificate" if isinstance(error, ssl.SSLError) else None
                raise UsageError(f"ca_file {self.ca_file}: {why or error.strerror}") from None
        return self


class MuxSection(Section):
    stations: list[StationName] | None = Field(None, min_length=1, max_length=MAX_STATIONS)
    position: Position | None = None
    radius_km: float | None = Field(None, gt=0)

    @property
    def ecef(self) -> Ecef | None:
        return None if self.position is None else as_ecef(self.position)

    @field_validator("position", mode="before")
    @classmethod
    def _height_may_be_left_out(cls, position: object) -> object:
        return [*position, 0] if isinstance(position, list) and len(position) == 2 else position

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.stations is None) == (self.radius_km is None):
            raise UsageError("give either stations, or position and radius_km")
        if self.radius_km and self.position is None:
            raise UsageError("radius_km needs the site's position")
        return self


class TransmitterConfig(ServiceConfig):
    # The default stays 1 for ever, so that no upgrade changes what rovers are sent.
    air_format: int = Field(1, ge=1, le=NEWEST_AIR_FORMAT)  # the newest that may be sent
    air: AirConfig | None = None

    @model_validator(mode="after")
    def _check_air(self) -> Self:
        if self.air and self.air_format == 1:
            raise UsageError(
                "[air] needs air_format = 2 at the top of the config, and rovers that read it"
            )
        return self


class HeadEndConfig(TransmitterConfig):
    command = "serve"

    darc: DarcConfig | None = None
    radio: RadioConfig | None = None
    mqtt: MqttConfig | None = None
    ntrip: NtripConfig | None = None
    archive: ArchiveConfig | None = None
    defaults: StationDefaults | None = None  # before `stations`, which need it
    stations: list[StationConfig] = Field(default_factory=list, max_length=MAX_STATIONS)
    outputs: list[OutputConfig] = Field(default_factory=list, max_length=MAX_OUTPUTS)

    @field_validator("stations", mode="wrap")
    @classmethod
    def _with_defaults(
        cls, tables: object, parse: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        defaults = info.data.get("defaults")
        if defaults is None or not isinstance(tables, list):
            return parse(tables)
        stations = parse(
            [defaults.under(each) if isinstance(each, dict) else each for each in tables]
        )
        return [station.with_login_of(defaults) for station in stations]

    @property
    def urls(self) -> list[Url]:
        """Every output and source."""
        return [*self._output_urls, *(station.source for station in self.stations)]

    @property
    def _output_urls(self) -> list[Url]:
        channels = [url for each in (self.darc, self.radio) if each for url in each.outputs]
        return [*channels, *(url for each in self.outputs for url in each.urls)]

    def station(self, name: str) -> StationConfig | None:
        return next((each for each in self.stations if each.name == name), None)

    def with_stations(self, stations: Iterable[StationConfig]) -> Self:
        """Raises a `UsageError` if they do not go together, or with the rest."""
        config = self.model_copy(update={"stations": list(stations)})
        config._check_together()
        return config

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_together()
        if self.outputs:
            refuse_repeats("the URL", self._output_urls)
        names = {NEAREST, *(station.name for station in self.stations)}
        for output in self.outputs:
            if output.station not in names and not (self.http and self.http.token):
                raise UsageError(f"outputs: there is no station {output.station}")
        return self

    def _check_together(self) -> None:
        stations = self.stations
        if len(stations) > MAX_STATIONS:
            raise UsageError(f"stations: a head end takes at most {MAX_STATIONS}")
        refuse_repeats("stations: the name", (station.name for station in stations))
        refuse_repeats("stations: the address", (station.address for station in stations))
        for station in stations:
            if (needed := METHOD_TABLE[station.method].air_format) > self.air_format:
                raise UsageError(
                    f"stations: the method {station.method} of {station.name} needs "
                    f"air_format = {needed} at the top of the config, and rovers that read it"
                )
            if self.radio and self.radio.fit and station.method != "iar3":
                raise UsageError(f'radio.fit: needs method = "iar3", which {station.name} lacks')
        if self.radio:
            check_frame_size(self.radio.max_packet, self.air_format, self.air, stations)
        pushed = {s.name: s.source.mount for s in stations if isinstance(s.source, PushUrl)}
        refuse_repeats("stations: the push:// mount", pushed.values())
        if pushed and self.ntrip is None:
            raise UsageError(
                f"stations: the push:// source of {next(iter(pushed))} needs an [ntrip] section"
            )
        refuse_shared([self.http, self.ntrip], self.urls)


class MuxConfig(TransmitterConfig):
    command = "mux"

    mqtt: MqttConfig
    mux: MuxSection
    darc: DarcConfig

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats("mux.stations: the name", self.mux.stations or ())
        refuse_shared([self.http], self.darc.outputs)
        return self
