"""Soft decisions, for a block that majority logic cannot repair: belief propagation.

One wrong symbol spoils two bits, and a symbol near zero is the likely one. So beliefs pass
between the code's 273 sums, the bits, and the two symbols that make each bit.
"""

import numpy as np
from numpy.typing import NDArray

from caster.darc.block import SCRAMBLER
from caster.darc.code import (
    CODE_LENGTH,
    CRC14,
    DIFFERENCE_SET,
    PARITY_BITS,
    WORD_BITS,
)
from caster.modem.samples import Reals

MAX_CORRECTED_SYMBOLS = 14  # bounds the chance that garbage passes; see error-control.md
_MAX_ROUNDS = 8
_DAMPING = np.float32(0.55)  # so many sums overlap that their votes are far from independent
_SURE = np.float32(0.999_999)
_TINY = np.float32(1e-12)
# The mean size of a block's symbols, squared, over their power: 0.64 for noise, 1 without any.
_LEAST_CLARITY = 0.75

_OFFSETS = np.array(DIFFERENCE_SET)[:, None]
_BITS_OF_SUMS = (np.arange(CODE_LENGTH) + _OFFSETS) % CODE_LENGTH
_EDGES_OF_BITS = (np.arange(CODE_LENGTH) - _OFFSETS) % CODE_LENGTH + CODE_LENGTH * np.arange(
    len(DIFFERENCE_SET)
)[:, None]
# Positive stands for 0, so a bit is the product of its two symbols and of this.
_SIGNS = np.array([1 if bit == "1" else -1 for bit in f"{SCRAMBLER:0{WORD_BITS}b}"], np.float32)


def decode_body(symbols: Reals) -> int | None:
    """The descrambled body that these 273 symbols most likely carry, if it passes its checks."""
    size, power = float(np.abs(symbols).mean()), float(np.square(symbols).mean())
    if size * size <= _LEAST_CLARITY * power:
        return None
    # Half of each log-likelihood ratio, which is what tanh takes.
    heard = (symbols * (size / max(power - size * size, power / 8))).astype(np.float32)
    bits = _propagate(heard)
    if bits is None:
        return None
    wrong = np.count_nonzero(np.cumprod(np.where(bits, -_SIGNS, _SIGNS)) * heard[1:] * heard[0] < 0)
    body = int.from_bytes(np.packbits(bits).tobytes())
    near = min(wrong, CODE_LENGTH - wrong) <= MAX_CORRECTED_SYMBOLS
    return body if near and CRC14.holds(body >> PARITY_BITS) else None


def _propagate(heard: Reals) -> NDArray[np.bool_] | None:
    left, right = np.tanh(heard[:-1]), np.tanh(heard[1:])  # what its two symbols tell each bit
    from_sums = np.zeros(_BITS_OF_SUMS.shape, np.float32)
    from_code = np.zeros(CODE_LENGTH, np.float32)
    from_symbols = np.full(CODE_LENGTH, 20, np.float32)  # the last bit is 0, and never sent
    for _ in range(_MAX_ROUNDS):
        from_symbols[:-1] = np.arctanh(_SURE * _SIGNS * left * right)
        beliefs = (from_symbols + from_code)[_BITS_OF_SUMS]
        if not np.logical_xor.reduce(beliefs < 0).any():
            return (from_symbols + from_code)[:-1] < 0
        to_sums = np.tanh(beliefs - from_sums) + _TINY
        others = np.clip(to_sums.prod(axis=0) / to_sums, -_SURE, _SURE)
        from_sums = _DAMPING * np.arctanh(others)
        from_code = from_sums.ravel()[_EDGES_OF_BITS].sum(axis=0)
        links = _SURE * _SIGNS * np.tanh(from_code[:-1])
        onward, backward = np.arctanh(links * left), np.arctanh(links * right)
        left[1:] = np.tanh(heard[1:-1] + onward[:-1])
        right[:-1] = np.tanh(heard[1:-1] + backward[1:])
    return None
