"""The sections that head end, multiplexer and rover have in common."""

from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, SecretStr, model_validator

from caster.config.fields import (
    Credential,
    FilePath,
    Listen,
    Name,
    Section,
    WithPassword,
    from_text,
    matching,
)
from caster.config.text import read_secret
from caster.config.tls import WithCertificate
from caster.errors import UsageError
from caster.links.listener import ALL_MOUNTS, MAX_CLIENTS
from caster.links.url import HIDDEN, LOOPBACK, Address, SerialUrl, TcpServerUrl, UdpServerUrl, Url

Signal = Literal["blocks", "mpx"]


class HttpConfig(WithCertificate):
    listen: Listen = Address(LOOPBACK, 8080)
    token_file: FilePath | None = None
    _token: SecretStr | None = PrivateAttr(None)

    @property
    def addresses(self) -> list[Address]:
        return [self.listen]

    @property
    def token(self) -> SecretStr | None:
        return self._token

    @model_validator(mode="after")
    def _read_token(self) -> Self:
        if self.token_file is not None:
            self._token = SecretStr(read_secret(self.token_file, "token_file"))
        return self


def _check_user_name(name: str) -> str:
    if not name or ":" in name:
        raise UsageError("must not be empty or hold a colon")
    return name


class NtripUser(WithPassword):
    name: Annotated[Credential, AfterValidator(_check_user_name)]
    mounts: list[Name] | None = Field(None, min_length=1)  # all of them if left out
    max_connections: int | None = Field(None, ge=1, le=100_000)

    @model_validator(mode="after")
    def _has_password(self) -> Self:
        if self.secret is None:
            raise UsageError("needs password or password_file")
        return self


class NtripConfig(WithCertificate):
    """A mount that any user has is closed to everyone else. The other mounts are open."""

    listen: Listen | None = Address(LOOPBACK, 2101)
    tls_listen: Listen | None = None
    max_clients: int = Field(MAX_CLIENTS, ge=1, le=100_000)
    users: list[NtripUser] = Field(default_factory=list)

    @property
    def addresses(self) -> list[Address]:
        return [address for address in (self.listen, self.tls_listen) if address]

    @model_validator(mode="before")
    @classmethod
    def _tls_alone(cls, keys: object) -> object:
        return {"listen": None, **keys} if isinstance(keys, dict) and "tls_listen" in keys else keys

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.tls_listen and not self.tls:
            raise UsageError("tls_listen needs cert_file and key_file")
        if self.tls and not self.tls_listen:
            raise UsageError("cert_file needs tls_listen, the address that speaks TLS")
        return self

    def user_limits(self) -> dict[str, int]:
        """The lowest counts, if a name is given twice."""
        limits = [(user.max_connections, user.name) for user in self.users if user.max_connections]
        return {name: limit for limit, name in sorted(limits, reverse=True)}

    def users_by_mount(self) -> dict[str, dict[str, str]]:
        """Passwords by mount and user, as the listener takes them."""
        table: dict[str, dict[str, str]] = {}
        for user in self.users:
            for mount in user.mounts or [ALL_MOUNTS]:
                table.setdefault(mount, {})[user.name] = user.secret or ""
        return table


class ArchiveConfig(Section):
    directory: FilePath
    period: Literal["hourly", "daily"] = "hourly"
    keep_days: float = Field(30.0, gt=0, le=36_500)
    max_megabytes: int | None = Field(None, gt=0)
    country: Annotated[str, matching("[A-Z]{3}", "three capitals, such as DEU")] = "XXX"


def _webhook(text: str, _: Path) -> SecretStr:
    try:
        url = urlsplit(text)
        usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        usable = False
    if not usable or " " in text or not text.isprintable():
        raise UsageError("must be an http:// or https:// URL, without spaces")
    return SecretStr(text)


def _webhook_shown(secret: SecretStr) -> str:
    """Slack's and ntfy's secret is the path."""
    url = urlsplit(secret.get_secret_value())
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}/{HIDDEN}"


class EventsConfig(Section):
    webhook: Annotated[SecretStr, from_text(_webhook, _webhook_shown)] | None = None
    keep_days: float = Field(30.0, gt=0, le=3650)


class ServiceConfig(Section):
    """A whole config file. A section that is left out is switched off."""

    command: ClassVar[str]  # the one that runs it

    http: HttpConfig | None = None
    events: EventsConfig | None = None  # they are kept without it too


def refuse_repeats(what: str, values: Iterable[Hashable]) -> None:
    for value, count in Counter(values).items():
        if value is not None and count > 1:
            raise UsageError(f"{what} {value} is used {count} times; each must be different")


def refuse_shared(listeners: Iterable[HttpConfig | NtripConfig | None], urls: list[Url]) -> None:
    """No port and no serial device can serve two purposes."""
    addresses = [address for section in listeners if section for address in section.addresses]
    addresses += [url.address for url in urls if isinstance(url, TcpServerUrl)]
    refuse_repeats("the listening address", addresses)
    refuse_repeats("the UDP address", (u.address for u in urls if isinstance(u, UdpServerUrl)))
    refuse_repeats("the serial port", (url.device for url in urls if isinstance(url, SerialUrl)))
