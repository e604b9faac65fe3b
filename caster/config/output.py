"""One of the `[[outputs]]` of a rover or a head end."""

from typing import Self

from pydantic import Field, model_validator

from caster.config.fields import (
    NEAREST,
    Credential,
    FilePath,
    Name,
    OutputUrl,
    ReceiverUrl,
    StationName,
    WithPassword,
)
from caster.config.station import Position
from caster.errors import UsageError
from caster.links.url import ExecUrl, FileUrl, NtripUrl, Url, with_credentials
from caster.ssr import Dialect
from caster.ssr.reference import ReferencePoint

MAX_OUTPUTS = 64
MAX_NMEA_LINKS = 8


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

    @property
    def urls(self) -> list[Url]:
        return [self.url, *self.nmea]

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
