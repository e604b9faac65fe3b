"""The lines before the stream, in either direction."""

from caster.errors import DataError, UsageError

MAX_HEAD = 8192  # bytes
AGENT = "NTRIP darc-caster/1.0"  # BKG's casters refuse an agent that does not start with NTRIP
VERSION_2 = "Ntrip-Version: Ntrip/2.0"


class HeadTooLongError(DataError):
    def __init__(self) -> None:
        super().__init__(f"the headers are longer than {MAX_HEAD} bytes")


def build_head(*lines: str) -> bytes:
    if any("\r" in line or "\n" in line for line in lines):
        raise UsageError("an NTRIP header may hold no line break")
    return "".join(f"{line}\r\n" for line in (*lines, "")).encode()


class HeadReader:
    """Hands out whole lines, ended by CRLF or a bare LF, and keeps what lies behind them."""

    def __init__(self) -> None:
        self.rest = b""
        self.headers: dict[str, str] = {}  # by lower-case name
        self._taken = 0

    def check_size(self, line_size: int) -> None:
        """Raises `HeadTooLongError` if the next line cannot be so long."""
        if self._taken + line_size > MAX_HEAD:
            raise HeadTooLongError

    def line(self) -> str | None:
        end = self.rest.find(b"\n") + 1
        self.check_size(end or len(self.rest))
        if not end:
            return None
        line, self.rest = self.rest[:end], self.rest[end:]
        self._taken += end
        return line.rstrip(b"\r\n").decode(errors="replace")

    def read_headers(self) -> bool:
        """Whether the blank line has come."""
        while line := self.line():
            name, _, value = line.partition(":")
            self.headers[name.strip().lower()] = value.strip()
        return line is not None

    def says(self, name: str, word: str) -> bool:
        return word in self.headers.get(name, "").lower()
