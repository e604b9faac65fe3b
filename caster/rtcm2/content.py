"""A message's data words as named fields, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from caster.bits import BitReader, BitWriter
from caster.errors import DataError, UsageError
from caster.rtcm2 import layouts
from caster.rtcm2.layouts import FORMATS, Group, Text
from caster.rtcm2.message import NULL_FRAMES, WORD_BYTES, Message
from caster.rtcm2.parity import DATA_BITS

TYPED = frozenset({*FORMATS, *layouts.TEXT_TYPES, layouts.ANTENNA_TYPE})

# Appendix G: in type 36, the Russian alphabet follows ASCII, capitals first.
_RUSSIAN = {128 + index: 0x410 + index for index in range(64)}
_FROM_RUSSIAN = {letter: code for code, letter in _RUSSIAN.items()}


@dataclass(frozen=True, slots=True)
class Content:
    """The integers of the standard, under the names and in the units of `layouts`.

    `items` has one entry for each satellite or beacon. `texts` has the text fields in the order
    in which they are sent: for type 23, the antenna's descriptor and perhaps its serial number.
    Reserved fields may be left out when building.
    """

    number: int
    station: int
    z_count: int
    health: int = 0
    fields: dict[str, int] = field(default_factory=dict)
    items: list[dict[str, int]] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


def parse(message: Message) -> Content:
    """A `DataError` if the type is not in `TYPED`, or if the words do not fit its layout."""
    number = message.number
    if number not in TYPED:
        raise DataError(f"RTCM 2.3 gives no layout for type {number}")
    content = Content(number, message.station, message.z_count, message.health)
    reader = BitReader(message.data)
    if number in layouts.TEXT_TYPES:
        text = _read_text(reader, Text(len(message.data)))
        content.texts.append(text.translate(_RUSSIAN) if number == 36 else text)
    elif number == layouts.ANTENNA_TYPE:
        _read_antenna(reader, content)
    else:
        _read_table(reader, content)
    if reader.remaining >= DATA_BITS and not (number in NULL_FRAMES and message.words == 1):
        raise DataError(f"a type {number} message cannot have {message.words} data words")
    return content


def build(content: Content) -> Message:
    """The message with those fields, and the standard's fill up to a whole word."""
    number = content.number
    if number not in TYPED:
        raise UsageError(f"RTCM 2.3 gives no layout for type {number}")
    writer = BitWriter()
    try:
        if number in layouts.TEXT_TYPES:
            text = content.texts[0].translate(_FROM_RUSSIAN if number == 36 else {})
            _write_text(writer, Text(len(text) + -len(text) % WORD_BYTES), text)
        elif number == layouts.ANTENNA_TYPE:
            _write_antenna(writer, content)
        else:
            _write_table(writer, content)
    except KeyError as error:
        raise UsageError(f"a type {number} message needs the field {error}") from None
    except (IndexError, StopIteration):
        raise UsageError(f"a type {number} message needs more texts") from None
    return Message(number, content.station, content.z_count, content.health, filled(writer))


def filled(writer: BitWriter) -> bytes:
    """What was written, with ones and zeros in turn up to a whole word."""
    missing = -writer.length % DATA_BITS
    writer.unsigned(0xAAAAAA >> (DATA_BITS - missing), missing)
    return writer.to_bytes()


def _read_table(reader: BitReader, content: Content) -> None:
    head, optional, item = FORMATS[content.number]
    content.fields.update(_read_group(reader, head, content.texts))
    for group in optional:
        if reader.remaining:
            content.fields.update(_read_group(reader, group, content.texts))
    if item:
        count = reader.remaining // sum(part.width for part in item)
        content.items.extend(_read_group(reader, item, content.texts) for _ in range(count))


def _write_table(writer: BitWriter, content: Content) -> None:
    head, optional, item = FORMATS[content.number]
    texts = iter(content.texts)
    _write_group(writer, head, content.fields, texts)
    given = [any(part[0] in content.fields for part in group) for group in optional]
    for index, group in enumerate(optional):
        if any(given[index:]):
            _write_group(writer, group, content.fields, texts)
    for values in content.items:
        _write_group(writer, item, values, texts)


def _read_group(reader: BitReader, group: Group, texts: list[str]) -> dict[str, int]:
    values = {}
    for part in group:
        if isinstance(part, Text):
            texts.append(_read_text(reader, part))
        else:
            values[part.name] = reader.field(part)
    return values


def _write_group(
    writer: BitWriter, group: Group, values: Mapping[str, int], texts: Iterator[str]
) -> None:
    for part in group:
        if isinstance(part, Text):
            _write_text(writer, part, next(texts))
        elif part.name.startswith("reserved"):
            writer.field(part, values.get(part.name, 0))
        else:
            writer.field(part, values[part.name])


def _read_text(reader: BitReader, text: Text) -> str:
    codes = [reader.unsigned(text.character_width) for _ in range(text.length)]
    return "".join(map(chr, codes)).rstrip("\0")


def _write_text(writer: BitWriter, text: Text, value: str) -> None:
    if len(value) > text.length or any(ord(letter) >> text.character_width for letter in value):
        raise UsageError(
            f"{value!r} does not fit into {text.length} characters of {text.character_width} bits"
        )
    for letter in value.ljust(text.length, "\0"):
        writer.unsigned(ord(letter), text.character_width)


def _read_antenna(reader: BitReader, content: Content) -> None:
    def read_counted_text() -> None:
        content.texts.append(_read_text(reader, Text(reader.field(layouts.ANTENNA_TEXT_LENGTH))))

    content.fields.update(reader.fields(layouts.ANTENNA_HEAD))
    has_serial = reader.flag()
    read_counted_text()
    content.fields.update(reader.fields([layouts.ANTENNA_SETUP]))
    if has_serial:
        content.fields.update(reader.fields([layouts.ANTENNA_SERIAL_HEAD]))
        read_counted_text()


def _write_antenna(writer: BitWriter, content: Content) -> None:
    def write_counted_text(text: str) -> None:
        writer.field(layouts.ANTENNA_TEXT_LENGTH, len(text))
        _write_text(writer, Text(len(text)), text)

    has_serial = len(content.texts) > 1
    _write_group(writer, layouts.ANTENNA_HEAD, content.fields, iter(()))
    writer.flag(has_serial)
    write_counted_text(content.texts[0])
    writer.fields([layouts.ANTENNA_SETUP], content.fields)
    if has_serial:
        _write_group(writer, (layouts.ANTENNA_SERIAL_HEAD,), content.fields, iter(()))
        write_counted_text(content.texts[1])
