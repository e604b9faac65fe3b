"""The side that is called: reads requests, and words the answers in the caller's version."""

import binascii
import re
from base64 import b64decode
from dataclasses import dataclass, field
from hmac import compare_digest
from http import HTTPStatus
from urllib.parse import unquote

from caster.errors import DataError
from caster.ntrip.head import AGENT, VERSION_2, HeadReader, build_head

_HTTP_LINE = re.compile(r"([A-Z]{1,16}) +(\S+)(?: +HTTP/\d\.\d)? *")
_SOURCE_LINE = re.compile(r"SOURCE[ \t](.*)")
_PROTOCOL = re.compile(r"(HTTP|NTRIP|ICY|ICE)/\d(\.\d)?", re.IGNORECASE)
_ORIGIN = re.compile(r"^https?://[^/]*")
_SERVER = f"Server: {AGENT}"
_MAX_AGENT = 100

# An uploading 1.0 base knows only these words. Some take any answer with "OK" in it for a yes.
_SOURCE_REFUSALS = {
    HTTPStatus.UNAUTHORIZED: b"ERROR - Bad Password\r\n",
    HTTPStatus.NOT_FOUND: b"ERROR - Mount Point Taken or Invalid\r\n",
    HTTPStatus.CONFLICT: b"ERROR - Mount Point Taken or Invalid\r\n",
}


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    mount: str = ""
    version: int = 1
    user: str | None = None  # SOURCE has none
    password: str | None = field(default=None, repr=False)
    agent: str = ""
    gga: str = ""
    chunked: bool = False
    expects_continue: bool = False

    def proves(self, user: str, password: str) -> bool:
        """An empty `user` stands for any."""
        if self.password is None or (user and self.user not in (None, user)):
            return False
        return compare_digest(self.password.encode(), password.encode())

    def accept(self) -> bytes:
        """After this a 2.0 download gets chunks."""
        if self.version == 1:
            # str2str would pass a blank line on to its receiver; an uploading base may wait for it.
            return b"ICY 200 OK\r\n" if self.method == "GET" else b"ICY 200 OK\r\n\r\n"
        lines = ["HTTP/1.1 200 OK", VERSION_2, _SERVER, "Connection: close"]
        if self.method == "GET":
            lines += ["Cache-Control: no-store, no-cache, max-age=0", "Pragma: no-cache"]
            lines += ["Content-Type: gnss/data", "Transfer-Encoding: chunked"]
        interim = build_head("HTTP/1.1 100 Continue") if self.expects_continue else b""
        return interim + build_head(*lines)

    def answer_table(self, table: bytes) -> bytes:
        if self.version == 2:
            return _answer(["HTTP/1.1 200 OK", VERSION_2], "gnss/sourcetable", table)
        # A browser cannot read SOURCETABLE as a status line.
        status = "HTTP/1.0 200 OK" if self.agent.startswith("Mozilla/") else "SOURCETABLE 200 OK"
        return _answer([status], "text/plain", table)

    def refuse(self, status: HTTPStatus, reason: str) -> bytes:
        if self.method == "SOURCE":
            return _SOURCE_REFUSALS.get(status, f"ERROR - {reason}\r\n".encode())
        lines = [f"HTTP/1.{self.version - 1} {status.value} {status.phrase}"]
        if self.version == 2:
            lines.append(VERSION_2)
        if status is HTTPStatus.UNAUTHORIZED:
            lines.append('WWW-Authenticate: Basic realm="NTRIP"')
        return _answer(lines, "text/plain", f"{reason}\r\n".encode())


def _answer(lines: list[str], content_type: str, body: bytes) -> bytes:
    about = f"Content-Type: {content_type}", f"Content-Length: {len(body)}"
    return build_head(*lines, _SERVER, "Connection: close", *about) + body


class RequestReader:
    """`feed` raises `DataError`, which never quotes the request, for what cannot become one."""

    def __init__(self) -> None:
        self._head = HeadReader()
        self._start: re.Match[str] | None = None

    @property
    def rest(self) -> bytes:
        """What came behind the request."""
        return self._head.rest

    def feed(self, data: bytes) -> Request | None:
        head = self._head
        head.rest += data
        while self._start is None:
            # TLS, or RTCM sent without a request, need not hold a line end for a long time.
            if head.rest[:1] not in b"\r\n" and not head.rest[:1].isupper():
                raise DataError("this is no NTRIP request; the port takes neither TLS nor raw data")
            if (line := head.line()) is None:
                return None
            self._start = _SOURCE_LINE.fullmatch(line) or _HTTP_LINE.fullmatch(line)
            if line and self._start is None:
                raise DataError("this is no NTRIP request")
        return self._request(self._start) if head.read_headers() else None

    def _request(self, start: re.Match[str]) -> Request:
        head = self._head
        agent = head.headers.get("user-agent") or head.headers.get("source-agent", "")
        agent = agent[:_MAX_AGENT]
        user, password = _credentials(head.headers.get("authorization", ""))
        if start.re is _SOURCE_LINE:
            inline, path = _source_words(start[1])
            if inline or password is None:
                user, password = None, inline
            return Request("SOURCE", _mount(path), 1, user, password, agent)
        method = start[1]
        return Request(
            method,
            _mount(start[2]),
            2 if method == "POST" or head.says("ntrip-version", "ntrip/2") else 1,
            user,
            password,
            agent=agent,
            gga=head.headers.get("ntrip-gga", ""),
            chunked=head.says("transfer-encoding", "chunked"),
            expects_continue=head.says("expect", "100-continue"),
        )


def _mount(path: str) -> str:
    return unquote(_ORIGIN.sub("", path).partition("?")[0]).strip("/")


def _source_words(text: str) -> tuple[str, str]:
    """The password, which may be missing or hold spaces, and the path. Some add `HTTP/1.1`."""
    words = text.rsplit(None, 1)
    if len(words) == 2 and _PROTOCOL.fullmatch(words[1]):
        words = words[0].rsplit(None, 1)
    password, path = ["", "", *words][-2:]
    return password.lstrip(), path


def _credentials(header: str) -> tuple[str | None, str | None]:
    scheme, _, token = header.partition(" ")
    if scheme.lower() != "basic":
        return None, None
    try:
        pair = b64decode(token.strip().encode() + b"==")
    except binascii.Error:
        return None, None
    try:
        text = pair.decode()
    except UnicodeDecodeError:
        text = pair.decode("latin-1")
    user, _, password = text.partition(":")
    return user, password
