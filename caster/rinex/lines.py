"""A text file's bytes as numbered lines, however it was saved."""

import codecs
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import webencodings

from caster.errors import DataError

# Room for the most types that a system may have, at 16 columns each or 19 in Compact RINEX.
MAX_LINE = 4096
MAX_BLANK_LINES = 1000
SNIFF_SIZE = 512
# One character for each byte, so that columns hold and any header comes out as it went in.
ENCODING = "latin-1"

_SLICE_SIZE = 1 << 16
# By that name, the library would take the web's Windows-1252.
_BYTE_FOR_BYTE = webencodings.Encoding(ENCODING, codecs.lookup(ENCODING))
_END_OF_FILE_FILL = "\x1a\0"

# Tells by its content whether a line is whole, when no line end shows that.
IsWhole = Callable[[str], bool]


class CutOffError(DataError):
    """Nothing more can be read, so there is nothing to recover either."""


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least the first `size` bytes if there are so many, and all the chunks again."""
    chunks, head = iter(chunks), b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def is_rinex(head: bytes) -> bool:
    """Whether a file that starts with these `SNIFF_SIZE` bytes is RINEX or Compact RINEX."""
    text = head[:SNIFF_SIZE].replace(b"\0", b"").upper()
    return b"RINEX VERSION / TYPE" in text or b"CRINEX VERS" in text


def encode_lines(lines: Iterable[str]) -> bytes:
    return ("\n".join(lines) + "\n").encode(ENCODING, "replace")


def _decode(chunks: Iterable[bytes]) -> Iterator[str]:
    head, chunks = peek(chunks, SNIFF_SIZE)
    decoder = webencodings.IncrementalDecoder(_BYTE_FOR_BYTE)
    carriage_return = "" if b"\n" in head[:SNIFF_SIZE] else "\n"
    # Columns count bytes in UTF-8 too, so its mark must not choose the encoding.
    for chunk in chain([next(chunks).removeprefix(codecs.BOM_UTF8)], chunks):
        for start in range(0, len(chunk), _SLICE_SIZE):
            yield decoder.decode(chunk[start : start + _SLICE_SIZE]).replace("\r", carriage_return)


class Lines:
    """Lines without their ends or trailing blanks."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._texts = _decode(chunks)
        self._ahead: list[str] = []  # the next one last
        self._unfinished = ""
        self._unended = ""  # the file's last line, once it is known to have no line end
        self._read = 0
        self.last = ""

    @property
    def number(self) -> int:
        """That of the line last taken."""
        return self._read - len(self._ahead)

    def error(self, cause: object) -> DataError:
        return DataError(f"line {self.number}: {cause}")

    def take(self, is_whole: IsWhole = lambda _: False) -> str:
        """A line that has to be there."""
        if self._ahead or self._fill():
            self.last = line = self._ahead.pop()
            if self._unended and not self._ahead and not is_whole(self._unended):
                raise CutOffError(
                    f"line {self.number}: the file is cut off in this line, "
                    "or lacks the line end that would show it to be whole"
                )
            return line
        raise CutOffError(f"line {self.number + 1}: the file is cut off before this line")

    def put_back(self, *lines: str) -> None:
        self._ahead += reversed(lines)

    def skip_blanks(self) -> int | None:
        """How many blank lines came before the next one with text; None at the end of the file."""
        for count in range(MAX_BLANK_LINES + 1):
            if not (self._ahead or self._fill()):
                return None
            if self._ahead[-1]:
                return count
            self._ahead.pop()
        raise CutOffError(f"line {self.number}: more than {MAX_BLANK_LINES} blank lines in a row")

    def take_text(self, is_whole: IsWhole = lambda _: False) -> str:
        """The next line that is not blank, which has to be there."""
        if line := self.take(is_whole):
            return line
        self.skip_blanks()
        return self.take(is_whole)

    def _fill(self) -> bool:
        while len(self._unfinished) <= MAX_LINE:
            try:
                text = next(self._texts, None)
            except DataError as error:
                raise CutOffError(f"line {self._read + 1}: {error}") from None
            if text is None:
                if not (unended := self._unfinished.rstrip(_END_OF_FILE_FILL)):
                    return False
                self._unended, self._unfinished, text = unended, unended, "\n"
            *lines, self._unfinished = (self._unfinished + text).split("\n")
            if max(map(len, lines), default=0) > MAX_LINE:
                first = next(index for index, line in enumerate(lines) if len(line) > MAX_LINE)
                lines, self._unfinished = lines[:first], lines[first]
            if lines:
                self._ahead = [line.rstrip(" \t") for line in reversed(lines)]
                self._read += len(lines)
                return True
        raise CutOffError(f"line {self._read + 1}: longer than the limit of {MAX_LINE} characters")
