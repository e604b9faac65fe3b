"""The side that calls a caster, to download or to upload."""

import re
from base64 import b64encode
from dataclasses import dataclass, field

from caster.errors import DataError
from caster.ntrip.chunks import Body
from caster.ntrip.head import AGENT, VERSION_2, HeadReader, build_head

_UNKNOWN_MOUNT = "the caster does not have this mount, or it is idle: it sent its sourcetable"
_WEB_PAGE = "the answer is a web page, not NTRIP; check the host and the port"
_NOT_NTRIP = "the answer is not NTRIP; check the port, and whether it needs TLS"
_WRONG_PASSWORD = "the caster refused the user or password"
_REFUSED = "the caster refused the request"
_STATUSES = {
    401: _WRONG_PASSWORD,
    403: "the caster forbids access for this user, program or address",
    404: "the caster does not have this mount, or it is idle",
    409: "the mount is taken by another base",
    501: "the caster does not know this kind of request",
    503: "the caster is full or out of service",
}
_ABOUT_THE_FORM = (400, 405, 406, 426, 501, 505)

_HTTP_STATUS = re.compile(r"HTTP/\d\.\d +([0-9]{3})")
# After ICY some casters send headers, some a blank line, some the stream at once.
_HEADER_LINE = re.compile(rb"([A-Za-z][\w-]{0,40}:[ -~]*)?\r?\n")
_HEADER_START = re.compile(rb"([A-Za-z][\w-]{0,40}(:[ -~]*)?)?\r?")
_NO_STREAM = {
    **dict.fromkeys((b"STR;", b"CAS;", b"NET;", b"ENDSOURCETABLE"), _UNKNOWN_MOUNT),
    **dict.fromkeys((b"<HTML", b"<!DOCTYPE"), _WEB_PAGE),
}
_SNIFFED = max(map(len, _NO_STREAM))


class RefusedError(DataError):
    """The caster said no. The text is ours, since the caster's may repeat a password."""


class NotUnderstoodError(RefusedError):
    """The no may be about the request's form, so the other version is worth a try."""


@dataclass(frozen=True, slots=True)
class Target:
    host: str  # with the port, as the Host header has it
    mount: str
    user: str = ""
    password: str = field(default="", repr=False)

    def _headers(self, version: int) -> list[str]:
        lines = [f"Host: {self.host}"]
        if version == 2:
            lines.append(VERSION_2)
        lines.append(f"User-Agent: {AGENT}")
        if self.user or self.password:
            token = b64encode(f"{self.user}:{self.password}".encode()).decode()
            lines.append(f"Authorization: Basic {token}")
        return [*lines, "Connection: close"]

    def download(self, version: int, gga: str | None = None) -> bytes:
        """A 2.0 request also suits most 1.0 casters, which answer in their own way."""
        lines = [f"GET /{self.mount} HTTP/1.{version - 1}", *self._headers(version)]
        if gga and version == 2:
            lines.append(f"Ntrip-GGA: {gga}")
        return build_head(*lines)

    def upload(self, version: int) -> bytes:
        """In 2.0, chunks must follow."""
        if version == 1:
            return build_head(f"SOURCE {self.password} /{self.mount}", f"Source-Agent: {AGENT}")
        start = f"POST /{self.mount} HTTP/1.1"
        return build_head(start, *self._headers(2), "Transfer-Encoding: chunked")


class Reply:
    """A caster's answer to one request. `feed` raises `RefusedError` as soon as it is a no."""

    def __init__(self) -> None:
        self.accepted = False
        self.body = Body(chunked=False)
        self._head = HeadReader()
        self._step = self._status
        self._in_head = True
        self._opening: bytes | None = b""

    @property
    def speaks_2(self) -> bool:
        """Whether a refusal came from a 2.0 caster, so that asking again in 1.0 is of no use."""
        return VERSION_2.lower().encode() in self._head.rest.lower()

    def end(self) -> None:
        """For when the caster hangs up, which may be right behind a refusal with no line end."""
        if self._step == self._status and self._head.rest:
            self.feed(b"\n")

    def feed(self, data: bytes) -> bytes:
        """The stream bytes among these."""
        if self._in_head:
            self._head.rest += data
            while self._in_head and self._step():
                pass
            if self._in_head:
                return b""
            data = self._head.rest
        return self._sniff(self.body.feed(data))

    def _status(self) -> bool:
        line = self._head.line()
        if line is None:
            if not self._head.rest.removesuffix(b"\r").decode("latin-1").isprintable():
                raise NotUnderstoodError(_NOT_NTRIP)
            return False
        if line.startswith("ICY 200") or line.strip() == "OK":
            self.accepted, self._step = True, self._optional_headers
        elif (status := _HTTP_STATUS.match(line)) and status[1] == "200":
            self._step = self._headers
        elif line:
            raise refusal(line)
        return True

    def _headers(self) -> bool:
        head = self._head
        if not head.read_headers():
            return False
        if head.says("content-type", "sourcetable"):
            raise RefusedError(_UNKNOWN_MOUNT)
        if head.says("content-type", "html"):
            raise RefusedError(_WEB_PAGE)
        self.body = Body(head.says("transfer-encoding", "chunked"))
        self.accepted, self._in_head = True, False
        return True

    def _optional_headers(self) -> bool:
        if _HEADER_LINE.match(self._head.rest):
            line = (self._head.line() or "").lower()
            if line.startswith("transfer-encoding:") and "chunked" in line:
                self.body = Body(chunked=True)
            self._in_head = bool(line)
            return True
        if _HEADER_START.fullmatch(self._head.rest):
            self._head.check_size(len(self._head.rest))
            return False
        self._in_head = False
        return True

    def _sniff(self, data: bytes) -> bytes:
        """Some casters send their table, and proxies a page, under a header that looks fine."""
        if self._opening is None:
            return data
        self._opening = data = self._opening + data
        start = data[:_SNIFFED].upper()
        for mark, reason in _NO_STREAM.items():
            if start.startswith(mark):
                raise RefusedError(reason)
            if mark.startswith(start):
                return b""
        self._opening = None
        return data


def refusal(line: str) -> RefusedError:
    if status := _HTTP_STATUS.match(line):
        code = int(status[1])
        kind = NotUnderstoodError if code in _ABOUT_THE_FORM else RefusedError
        return kind(f"{_STATUSES.get(code, _REFUSED)} ({code})")
    text = line.lower().lstrip()
    if text.startswith("sourcetable"):
        return RefusedError(_UNKNOWN_MOUNT)
    if text.startswith("<"):
        return RefusedError(_WEB_PAGE)
    if not text.startswith(("error", "not authorized")):
        return NotUnderstoodError(_NOT_NTRIP)
    if "password" in text:
        return RefusedError(_WRONG_PASSWORD)
    if "mount" in text:
        return RefusedError("the mount is taken or unknown")
    return (NotUnderstoodError if text.startswith("error") else RefusedError)(_REFUSED)
