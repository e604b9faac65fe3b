"""The 30-bit word: 24 data bits and the six parity bits of the GPS navigation message.

`history` is the last two bits of the word before. Both enter the parity, and the second inverts
the data. An inverted stream therefore reads the same.
"""

WORD_BITS = 30
DATA_BITS = 24
_DATA_MASK = (1 << DATA_BITS) - 1

# For each parity bit, first to last: the two history bits and the 24 data bits that it covers.
_COVERED = (0x2EC7CD2, 0x1763E69, 0x2BB1F34, 0x15D8F9A, 0x1AEC7CD, 0x22DEA27)


def _parity(bits: int) -> int:
    parity = 0
    for covered in _COVERED:
        parity = parity << 1 | (bits & covered).bit_count() & 1
    return parity


# Parity is linear, so that of a word is the sum of those of its parts.
_HIGH = [_parity(bits << 16) for bits in range(1 << 10)]
_MIDDLE = [_parity(bits << 8) for bits in range(1 << 8)]
_LOW = [_parity(bits) for bits in range(1 << 8)]


def protect(data: int, history: int) -> int:
    """The word on the wire for 24 bits of data."""
    parity = _HIGH[history << 8 | data >> 16] ^ _MIDDLE[data >> 8 & 0xFF] ^ _LOW[data & 0xFF]
    return (data ^ _DATA_MASK if history & 1 else data) << 6 | parity


def recover(word: int, history: int) -> int | None:
    """The data of a word, or None if its parity is wrong."""
    data = word >> 6 ^ _DATA_MASK if history & 1 else word >> 6
    return data if protect(data, history) == word else None
