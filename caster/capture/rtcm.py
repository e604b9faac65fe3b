"""Any recording of a base, as the RTCM that the base would have sent."""

from collections.abc import Iterable, Iterator

from caster import rinex
from caster.capture.opening import open_capture, up_to_damage
from caster.transform.rinex.to_rtcm import RtcmWriter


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
    yield from filter(None, map(RtcmWriter(reader.header, on_unused=on_damage).write, reader))
