"""Layer 2's block: a 16-bit identification code (BIC), then a scrambled body of 272 bits.

The body holds 22 information bytes, each lowest bit first, their CRC-14, and 82 bits of parity.
"""

from enum import IntEnum

from caster.darc.code import CRC14, PARITY, PARITY_BITS, WORD_BITS, correct

BIC_BITS = 16
BLOCK_BITS = BIC_BITS + WORD_BITS
BLOCK_BYTES = BLOCK_BITS // 8
BIT_RATE = 16_000
BLOCK_SECONDS = BLOCK_BITS / BIT_RATE
INFORMATION_BYTES = 22

_BODY_MASK = (1 << WORD_BITS) - 1
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Bic(IntEnum):
    """Any two differ in 10 bits."""

    ONE = 0x135E
    TWO = 0x74A6
    THREE = 0xA791
    PARITY = 0xC875


def _scrambler() -> int:
    register, sequence = 0x155, 0
    for _ in range(WORD_BITS):
        bit = register & 1
        sequence = sequence << 1 | bit
        register = register >> 1 ^ 0x110 * bit
    return sequence


SCRAMBLER = _scrambler()


def mirror(data: bytes) -> bytes:
    """Turn each byte round, between air order and information bytes."""
    return data.translate(_MIRRORED)


def make_body(information: bytes) -> int:
    return PARITY.append(CRC14.append(int.from_bytes(mirror(information))))


def information_of(body: int) -> bytes:
    return mirror((body >> PARITY_BITS + CRC14.width).to_bytes(INFORMATION_BYTES))


def repair_body(body: int) -> int | None:
    """The body that was sent, or None if this one is beyond repair."""
    repaired = body if PARITY.holds(body) else correct(body)
    return repaired if repaired is not None and CRC14.holds(repaired >> PARITY_BITS) else None


def join_block(bic: int, body: int) -> bytes:
    return (bic << WORD_BITS | body ^ SCRAMBLER).to_bytes(BLOCK_BYTES)


def split_block(block: int) -> tuple[int, int]:
    """The 16 bits in the place of the BIC, and the descrambled body."""
    return block >> WORD_BITS, block & _BODY_MASK ^ SCRAMBLER


def nearest_bic(bits: int, tolerance: int) -> Bic | None:
    for bic in _BICS:
        if (bits ^ bic).bit_count() <= tolerance:
            return bic
    return None


_BICS = tuple(Bic)
