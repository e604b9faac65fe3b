"""Takes gzip, bzip2 or Unix compress off a file's bytes, by content and as they come."""

import bz2
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

from caster.errors import DataError
from caster.rinex.lines import peek

# Real observations shrink to between a third and a twentieth, and gzip's best is 1032 to 1.
MAX_EXPANSION = 500
# Up to this size, any ratio is harmless.
FREE_EXPANSION_BYTES = 4 << 20

_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_GZIP, _BZIP2, _COMPRESS, _ZIP = b"\x1f\x8b\x08", b"BZh", b"\x1f\x9d", b"PK\x03\x04"
_PIECE_SIZE = 1 << 16


def unpack(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """What a file holds. All that is good comes out before a `DataError` tells of damage."""
    head, chunks = peek(chunks, len(_ZIP))
    if head.startswith(_ZIP):
        raise DataError("this is a ZIP archive; unzip it first")
    methods = {_GZIP: _gunzip, _BZIP2: _bunzip, _COMPRESS: _uncompress}
    method = next((method for magic, method in methods.items() if head.startswith(magic)), None)
    if method is None:
        yield from chunks
        return
    taken = given = 0

    def counted() -> Iterator[bytes]:
        nonlocal taken
        for chunk in chunks:
            # Small slices keep the count close to what has really been unpacked.
            for start in range(0, len(chunk), 4096):
                taken += len(piece := chunk[start : start + 4096])
                yield piece

    for piece in method(counted()):
        given += len(piece)
        if given > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * taken):
            raise DataError(
                f"it unpacks to more than {MAX_EXPANSION} times its size, which is the limit"
            )
        if piece:
            yield piece


def _gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    member = zlib.decompressobj(_GZIP_WINDOW)
    for data in chunks:
        while data:
            if member.eof:
                # Members may follow each other, and tapes pad the last with zeros.
                if not (data := data.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(_GZIP_WINDOW)
            before = member.copy()
            try:
                yield member.decompress(data, _PIECE_SIZE)
            except zlib.error as error:
                yield from _up_to_damage(before, data)
                raise DataError(f"the gzip data is damaged ({error})") from None
            data = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        yield member.flush()
        raise DataError("the gzip data is cut off")


def _up_to_damage(member: "zlib._Decompress", data: bytes) -> Iterator[bytes]:
    """zlib gives nothing of a call that fails, so that call is made again byte by byte."""
    for index in range(len(data)):
        try:
            yield member.decompress(data[index : index + 1])
        except zlib.error:
            return


def _bunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    member = bz2.BZ2Decompressor()
    for data in chunks:
        while data or not (member.eof or member.needs_input):
            if member.eof:
                member = bz2.BZ2Decompressor()
            try:
                yield member.decompress(data, _PIECE_SIZE)
            except OSError:
                raise DataError("the bzip2 data is damaged") from None
            data = member.unused_data
    if not member.eof:
        raise DataError("the bzip2 data is cut off")


_FIRST_WIDTH, _LAST_WIDTH = 9, 16
_CLEAR = 256
# Each entry of the table is kept whole; only a file far beyond MAX_EXPANSION has longer ones.
_MAX_LZW_STRING = 2 * MAX_EXPANSION


# Not ncompress: it unpacks a file in one call, so it cannot hand on pieces as they are asked for,
# which keeps memory flat, and at damage it loses up to 8 kB of good data before that place.
def _uncompress(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """LZW. Codes come in groups of eight, and a change of width drops the rest of the group."""
    head, chunks = peek(chunks, 3)
    widest, clears = (head[2] & 0x1F, bool(head[2] & 0x80)) if len(head) > 2 else (0, False)
    if not _FIRST_WIDTH <= widest <= _LAST_WIDTH:
        raise DataError("the header of the .Z data is damaged")
    alphabet = [bytes([code]) for code in range(256)] + [b""] * clears
    table, width, previous = alphabet.copy(), _FIRST_WIDTH, b""
    data, position = b"", 3
    for chunk in chain(chunks, [None]):
        data, position = data[position:] + (chunk or b""), max(0, position - len(data))
        strings: list[bytes] = []
        while len(data) - position >= (1 if chunk is None else width):
            group = data[position : position + width]
            position += width
            codes = int.from_bytes(group, "little")
            for shift in range(0, 8 * len(group) - width + 1, width):
                code = codes >> shift & (1 << width) - 1
                if code == _CLEAR and clears:
                    table, width, previous = alphabet.copy(), _FIRST_WIDTH, b""
                    break
                if code >= len(table) + bool(previous) or len(previous) > _MAX_LZW_STRING:
                    yield b"".join(strings)
                    raise DataError(
                        "the .Z data is damaged, or repeats itself beyond the limit of "
                        f"{_MAX_LZW_STRING} bytes a code"
                    )
                string = table[code] if code < len(table) else previous + previous[:1]
                if previous and len(table) < 1 << widest:
                    table.append(previous + string[:1])
                strings.append(previous := string)
                if len(table) >= 1 << width and width < widest:
                    width += 1
                    break
        yield b"".join(strings)
