"""The URLs that name links. Neither `str`, `repr` nor an error shows a password."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple
from urllib.parse import unquote

from caster import host
from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic
from caster.links import str2str
from caster.links.options import Options
from caster.sim import FORMATS, Format

Role = Literal["source", "output"]

HIDDEN = "***"
LOOPBACK = "127.0.0.1"
_NTRIP_PORT, _TLS_PORT = 2101, 443

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_ADDRESS = re.compile(r"(?:\[([\w:.%]+)\]|([\w.-]*))(?::([0-9]{1,5}))?")
_MOUNT = re.compile(r"[!-~]{1,100}")
_ENCODED_CREDENTIALS = re.compile(r"(?:[\w.~!$&'()*+,;=:-]|%[0-9A-Fa-f]{2})*", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, kw_only=True)
class _Url:
    shown: str = field(compare=False)
    mavlink: bool = False  # the link carries MAVLink, with the RTCM inside
    local: ClassVar[bool] = False

    def __str__(self) -> str:
        return self.shown

    @property
    def network(self) -> bool:
        """Whether this link touches no local file, device or program."""
        return not self.local


@dataclass(frozen=True)
class NtripUrl(_Url):
    address: Address
    mount: str
    user: str = ""
    password: str = field(default="", repr=False)
    tls: bool = False
    ca: Path | None = None
    version: int | None = None  # None: whichever the caster speaks
    gga: Geodetic | None = None

    @property
    def network(self) -> bool:
        return self.ca is None


@dataclass(frozen=True)
class PushUrl(_Url):
    mount: str
    user: str = ""
    password: str = field(default="", repr=False)


@dataclass(frozen=True)
class TcpClientUrl(_Url):
    address: Address


@dataclass(frozen=True)
class TcpServerUrl(_Url):
    address: Address


@dataclass(frozen=True)
class UdpClientUrl(_Url):
    address: Address


@dataclass(frozen=True)
class UdpServerUrl(_Url):
    address: Address


@dataclass(frozen=True)
class SerialUrl(_Url):
    local = True
    device: Path
    baud: int
    rtscts: bool
    xonxoff: bool = False


@dataclass(frozen=True)
class FileUrl(_Url):
    local = True
    path: Path
    speed: float
    loop: bool


@dataclass(frozen=True)
class ExecUrl(_Url):
    local = True
    command: tuple[str, ...] = field(repr=False)
    directory: Path


@dataclass(frozen=True)
class SimUrl(_Url):
    local = True
    format: Format
    seed: int
    satellites: int | None
    fkp: bool


Url = (
    NtripUrl
    | PushUrl
    | TcpClientUrl
    | TcpServerUrl
    | UdpClientUrl
    | UdpServerUrl
    | SerialUrl
    | FileUrl
    | ExecUrl
    | SimUrl
)


def redact(text: str) -> str:
    """Any URL, even a malformed one, without what may be its password."""
    if text.lstrip().lower().startswith("exec:"):
        # Any argument may be a secret, and only the program knows which.
        program, *arguments = text.split()
        return f"{program} {HIDDEN}" if arguments else program
    scheme, separator, rest = text.partition("://")
    if not separator:
        scheme, rest = "", text
    if scheme.lower() in _PATHS:
        return text
    credentials, at, place = rest.rpartition("@")
    if not at:
        # A colon with no port behind it: a password whose host was forgotten.
        return scheme + separator + re.sub(r"^([^:/\[]*:)(?!\d{1,5}(/|\?|$)).+", r"\1***", rest)
    user, colon, _ = credentials.partition(":")
    return f"{scheme}{separator}{user}{colon and f':{HIDDEN}'}@{place}"


def parse_address(text: str, default_port: int | None = None) -> Address:
    """`host:port`, with an IPv6 host in brackets. No host means loopback."""
    match = _ADDRESS.fullmatch(text)
    if match is None:
        raise UsageError("write the address as host:port, or [IPv6 address]:port")
    port = int(match[3]) if match[3] else default_port
    if port is None or not 0 < port < 65536:
        raise UsageError("the address needs a port from 1 to 65535, as in 127.0.0.1:2101")
    return Address(match[1] or match[2] or LOOPBACK, port)


def parse_url(text: str, role: Role, base: Path = Path()) -> Url:
    """Relative paths start at `base`."""
    if _CONTROL.search(text):
        raise UsageError("a URL may hold no line break or other control character")
    text = text.strip()
    if text.lower().startswith("exec:"):
        return _exec(text, base)
    text = str2str.without_format(text, source=role == "source")
    scheme, separator, rest = text.partition("://")
    scheme = scheme.lower()
    schemes = [name for name in _PARSERS if _ONLY_AS.get(name, role) == role]
    if not separator or scheme not in schemes:
        known = ", ".join(f"{name}://" for name in schemes)
        hint = f"; {str2str.SCHEME_HINTS[scheme]}" if scheme in str2str.SCHEME_HINTS else ""
        raise UsageError(f"{role} URLs start with {known} or exec:{hint}")
    # As in str2str, credentials end at the last @, so they may hold any character.
    credentials, _, rest = ("", "", rest) if scheme in _PATHS else rest.rpartition("@")
    place, _, query = rest.partition("?")
    str2str.check_place(scheme, place, base)
    options = Options(query)
    url = _PARSERS[scheme](_Parts(redact(text), scheme, place, options, role, base))
    options.refuse_others()
    return with_credentials(url, *_split(credentials)) if credentials else url


def with_credentials(url: Url, user: str | None, password: str | None) -> Url:
    """The same link with this user or password in place of its own."""
    if user is None and password is None:
        return url
    if not isinstance(url, NtripUrl | PushUrl):
        raise UsageError("only ntrip://, ntrip+tls:// and push:// take a user and a password")
    user = url.user if user is None else user
    password = url.password if password is None else password
    if _CONTROL.search(user + password):
        raise UsageError("a user or password may hold no line break or other control character")
    if ":" in user:
        raise UsageError("a user name may hold no colon")
    return replace(url, user=user, password=password)


def _split(credentials: str) -> tuple[str, str]:
    user, _, password = credentials.partition(":")
    # What is not valid percent-encoding was written for str2str, which decodes nothing.
    if _ENCODED_CREDENTIALS.fullmatch(credentials):
        try:
            return unquote(user, errors="strict"), unquote(password, errors="strict")
        except UnicodeDecodeError:
            pass
    return user, password


class _Parts(NamedTuple):
    shown: str
    scheme: str
    place: str
    options: Options
    role: Role
    base: Path


def _mount(text: str) -> str:
    if not _MOUNT.fullmatch(text):
        raise UsageError("the URL needs a mount of 1 to 100 ASCII characters, without spaces")
    return text


def _ntrip(parts: _Parts) -> Url:
    server, _, mount = parts.place.partition("/")
    tls, options = parts.scheme == "ntrip+tls", parts.options
    ca = options.text("ca") if tls else None
    version = options.choice("version", ("auto", "1", "2"))
    return NtripUrl(
        parse_address(server, _TLS_PORT if tls else _NTRIP_PORT),
        _mount(mount),
        tls=tls,
        ca=parts.base / ca if ca else None,
        version=None if version == "auto" else int(version),
        gga=options.place("gga") if parts.role == "source" else None,
        shown=parts.shown,
    )


def _push(parts: _Parts) -> Url:
    return PushUrl(_mount(parts.place.strip("/")), shown=parts.shown)


def _tcp(parts: _Parts) -> Url:
    kind = TcpServerUrl if parts.scheme == "tcpsvr" else TcpClientUrl
    return kind(parse_address(parts.place.removesuffix("/")), shown=parts.shown)


def _udp(parts: _Parts) -> Url:
    kind = UdpServerUrl if parts.scheme == "udpsvr" else UdpClientUrl
    return kind(parse_address(parts.place.removesuffix("/")), shown=parts.shown)


def _mavlink(parts: _Parts) -> Url:
    carrier = parts.scheme.removeprefix("mavlink+")
    url = _PARSERS[carrier](parts._replace(scheme=carrier))
    if isinstance(url, SerialUrl) and url.xonxoff:
        raise UsageError("MAVLink is binary both ways, so it cannot have xonxoff; use rtscts")
    return replace(url, mavlink=True)


def _path(parts: _Parts) -> Path:
    if not parts.place:
        raise UsageError(f"{parts.scheme}:// needs a path")
    return host.local_path(parts.place, parts.base)


def _serial(parts: _Parts) -> Url:
    baud = parts.options.integer("baud", 115_200, 50, 12_000_000)
    rtscts, xonxoff = map(parts.options.flag, ("rtscts", "xonxoff"))
    return SerialUrl(_path(parts), baud, rtscts, xonxoff, shown=parts.shown)


def _file(parts: _Parts) -> Url:
    replayed = parts.role == "source"
    speed = parts.options.number("speed", 1.0, 0.001, 1e6) if replayed else 1.0
    return FileUrl(_path(parts), speed, replayed and parts.options.flag("loop"), shown=parts.shown)


def _sim(parts: _Parts) -> Url:
    if parts.place.strip("/"):
        raise UsageError("sim:// takes only options, as in sim://?format=msm7&seed=2")
    return SimUrl(
        parts.options.choice("format", sorted(FORMATS)),
        parts.options.integer("seed", 0, 0, 2**63),
        parts.options.integer("satellites", 0, 1, 99) or None,
        parts.options.flag("fkp"),
        shown=parts.shown,
    )


def _exec(text: str, base: Path) -> Url:
    try:
        command = host.split_command(text[len("exec:") :])
    except ValueError as error:
        raise UsageError(f"the command cannot be split into words: {error}") from None
    if not command:
        raise UsageError("exec: needs a command")
    if {"|", ">", "<", "&&", ";"} & set(command):
        raise UsageError("exec: runs no shell; put pipes and redirections into a script")
    shown = redact(f"exec:{shlex.join(command)}")
    return ExecUrl(tuple(command), base, shown=shown)


_MAVLINK = [
    f"mavlink+{name}" for name in ("udp", "udpcli", "udpsvr", "tcp", "tcpcli", "tcpsvr", "serial")
]
_PARSERS: dict[str, Callable[[_Parts], Url]] = {
    "ntrip": _ntrip,
    "ntrip+tls": _ntrip,
    "push": _push,
    "tcpcli": _tcp,
    "tcp": _tcp,
    "tcpsvr": _tcp,
    "udpcli": _udp,
    "udp": _udp,
    "udpsvr": _udp,
    "serial": _serial,
    "file": _file,
    "sim": _sim,
    **dict.fromkeys(_MAVLINK, _mavlink),
}
_ONLY_AS = {
    **dict.fromkeys(("push", "sim", "udpsvr"), "source"),
    **dict.fromkeys(("udpcli", "udp", *_MAVLINK), "output"),
}
_PATHS = ("serial", "mavlink+serial", "file")
