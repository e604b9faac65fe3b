"""How often each check lets wrong data through: proven bounds, exact values and an estimate."""

import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from math import comb

import numpy as np

from benchmarks.curves import log_plot
from benchmarks.support import table
from caster.darc.block import repair_body
from caster.darc.code import (
    CODE_LENGTH,
    CRC14,
    MAX_CORRECTED_BITS,
    PARITY_BITS,
    WORD_BITS,
    Check,
    correct,
)
from caster.rtcm2.parity import protect

PAYLOAD_BITS = 176
ALWAYS_REPAIRED = 8
WEIGHTS = range(ALWAYS_REPAIRED + 1, 25)
TRIALS = 20_000
PACKET_CHECK_PASSES = 2.0**-19
GARBAGE_PASSES = sum(comb(WORD_BITS, bits) for bits in range(MAX_CORRECTED_BITS + 1)) / 2**96
RATES = (1e-4, 1e-3, 1e-2, 0.03, 0.05, 0.1, 0.5)


def decode_trials(weight: int, trials: int) -> tuple[int, list[int]]:
    """How many patterns of so many errors are repaired, and the wrong codewords that others give.

    The code is linear and the decoder sees only sums, so the word sent may as well be zero.
    """
    rng = random.Random(weight)
    patterns = (sum(1 << at for at in rng.sample(range(WORD_BITS), weight)) for _ in range(trials))
    results = [correct(pattern) for pattern in patterns]
    return results.count(0), [word for word in results if word]


def undetectable(codewords: Sequence[int]) -> tuple[list[int], int]:
    """Of the likewise probable images of these codewords, those that pass CRC-14, and the total.

    Turning a word and doubling its positions maps the code, and the decoder, onto itself.
    """
    syndromes = np.array(
        [CRC14.of(word >> CRC14.width) ^ word & 0x3FFF for word in _message_bits()] + [0]
    )
    turns = np.arange(CODE_LENGTH)[:, None, None]
    doublings = np.array([2**power % CODE_LENGTH for power in range(12)])[:, None]
    passing, total = [], 0
    for word in codewords:
        places = np.array([at for at in range(WORD_BITS) if word >> WORD_BITS - 1 - at & 1])
        images = ((places * doublings + turns) % CODE_LENGTH).reshape(-1, len(places))
        images = images[(images < WORD_BITS).all(axis=1)]
        total += len(images)
        for image in images[np.bitwise_xor.reduce(syndromes[images], axis=1) == 0]:
            passing.append(sum(1 << WORD_BITS - 1 - int(at) for at in image))
    assert all(repair_body(word) == word for word in passing)
    return passing, total


def _message_bits() -> list[int]:
    return [1 << WORD_BITS - 1 - at >> PARITY_BITS for at in range(WORD_BITS)]


def _detector(syndromes: Sequence[int], width: int) -> Callable[[float], float]:
    """The exact chance that errors pass a linear check, by the MacWilliams identity."""
    spectrum = np.zeros(1 << width, np.int16)
    np.add.at(spectrum, list(syndromes), 1)
    for level in range(width):
        low, high = spectrum.reshape(-1, 2, 1 << level).transpose(1, 0, 2)
        low[:], high[:] = low + high, low - high
    dual_weights = np.bincount((len(syndromes) - spectrum) // 2).tolist()

    def undetected(rate: float) -> float:
        p = Fraction(rate)
        passes = sum(count * (1 - 2 * p) ** weight for weight, count in enumerate(dual_weights))
        return float(passes / 2**width - (1 - p) ** len(syndromes))

    return undetected


def _chance_of(weight: int, rate: float) -> float:
    return comb(WORD_BITS, weight) * rate**weight * (1 - rate) ** (WORD_BITS - weight)


def _bound(rate: float) -> float:
    """No more patterns of a weight can pass than there are words within reach of a codeword."""
    passing = GARBAGE_PASSES * 2.0**WORD_BITS
    return sum(
        _chance_of(weight, rate) * min(1, passing / comb(WORD_BITS, weight))
        for weight in range(ALWAYS_REPAIRED + 1, WORD_BITS + 1)
    )


def run() -> str:
    trials = {weight: decode_trials(weight, TRIALS) for weight in WEIGHTS}
    wrong = [word for _, words in trials.values() for word in words]
    passing, images = undetectable(wrong)

    def estimate(rate: float) -> float:
        near = sum(_chance_of(w, rate) * len(words) / TRIALS for w, (_, words) in trials.items())
        far = sum(_chance_of(w, rate) for w in range(WEIGHTS.stop, WORD_BITS + 1))
        return near * len(passing) / images + far * GARBAGE_PASSES

    word = _detector([protect(1 << at, 0) & 63 for at in range(24)] + [1, 2, 4, 8, 16, 32], 6)
    crc24q = Check(0x1864CFB)
    checked = [crc24q.of(1 << at) for at in range(24 + PAYLOAD_BITS)]
    curves: dict[str, Callable[[float], float]] = {
        "RTCM 2 parity, exact": lambda rate: word(rate) * PAYLOAD_BITS / 24,
        "CRC-24Q, exact": _detector(checked + [1 << at for at in range(24)], 24),
        "DARC block, bound": _bound,
        "DARC block, estimate": estimate,
        "With packet check, bound": lambda rate: _bound(rate) * PACKET_CHECK_PASSES,
        "With packet check, estimate": lambda rate: estimate(rate) * PACKET_CHECK_PASSES,
    }
    rates = np.geomspace(1e-4, 0.5, 40).tolist()
    plot = log_plot(
        "undetected-errors",
        {name: (rates, [curve(rate) for rate in rates]) for name, curve in curves.items()},
        labels=("Bit error rate", "Chance of undetected errors in 176 bits"),
        least=1e-24,
        log_x=True,
    )
    chances = table(
        ["Bit error rate", *curves],
        ([f"{rate:g}", *(f"{curve(rate):.1e}" for curve in curves.values())] for rate in RATES),
    )
    shown = WEIGHTS[:8]
    outcomes = table(
        ["Wrong bits", *map(str, shown)],
        [
            ["Repaired, %", *(f"{100 * trials[w][0] / TRIALS:.2f}" for w in shown)],
            ["Wrong codeword, %", *(f"{100 * len(trials[w][1]) / TRIALS:.2f}" for w in shown)],
        ],
    )
    crc = (
        f"Of {images:,} wrong codewords like those that the decoder gave, {len(passing)} pass "
        f"CRC-14: one in {images // len(passing):,}, where 2^14 is 16,384."
    )
    return "\n\n".join([plot, chances, outcomes, crc])
