"""A message's data words as named fields, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from caster.bits import BitReader, BitWriter, layout_width
from caster.errors import DataError, UsageError
from caster.rtcm2.layouts import ANTENNA_TYPE, FORMATS, Group
from caster.rtcm2.message import Message
from caster.rtcm2.parity import DATA_BITS

TYPED = frozenset({*FORMATS, ANTENNA_TYPE})


@dataclass(frozen=True, slots=True)
class Content:
    """The integers of the standard, under the names and in the units of `layouts`.

    `items` has one entry for each satellite. `texts` has type 23's antenna descriptor and perhaps
    its serial number. Reserved fields may be left out when building.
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
        raise DataError(f"there is no layout for type {number}")
    content = Content(number, message.station, message.z_count, message.health)
    reader = BitReader(message.data)
    if number == ANTENNA_TYPE:
        _read_antenna(reader, content)
    else:
        _read_table(reader, content)
    if reader.remaining >= DATA_BITS:
        raise DataError(f"a type {number} message cannot have {message.words} data words")
    return content


def build(content: Content) -> Message:
    """The message with those fields, and the standard's fill up to a whole word."""
    number = content.number
    if number not in FORMATS:
        raise UsageError(f"there is no layout to build type {number} from")
    writer = BitWriter()
    try:
        _write_table(writer, content)
    except KeyError as error:
        raise UsageError(f"a type {number} message needs the field {error}") from None
    return Message(number, content.station, content.z_count, content.health, filled(writer))


def filled(writer: BitWriter) -> bytes:
    """What was written, with ones and zeros in turn up to a whole word."""
    missing = -writer.length % DATA_BITS
    writer.unsigned(0xAAAAAA >> (DATA_BITS - missing), missing)
    return writer.to_bytes()


def _read_table(reader: BitReader, content: Content) -> None:
    head, optional, item = FORMATS[content.number]
    content.fields.update(reader.fields(head))
    for group in optional:
        if reader.remaining:
            content.fields.update(reader.fields(group))
    if item:
        count = reader.remaining // layout_width(item)
        content.items.extend(reader.fields(item) for _ in range(count))


def _write_table(writer: BitWriter, content: Content) -> None:
    head, optional, item = FORMATS[content.number]
    _write_group(writer, head, content.fields)
    given = [any(part.name in content.fields for part in group) for group in optional]
    for index, group in enumerate(optional):
        if any(given[index:]):
            _write_group(writer, group, content.fields)
    for values in content.items:
        _write_group(writer, item, values)


def _write_group(writer: BitWriter, group: Group, values: Mapping[str, int]) -> None:
    for part in group:
        reserved = part.name.startswith("reserved")
        writer.field(part, values.get(part.name, 0) if reserved else values[part.name])


def _read_antenna(reader: BitReader, content: Content) -> None:
    def read_text() -> None:
        content.texts.append(reader.octets(reader.unsigned(5)).decode("latin-1").rstrip("\0"))

    reader.unsigned(2)  # reserved, and whether type 24 follows
    has_serial = reader.flag()
    read_text()
    content.fields["setup"] = reader.unsigned(8)
    if has_serial:
        reader.unsigned(3)  # reserved
        read_text()
