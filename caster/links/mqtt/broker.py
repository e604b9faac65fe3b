"""Where a broker is, and how to log in to it."""

from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from caster.errors import UsageError
from caster.links.url import Address, parse_address, redact

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    shown: str
    address: Address
    tls: bool
    user: str = ""
    password: str = field(default="", repr=False)
    ca_file: Path | None = None

    def __str__(self) -> str:
        return self.shown


def parse_broker(text: str) -> Broker:
    scheme, separator, rest = text.strip().partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in _PORTS or not rest.isprintable():
        raise UsageError("write a broker as mqtt://host:1883, or with TLS as mqtts://host:8883")
    credentials, _, place = rest.rpartition("@")
    address = parse_address(place.removesuffix("/"), _PORTS[scheme])
    user, _, password = credentials.partition(":")
    return Broker(
        redact(text.strip()), address, scheme == "mqtts", unquote(user), unquote(password)
    )
