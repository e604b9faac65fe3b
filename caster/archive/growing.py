"""A gzip file that is whole after every write.

Each write puts new data over the old end of the file, with a new end behind it. So any program can
read the file at any time, and a process that is killed leaves nothing to clean up.
"""

import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path

_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\x03"  # RFC 1952: deflate, no name, no time, Unix
_SYNC_MARK, _LAST_BLOCK = b"\0\0\xff\xff", b"\x03\0"  # RFC 1951: two empty blocks
_END = struct.Struct("<2sII")  # the last block, then the CRC and the size of the text


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(_SYNC_MARK) - _END.size))
        return file.read()


def can_grow(path: Path) -> bool:
    """Whether a file ends as `GrowingGzip` leaves it."""
    return _tail(path)[: 2 - _END.size] == _SYNC_MARK + _LAST_BLOCK


class GrowingGzip:
    """After an `OSError`, the file is as it was before that write, and this object is spent."""

    def __init__(self, path: Path) -> None:
        """Starts the file, or goes on with one that `can_grow`."""
        self.path = path
        self._deflate = zlib.compressobj(wbits=-zlib.MAX_WBITS)
        self._end = _tail(path)[-_END.size :] if path.exists() else b""
        _, self._crc, self.text_size = _END.unpack(self._end) if self._end else (b"", 0, 0)
        self._position = path.stat().st_size - _END.size if self._end else 0

    def append(self, text: bytes, *, durable: bool = False) -> None:
        data = self._deflate.compress(text) + self._deflate.flush(zlib.Z_SYNC_FLUSH)
        data = data if self._position else _HEADER + data
        crc, size = zlib.crc32(text, self._crc), self.text_size + len(text)
        end = _END.pack(_LAST_BLOCK, crc, size & 0xFFFFFFFF)
        try:
            self._write(data + end, durable)
        except OSError:
            with suppress(OSError):  # if even this fails, the file is repaired when next opened
                self._undo()
            raise
        self._position += len(data)
        self._end, self._crc, self.text_size = end, crc, size

    def _write(self, data: bytes, durable: bool) -> None:
        # Opening it each time also notices a file that has been moved away.
        with self.path.open("r+b" if self._position else "wb") as file:
            file.seek(self._position)
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())

    def _undo(self) -> None:
        if self._position:
            os.truncate(self.path, self._position + len(self._end))
            self._write(self._end, durable=False)
        else:
            self.path.unlink()
