"""HTTP's chunked coding (RFC 9112, 7.1), which NTRIP 2.0 uses in both directions."""

import re

from caster.errors import DataError

MAX_SIZE_LINE = 256  # bytes
_SIZE_LINE = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(;.*)?\r?")


def chunk(data: bytes) -> bytes:
    """No data gives no chunk, since an empty one would end the stream."""
    return b"%x\r\n%b\r\n" % (len(data), data) if data else b""


class Body:
    """The stream behind the headers. A chunk's data passes at once, so its size costs no memory."""

    def __init__(self, chunked: bool) -> None:
        self._chunked = chunked
        self._left = 0
        self._line = b""
        self._ended = False
        self._damaged = False

    def feed(self, data: bytes) -> bytes:
        """What came before an end or a bad size is returned; ask `check` afterwards."""
        if not self._chunked:
            return data
        data, self._line = self._line + data, b""
        parts, position = [], 0
        while position < len(data) and not (self._ended or self._damaged):
            if self._left:
                parts.append(data[position : position + self._left])
                position += len(parts[-1])
                self._left -= len(parts[-1])
            elif (end := data.find(b"\n", position, position + MAX_SIZE_LINE)) >= 0:
                self._take_size(data[position:end])
                position = end + 1
            else:
                self._line = data[position : position + MAX_SIZE_LINE]
                self._damaged = len(self._line) == MAX_SIZE_LINE
                break
        return b"".join(parts)

    def check(self) -> bool:
        """Whether more may follow. Raises `DataError` after a bad size."""
        if self._damaged:
            raise DataError("the stream's chunked coding is broken")
        return not self._ended

    def _take_size(self, line: bytes) -> None:
        if match := _SIZE_LINE.fullmatch(line):
            self._left = int(match[1], 16)
            self._ended = not self._left
        elif line not in (b"", b"\r"):
            self._damaged = True
