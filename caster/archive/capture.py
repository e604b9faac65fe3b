"""Any recording of a base, as the RTCM that the base would have sent."""

from collections.abc import Iterable, Iterator

from caster.archive.unpack import unpack


def rtcm_chunks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """RTCM as it is, from a plain or a packed file. Damage to the packing is a `DataError`."""
    return unpack(chunks)
