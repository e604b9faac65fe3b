"""The config of `caster rover`."""

from typing import Self

from pydantic import Field, model_validator

from caster.config.air import RoverAirConfig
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
    Name,
    OutputUrl,
    ReceiverUrl,
    Section,
    SourceUrl,
    StationName,
    WithPassword,
)
from caster.config.station import Position
from caster.darc.subcarrier import DEFAULT_RATE, MAX_RATE, MIN_RATE
from caster.errors import UsageError
from caster.links.url import ExecUrl, FileUrl, NtripUrl, PushUrl, SimUrl, Url, with_credentials
from caster.ssr import Dialect
from caster.ssr.reference import ReferencePoint

MAX_OUTPUTS = 64
MAX_NMEA_LINKS = 8


class InputConfig(Section):
    input: SourceUrl

    @model_validator(mode="after")
    def _check_input(self) -> Self:
        if isinstance(self.input, SimUrl):
            raise UsageError("input: sim:// is a base station, which only a head end can take")
        return self


class DarcInputConfig(InputConfig):
    signal: Signal = "blocks"
    sample_rate: int = Field(DEFAULT_RATE, ge=MIN_RATE, le=MAX_RATE)


class OutputConfig(WithPassword):
    station: Name
    url: ReceiverUrl
    username: Credential | None = None
    position: Position | None = None  # the receiver's, in place of its GGA
    ssr: Dialect | None = None
    ssr_reference: ReferencePoint | None = None
    fkp: bool = False
    fkp_from: StationName | None = None  # if not from the station that is served
    navigation: FilePath | None = None
    nmea: list[OutputUrl] = Field(default_factory=list, max_length=MAX_NMEA_LINKS)

    @property
    def link(self) -> Url:
        """The URL with its credentials."""
        return with_credentials(self.url, self.username, self.secret)

    @model_validator(mode="after")
    def _check(self) -> Self:
        with_credentials(self.url, self.username, self.secret)
        if self.station != NEAREST and self.station.upper() == NEAREST:
            raise UsageError(f"station: write {NEAREST} in capitals")
        if self.nmea and (self.url.mavlink or isinstance(self.url, ExecUrl | FileUrl | NtripUrl)):
            raise UsageError("nmea needs a receiver that talks back, on a serial, TCP or UDP url")
        if self.ssr_reference and not self.ssr:
            raise UsageError("ssr_reference needs ssr")
        if (self.fkp_from or self.navigation) and not self.fkp:
            raise UsageError(f"{'fkp_from' if self.fkp_from else 'navigation'} needs fkp = true")
        if self.position and not (self.fkp or self.station == NEAREST):
            raise UsageError(f'position needs station = "{NEAREST}" or fkp = true')
        return self


class RoverConfig(ServiceConfig):
    command = "rover"

    darc: DarcInputConfig | None = None
    radio: InputConfig | None = None
    air: RoverAirConfig | None = None
    ntrip: NtripConfig | None = None
    archive: ArchiveConfig | None = None
    outputs: list[OutputConfig] = Field(default_factory=list, max_length=MAX_OUTPUTS)

    @property
    def urls(self) -> list[Url]:
        """Every input and output."""
        inputs = [section.input for section in (self.darc, self.radio) if section]
        return [*inputs, *(url for each in self.outputs for url in (each.url, *each.nmea))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.darc is None and self.radio is None:
            raise UsageError("a rover needs an input: a [darc] or a [radio] section")
        if self.ntrip is None and any(isinstance(url, PushUrl) for url in self.urls):
            raise UsageError("a push:// input needs an [ntrip] section")
        refuse_shared([self.http, self.ntrip], self.urls)
        refuse_repeats("the URL", self.urls)
        return self
