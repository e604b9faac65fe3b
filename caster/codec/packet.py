"""What an encoder gives, and the first bytes by which a decoder tells the formats apart."""

from dataclasses import dataclass

THESIS_FORMATS = range(0x01, 0x08)
IAR3_FORMATS = range(0x30, 0x38)


@dataclass(frozen=True, slots=True)
class Packet:
    """Some bytes to send as one unit. A queue that must drop packets should drop whole epochs."""

    data: bytes
    epoch: int  # the same for all packets of an epoch; counts up from 0
    last: bool  # whether this packet ends its epoch


def has_own_check(data: bytes) -> bool:
    """Whether a decoder would notice damage to this packet. The thesis's formats have no check."""
    return bool(data) and data[0] not in THESIS_FORMATS


def is_iar3(data: bytes) -> bool:
    """Whether this is an iar3 packet, whose last three bytes are the CRC-24Q of the others."""
    return bool(data) and data[0] in IAR3_FORMATS
