"""An input is a row of parts, such as messages or packets, and is changed with that in mind."""

import re

# A mark between parts, unlike a length before each, survives bytes that are added or taken out.
CUT = b"\xfe\xedCUT"
MAX_INPUT = 16_384

_NUMBER = re.compile(rb"[-+]?[0-9]*\.?[0-9]+(?:[DdEe][-+]?[0-9]+)?")
_ODD_NUMBERS = (
    *(b"0", b"-1", b"-0", b"9" * 20, b"-" + b"9" * 20, b"1e308", b"1e999", b"1e-320", b"nan"),
    *(
        b"inf",
        b"1_0",
        b"",
        b".",
        b"-",
        b"\xb2",
        "٣".encode(),
        b"1",
        b"4",
        b"60",
        b"true",
        b"[]",
        b'""',
    ),
)


def join(parts):
    return CUT.join(parts)


def split(data):
    return data.split(CUT)


def mutated(data, chance):
    parts = split(data)
    for _ in range(chance.choice((1, 1, 2, 4))):
        at = chance.randrange(len(parts))
        change = chance.choice((_field, _field, _field, _number, _span))
        way = chance.random()
        if way < 0.15:
            parts.insert(chance.randrange(len(parts) + 1), parts[at])
        elif way < 0.2 and len(parts) > 1:
            del parts[at]
        elif way < 0.45:
            _change_alike(parts, at, change, chance)
        else:
            parts[at] = change(parts[at], chance)
    return join(parts)[:MAX_INPUT]


def _change_alike(parts, first, change, chance):
    """A broken base makes the same mistake in every later message of a type."""
    start, state = parts[first][:3], chance.getstate()
    for at in range(first, len(parts)):
        if parts[at][:3] == start:
            chance.setstate(state)
            parts[at] = change(parts[at], chance)


def _field(part, chance):
    """Some bits at any offset become a value at the edge of a field's range, or any other."""
    if not part:
        return chance.randbytes(chance.randint(1, 40))
    size = 8 * len(part)
    start = chance.randrange(min(size, chance.choice((80, 256, size))))
    width = min(size - start, chance.choice((1, 1, chance.randint(2, 40))))
    ones, shift = (1 << width) - 1, size - start - width
    value = chance.choice((0, ones, ones >> 1, 1 << width - 1, chance.getrandbits(width)))
    return (int.from_bytes(part) & ~(ones << shift) | value << shift).to_bytes(len(part))


def _number(part, chance):
    """A number in a text becomes an odd one, mostly in the same columns."""
    found = list(_NUMBER.finditer(part))
    if not found:
        return _field(part, chance)
    start, end = chance.choice(found).span()
    odd = chance.choice(_ODD_NUMBERS)
    if chance.random() < 0.7:
        odd = odd[: end - start].rjust(end - start)
    return part[:start] + odd + part[end:]


def _span(part, chance):
    """Some bytes or lines are dropped or repeated."""
    units = part.splitlines(keepends=True) if chance.random() < 0.5 else [*map(int.to_bytes, part)]
    start = chance.randint(0, len(units))
    end = start + chance.choice((1, 1, 8, len(units)))
    return b"".join(units[:start] + units[start:end] * chance.choice((0, 0, 2, 9)) + units[end:])
