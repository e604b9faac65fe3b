"""The MPX signal in a WAV file, read and written as a stream."""

import struct
from collections.abc import Iterable, Iterator

from caster.darc.subcarrier import SAMPLE_BYTES
from caster.errors import DataError

MAX_HEADER_BYTES = 1 << 20
_PCM, _EXTENSIBLE = 1, 0xFFFE
_FORMAT = struct.Struct("<HHIIHH")
_CHUNK = struct.Struct("<4sI")
_UNKNOWN_SIZE = 0xFFFFFFFF
# Writers that cannot seek leave a size of 0, or one near the largest signed or unsigned number.
_TRUE_SIZES = range(1, 0x7FFF0000)


def wav_header(rate: int, size: int | None = None) -> bytes:
    """For `size` bytes of samples. Without a size, or beyond 4 GB, it says "to the end"."""
    size = _UNKNOWN_SIZE if size is None else size
    layout = _FORMAT.pack(_PCM, 1, rate, SAMPLE_BYTES * rate, SAMPLE_BYTES, 8 * SAMPLE_BYTES)
    head = b"WAVE" + _CHUNK.pack(b"fmt ", len(layout)) + layout
    head += _CHUNK.pack(b"data", min(size, _UNKNOWN_SIZE))
    return _CHUNK.pack(b"RIFF", min(len(head) + size, _UNKNOWN_SIZE)) + head


class SampleReader:
    """The samples of a WAV file or of a raw signal, told apart by content."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self.rate: int | None = None  # None for a raw signal
        self._chunks = iter(chunks)
        self._buffer = b""
        self._left: int | None = None  # up to the end of the samples, if more follows them
        self._fill(12)
        if self._buffer[:4] in (b"RIFF", b"RF64") and self._buffer[8:12] == b"WAVE":
            self.read(12)
            self._read_header()

    def __iter__(self) -> Iterator[bytes]:
        """What has arrived, without waiting for more."""
        while self._fill(1) and (data := self.read(len(self._buffer))):
            yield data

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        if self._left is not None:
            size = min(size, self._left)
            self._left -= size
        self._fill(size)
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        return data

    def _fill(self, size: int) -> bool:
        while len(self._buffer) < size and (chunk := next(self._chunks, None)) is not None:
            self._buffer += chunk
        return len(self._buffer) >= size

    def _read_header(self) -> None:
        total = 0
        while self._fill(_CHUNK.size):
            name, size = _CHUNK.unpack(self.read(_CHUNK.size))
            if name == b"data" and self.rate is not None:
                self._left = size if size in _TRUE_SIZES else None
                return
            total += _CHUNK.size + size
            if total > MAX_HEADER_BYTES:
                break
            content = self.read(size + size % 2)
            if name == b"fmt " and len(content) >= _FORMAT.size:
                self.rate = _rate_of(content)
        raise DataError("the WAV header is damaged or cut off: no format and samples follow it")


def _rate_of(content: bytes) -> int:
    coding, channels, rate, _, _, bits = _FORMAT.unpack_from(content)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(content[24:26], "little")
    if (coding, channels, bits) != (_PCM, 1, 8 * SAMPLE_BYTES):
        kind = "PCM" if coding == _PCM else f"format {coding}"
        raise DataError(
            f"an MPX signal is mono 16-bit PCM, and this is {channels} channel(s) of {bits}-bit "
            f"{kind}; convert it with: sox IN -b 16 -e signed OUT.wav remix 1"
        )
    return int(rate)
