"""One base station of a head end: a `[[stations]]` table, or the body of an API request."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.codec.settings import (
    MAX_IDS_INTERVAL,
    MAX_SATELLITES,
    MIN_IDS_INTERVAL,
    MIN_SATELLITES,
    CodecSettings,
    Method,
    check_profile,
)
from caster.config.fields import (
    Credential,
    Section,
    SourceUrl,
    StationName,
    WithPassword,
    from_text,
    matching,
)
from caster.errors import UsageError
from caster.gnss.geodesy import Ecef, Geodetic, to_ecef, to_geodetic
from caster.gnss.system import System, system_named
from caster.links.url import HIDDEN, NtripUrl, PushUrl, Url, with_credentials
from caster.stream.kinds import POSITION_NUMBERS
from caster.transform.bands import Bands
from caster.transform.preparation import SIGNAL_PATTERN, PreparationSettings, Profile

MAX_PRIORITY = 1000
_MAX_HEIGHT = 10_000.0  # metres above or below the ellipsoid


def as_ecef(position: list[float]) -> Ecef:
    first, second, third = position
    if abs(first) <= 90 and abs(second) <= 180 and abs(third) <= _MAX_HEIGHT:
        return to_ecef(Geodetic(first, second, third))
    return first, second, third


def _check_position(position: list[float]) -> list[float]:
    if (
        len(position) != 3
        or math.hypot(*position) > 1e7
        or abs(to_geodetic(as_ecef(position)).height) > _MAX_HEIGHT
    ):
        raise UsageError(
            "must be [latitude, longitude, height] in degrees and metres above the ellipsoid, "
            "or [x, y, z] in metres, and lie on the Earth's surface"
        )
    return position


Position = Annotated[list[float], AfterValidator(_check_position)]
SystemName = Annotated[
    System, from_text(lambda text, _: system_named(text), lambda system: system.name)
]
SignalCode = Annotated[str, matching(SIGNAL_PATTERN, 'a RINEX 3 code, such as "1C" or "G2W"')]


class _Identity(Section):
    name: StationName
    source: SourceUrl


class StationDefaults(WithPassword):
    """The optional keys of a station, which `[defaults]` can give to all."""

    username: Credential | None = None
    method: Method = "iar2"
    ids_interval: float = Field(10.0, ge=MIN_IDS_INTERVAL, le=MAX_IDS_INTERVAL)
    priority: int = Field(0, ge=-MAX_PRIORITY, le=MAX_PRIORITY)
    address: int | None = Field(None, ge=0, le=DIRECTORY_ADDRESS - 1)
    position: Position | None = None
    profile: Profile = "lossless"
    bands: Bands = "l1l2"
    systems: list[SystemName] | None = Field(None, min_length=1)
    signals: list[SignalCode] | None = Field(None, min_length=1)
    drop_messages: list[Annotated[int, Field(ge=1, le=4095)]] = Field(default_factory=list)
    interval: float | None = Field(None, ge=0.1, le=3600)
    elevation_mask: float | None = Field(None, ge=0, lt=90)
    max_satellites: int | None = Field(None, ge=MIN_SATELLITES, le=MAX_SATELLITES)
    mount_stream: Literal["filtered", "untouched"] = "filtered"

    @model_validator(mode="after")
    def _check_user(self) -> Self:
        if ":" in (self.username or ""):
            raise UsageError("a user name may hold no colon")
        return self

    def settings(self) -> dict[str, Any]:
        """The optional keys that were given, apart from the login."""
        keys = StationDefaults.model_fields.keys() - {"username", "password", "password_file"}
        return self.model_dump(mode="json", include=keys, exclude_unset=True)

    def under(self, station: Mapping[str, Any]) -> dict[str, Any]:
        """A station's keys, and for those that it lacks the defaults that its method takes."""
        settings = self.settings()
        is_iar3 = station.get("method", self.method) == "iar3"
        settings.pop("profile" if is_iar3 else "max_satellites", None)
        return {**settings, **station}


class StationConfig(StationDefaults, _Identity):
    def with_password_of(self, other: WithPassword, in_url: str | None = None) -> Self:
        """Without reading its file again. `in_url` counts if `other` has no key for it."""
        secret = in_url if other.secret is None else other.secret
        kept = None if secret is None else SecretStr(secret)
        password = None if other.password_file else kept
        copy = self.model_copy(update={"password": password, "password_file": other.password_file})
        copy._secret = kept
        return copy

    def with_login_of(self, defaults: StationDefaults) -> Self:
        """The user and the password, each if the source takes one and has none."""
        url, station = self.url, self
        if not isinstance(url, NtripUrl | PushUrl):
            return self
        if not url.user and self.username is None:
            station = station.model_copy(update={"username": defaults.username})
        if url.password in ("", HIDDEN) and self.secret is None:
            station = station.with_password_of(defaults)
        return station

    @property
    def url(self) -> Url:
        """The source, with `username` and the password in place of any that it has itself."""
        return with_credentials(self.source, self.username, self.secret)

    @property
    def codec(self) -> CodecSettings:
        return CodecSettings(
            self.method, self.ids_interval, bands=self.bands, max_satellites=self.max_satellites
        )

    @property
    def preparation(self) -> PreparationSettings:
        return PreparationSettings(
            profile=self.profile,
            bands=self.bands,
            systems=self.systems,
            signals=self.signals,
            drop_messages=self.drop_messages,
            interval=self.interval,
            elevation_mask=self.elevation_mask,
            position=None if self.position is None else as_ecef(self.position),
            ids_interval=self.ids_interval,
        )

    @property
    def untouched(self) -> PreparationSettings | None:
        """For a mount that is spared the filters. `position` stands in there as on the air."""
        if self.mount_stream == "filtered":
            return None
        return PreparationSettings(
            drop_messages=POSITION_NUMBERS.intersection(
                self.drop_messages if self.position else ()
            ),
            position=self.preparation.position,
            ids_interval=self.ids_interval,
        )

    @model_validator(mode="after")
    def _source_takes_credentials(self) -> Self:
        with_credentials(self.source, self.username, self.secret)
        return self

    @model_validator(mode="after")
    def _suits_method(self) -> Self:
        check_profile(self.codec.method, self.profile)
        return self
