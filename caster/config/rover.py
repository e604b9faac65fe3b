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
from caster.config.fields import Section, SourceUrl
from caster.config.output import MAX_OUTPUTS, OutputConfig
from caster.darc.subcarrier import DEFAULT_RATE, MAX_RATE, MIN_RATE
from caster.errors import UsageError
from caster.links.url import PushUrl, SimUrl, Url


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
        return [*inputs, *(url for each in self.outputs for url in each.urls)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.darc is None and self.radio is None:
            raise UsageError("a rover needs an input: a [darc] or a [radio] section")
        if self.ntrip is None and any(isinstance(url, PushUrl) for url in self.urls):
            raise UsageError("a push:// input needs an [ntrip] section")
        refuse_shared([self.http, self.ntrip], self.urls)
        refuse_repeats("the URL", self.urls)
        return self
