"""The check on directory pages, and on packets that go by radio with none of their own."""

from caster.rtcm3.frame import CRC_SIZE, crc24q

CHECK_SIZE = CRC_SIZE


def sealed(data: bytes) -> bytes:
    # Inverted, because a plain CRC does not notice a zero byte that is added or lost at the end.
    return data + (crc24q(data) ^ 0xFFFFFF).to_bytes(CHECK_SIZE)


def unsealed(data: bytes) -> bytes | None:
    """The data without its check; None if that is wrong."""
    body = data[:-CHECK_SIZE]
    return body if body and sealed(body) == data else None
