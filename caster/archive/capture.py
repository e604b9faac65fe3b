"""Any recording of a base, as the RTCM that the base would have sent."""

from collections.abc import Iterable, Iterator

from caster import rinex
from caster.archive.unpack import peek, unpack
from caster.errors import DataError
from caster.transform.rinex.to_rtcm import RtcmWriter

_RINEX_STARTS = b" \t\r\n1234\xef\xfe\xff"  # blanks, a version, or a byte-order mark


def open_capture(chunks: Iterable[bytes]) -> tuple[bool, Iterator[bytes]]:
    """Whether this is RINEX or Compact RINEX, and its bytes, unpacked."""
    head, chunks = peek(unpack(chunks), 1)
    # Live RTCM on a pipe should not wait here for more bytes.
    if head[:1] in _RINEX_STARTS:
        head, chunks = peek(chunks, rinex.SNIFF_SIZE)
    return rinex.is_rinex(head), chunks


def rtcm_chunks(
    chunks: Iterable[bytes], on_damage: rinex.DamageHandler | None = None
) -> Iterator[bytes]:
    """RTCM as it is, and RINEX or Compact RINEX as MSM7 with station messages, an epoch a chunk.

    The file may be packed. Damage to the packing or to RINEX is a `DataError`, after all that came
    before it. With `on_damage`, it goes there instead, and is skipped.
    """
    is_rinex, chunks = open_capture(chunks)
    if not is_rinex:
        yield from up_to_damage(chunks, on_damage)
        return
    reader = rinex.Reader(chunks, on_damage)
    yield from filter(None, map(RtcmWriter(reader.header).write, reader))


def up_to_damage(chunks: Iterable[bytes], on_damage: rinex.DamageHandler | None) -> Iterator[bytes]:
    try:
        yield from chunks
    except DataError as error:
        if on_damage is None:
            raise
        on_damage(error)
