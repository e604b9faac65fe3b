"""The two kinds of differences in Compact RINEX: of text, and of numbers along an arc."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, pairwise, zip_longest

from caster.errors import DataError
from caster.rinex.body import shown

ORDER = 3

# What a writer knows of an arc: its last values, the newest first.
History = tuple[int, ...]
# What a reader knows: the arc's order, then its last value and that value's lower differences.
Arc = tuple[int, ...]
NO_ARC: tuple[int, ...] = ()

# RNXCMP starts a new arc at a large jump. It judges by the digits above the last five, which it
# differences by themselves, so close to the limit only the same sum gives the same file.
_LOW_DIGITS = _LARGE_JUMP = 100_000
_SURELY_NO_JUMP = (_LARGE_JUMP - 2**ORDER) * _LOW_DIGITS


@lru_cache(maxsize=1024)
def text_difference(old: str, new: str) -> str:
    """A blank for what stays, and & for what becomes blank (section 2.2, rule 2)."""
    pairs = zip_longest(old, new, fillvalue=" ")
    return "".join([" " if a == b else "&" if b == " " else b for a, b in pairs]).rstrip()


@lru_cache(maxsize=1024)
def patch_text(old: str, difference: str) -> str:
    pairs = zip(old.ljust(len(difference)), difference, strict=False)
    changed = "".join([a if b == " " else b for a, b in pairs]).replace("&", " ")
    return changed + old[len(difference) :]


def _highest_difference(values: Sequence[int]) -> int:
    while len(values) > 1:
        values = [newer - older for newer, older in pairwise(values)]
    return values[0]


def next_token(value: int, history: History, *, restarts: bool = True) -> tuple[str, History]:
    """How a value is written, and the history with it. With `restarts`, a jump starts an arc."""
    values = (value, *history)
    high_digits = [int(each / _LOW_DIGITS) for each in values]
    if not history or (restarts and abs(_highest_difference(high_digits)) > _LARGE_JUMP):
        return f"{ORDER}&{value}", (value,)
    return str(_highest_difference(values)), values[:ORDER]


def write_values(values: Sequence[int | None], histories: list[History]) -> str:
    """One satellite's fields. Brings `histories` up to date."""
    tokens = []
    for index, value in enumerate(values):
        history = histories[index]
        if value is None:
            histories[index] = NO_ARC
            tokens.append("")
            continue
        if len(history) == ORDER:  # nearly always, so it is spelt out
            last, second, third = history
            difference = value - 3 * (last - second) - third
            if abs(difference) < _SURELY_NO_JUMP:
                histories[index] = value, last, second
                tokens.append(f"{difference}")
                continue
        token, histories[index] = next_token(value, history)
        tokens.append(token)
    return " ".join(tokens)


def next_value(token: str, arc: Arc) -> tuple[int, Arc]:
    """The value that a field stands for, and the arc with it (the specification's appendix)."""
    try:
        if token[1:2] == "&":
            arc, token = (int(token[0]),), token[2:]
        difference = int(token)
    except ValueError:
        raise DataError(f"{shown(token)} is no number") from None
    if not arc:
        raise DataError(f"the difference {shown(token)} belongs to no initialised arc")
    levels = list(accumulate(reversed(arc[1:]), initial=difference))[::-1]
    return levels[0], (arc[0], *levels[: arc[0]])


def read_values(tokens: Sequence[str], arcs: list[Arc]) -> list[int | None]:
    """One satellite's values, from fields of digits, - and & alone. Brings `arcs` up to date."""
    values: list[int | None] = []
    for index, token in enumerate(tokens):
        arc = arcs[index]
        if not token:
            arcs[index] = NO_ARC
            values.append(None)
            continue
        if len(arc) == ORDER + 1 and arc[0] == ORDER and "&" not in token:  # as above
            _, value, first, second = arc
            second += int(token)
            first += second
            value += first
            arcs[index] = ORDER, value, first, second
        else:
            value, arcs[index] = next_value(token, arc)
        if not -1_000_000_000_000 < value < 10_000_000_000_000:
            raise DataError("a value has grown beyond the 14 columns of a RINEX field")
        values.append(value)
    return values
