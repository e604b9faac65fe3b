"""DARC's checks, and the (272,190) difference-set code that guards rows and columns alike.

A word is an integer whose top bit goes out first. Positions count from that bit.
"""

WORD_BITS = 272
PARITY_BITS = 82
CODE_LENGTH = WORD_BITS + 1  # the cyclic code has one more bit, which is always 0 and never sent
DIFFERENCE_SET = (0, 18, 24, 46, 50, 67, 103, 112, 115, 126, 128, 159, 166, 167, 186, 196, 201)

# Going further would repair few more words, and settle on many more wrong ones.
MAX_CORRECTED_BITS = 12
_MAX_DETOUR_BITS = 6  # wrong flips that later rounds may still take back
_MAX_ROUNDS = 20
_MAJORITY = 9


class Check:
    """A plain remainder over GF(2): no start value, nothing inverted."""

    def __init__(self, polynomial: int) -> None:
        self.polynomial = polynomial
        self.width = polynomial.bit_length() - 1
        # The multiple of the polynomial that cancels each byte above the remainder.
        self._multiples = [0] * 256
        multiples = [0]
        for shift in range(8):
            multiples += [multiple ^ polynomial << shift for multiple in multiples]
        for multiple in multiples:
            self._multiples[multiple >> self.width] = multiple

    def of(self, value: int) -> int:
        width, multiples = self.width, self._multiples
        remainder = 0
        for byte in value.to_bytes((value.bit_length() + 7) // 8):
            remainder = remainder << 8 ^ byte << width
            remainder ^= multiples[remainder >> width]
        return remainder

    def append(self, value: int) -> int:
        return value << self.width | self.of(value)

    def holds(self, checked: int) -> bool:
        return self.append(checked >> self.width) == checked


CRC6 = Check(0x59)
CRC14 = Check(0x4805)
PARITY = Check(0x4308C0111011401440411)

# With a byte for each bit, one multiplication of integers adds up all 273 sums, or all votes.
_TURN = 8 * CODE_LENGTH
_ALL = (1 << _TURN) - 1
_ONES = int.from_bytes(b"\1" * CODE_LENGTH)
_BITS_TO_SUMS = sum(1 << 8 * (-offset % CODE_LENGTH) for offset in DIFFERENCE_SET)
_SUMS_TO_VOTES = sum(1 << 8 * offset for offset in DIFFERENCE_SET)
_MARK = [bytes(votes) + b"\1" + bytes(255 - votes) for votes in range(len(DIFFERENCE_SET) + 1)]
_DIGITS = bytes.maketrans(b"\0\1", b"01")


def _convolve(spread: int, pattern: int) -> int:
    product = spread * pattern
    return (product & _ALL) + (product >> _TURN)


def _most_voted(sums: int) -> int:
    """The bits that are tied for the most failing sums, if that is a majority of their 17."""
    votes = _convolve(sums, _SUMS_TO_VOTES).to_bytes(CODE_LENGTH, "little")[:WORD_BITS]
    for count in range(len(DIFFERENCE_SET), _MAJORITY - 1, -1):
        if count in votes:
            return int.from_bytes(votes.translate(_MARK[count]), "little")
    return 0


def correct(word: int) -> int | None:
    """The codeword that majority logic finds near `word`. It is sure to repair 8 wrong bits."""
    received = spread = int.from_bytes(f"{word:0{WORD_BITS}b}".encode(), "little") & _ONES
    for _ in range(_MAX_ROUNDS):
        sums = _convolve(spread, _BITS_TO_SUMS) & _ONES
        if not sums:
            if (spread ^ received).bit_count() > MAX_CORRECTED_BITS:
                return None
            return int(spread.to_bytes(WORD_BITS, "little").translate(_DIGITS), 2)
        flips = _most_voted(sums)
        spread ^= flips
        # Giving up on a word that wanders off keeps noise cheap.
        if not flips or (spread ^ received).bit_count() > MAX_CORRECTED_BITS + _MAX_DETOUR_BITS:
            return None
    return None
