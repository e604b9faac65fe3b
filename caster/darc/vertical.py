"""The vertical code: each column of a frame's 272 bodies is a word of the same code as a row.

Rows are integers, so one XOR of rows works on all columns at once.
"""

from collections.abc import Sequence
from functools import cache

from caster.darc.block import repair_body
from caster.darc.code import PARITY, PARITY_BITS, WORD_BITS, correct

# A row worked out from other rows passes its own checks even if it is wrong, since they are
# linear. So this many of the 82 equations must be left over to confirm the frame.
_SPARE_EQUATIONS = 16
MAX_ERASED_ROWS = PARITY_BITS - _SPARE_EQUATIONS
_MAX_PASSES = 4
PROTECTED_ROWS = WORD_BITS - PARITY_BITS


@cache
def _equations() -> list[list[int]]:
    """For each parity row, the data rows whose XOR it is."""
    shares = [PARITY.of(1 << PROTECTED_ROWS - 1 - row) for row in range(PROTECTED_ROWS)]
    return [
        [row for row, share in enumerate(shares) if share >> bit & 1]
        for bit in reversed(range(PARITY_BITS))
    ]


def parity_rows(rows: Sequence[int]) -> list[int]:
    """The 82 parity bodies for the first 190 of `rows`."""
    parities = []
    for members in _equations():
        parity = 0
        for row in members:
            parity ^= rows[row]
        parities.append(parity)
    return parities


def repair_rows(rows: Sequence[int], bad: set[int]) -> dict[int, int]:
    """The true bodies of as many `bad` rows as can be found. All others must be right."""
    rows, left = list(rows), set(bad)
    for _ in range(_MAX_PASSES):
        if len(left) <= MAX_ERASED_ROWS:
            solved = _solve_erasures(rows, left)
            return {} if solved is None else {row: rows[row] for row in bad - left} | solved
        if not _correct_columns(rows, left):
            break
    return {row: rows[row] for row in bad - left}


def _solve_erasures(rows: list[int], erased: set[int]) -> dict[int, int] | None:
    """Gaussian elimination. None if the rows do not belong to one frame."""
    known = [0 if row in erased else body for row, body in enumerate(rows)]
    pivots: dict[int, tuple[int, int]] = {}  # by row: a bit for each unknown, and their XOR
    for index, (members, parity) in enumerate(zip(_equations(), parity_rows(known), strict=True)):
        own = PROTECTED_ROWS + index
        unknowns = sum(1 << row for row in erased.intersection([*members, own]))
        value = parity ^ known[own]
        for row, (its_unknowns, its_value) in pivots.items():
            if unknowns >> row & 1:
                unknowns, value = unknowns ^ its_unknowns, value ^ its_value
        if not unknowns:
            if value:
                return None
            continue
        pivot = unknowns.bit_length() - 1
        for row, (its_unknowns, its_value) in pivots.items():
            if its_unknowns >> pivot & 1:
                pivots[row] = its_unknowns ^ unknowns, its_value ^ value
        pivots[pivot] = unknowns, value
    return {row: value for row, (unknowns, value) in pivots.items() if unknowns == 1 << row}


def _transpose(words: Sequence[int]) -> list[int]:
    bits = "".join(f"{word:0{WORD_BITS}b}" for word in words)
    return [int(bits[column::WORD_BITS], 2) for column in range(WORD_BITS)]


def _correct_columns(rows: list[int], bad: set[int]) -> bool:
    """One pass of majority logic down the columns and then along the rows. True if it helped."""
    trusted = sum(1 << WORD_BITS - 1 - row for row in range(WORD_BITS) if row not in bad)
    columns = _transpose(rows)
    corrected = 0
    for index, column in enumerate(columns):
        codeword = correct(column)
        if codeword is not None and not (codeword ^ column) & trusted:
            columns[index] = codeword
            corrected += codeword != column
        elif index == WORD_BITS // 4 and not corrected:
            return False  # noise
    rows[:] = _transpose(columns)
    for row in sorted(bad):
        if (body := repair_body(rows[row])) is not None:
            rows[row] = body
            bad.remove(row)
    return corrected > 0
