"""One RTCM 2 message, and what can be read of it without parsing its data words."""

from dataclasses import dataclass, replace

from caster.bits import unsigned
from caster.errors import DataError, UsageError
from caster.gnss.system import System
from caster.gnss.time import HOUR_MS, Stamp

PREAMBLE = 0x66
HEADER_WORDS = 2
WORD_BYTES = 3  # of data; a word takes five bytes on the wire
MAX_WORDS = 31
Z_COUNT_MS = 600
Z_COUNTS_PER_HOUR = HOUR_MS // Z_COUNT_MS

POSITION, TIME_OF_WEEK, EPHEMERIS, PHASES, PSEUDORANGES = 3, 14, 17, 18, 19
PHASE_CORRECTIONS, RANGE_CORRECTIONS = 20, 21
RTK_TYPES = range(18, 22)
DGNSS_TYPES = (1, 9, 31, 34)
GLONASS_TYPES = range(31, 37)
NULL_FRAMES = (6, 34)  # with at most one word, these only fill the channel

# Table 4-1, without the fields that only serve framing.
HEADER = (
    unsigned("number", 6),
    unsigned("station", 10),
    unsigned("z_count", 13),
    unsigned("health", 3),
)


# Types 18 to 21 have one word of time, then two for each satellite, which begin with these flags.
_SATELLITE_BYTES = 2 * WORD_BYTES
_MORE = 0x80
_GLONASS = 0x20
# Section 4.3.19: receivers measure on a grid of this step, and then add their clock error.
_EPOCH_GRID_US = 5000


@dataclass(frozen=True, slots=True)
class Message:
    """A message's content. Parity and sequence number belong to the stream, so to the `Writer`."""

    number: int  # the type; 0 stands for 64
    station: int
    z_count: int  # steps of 0.6 s within the hour
    health: int
    data: bytes = b""  # the data words, three bytes each

    def __post_init__(self) -> None:
        values = self.number, self.station, self.z_count, self.health
        for field, value in zip(HEADER, values, strict=True):
            if value >> field.width:
                raise UsageError(f"{field.name}: {value} does not fit into {field.width} bits")
        if len(self.data) % WORD_BYTES or self.words > MAX_WORDS:
            raise UsageError(
                f"an RTCM 2 message holds up to {MAX_WORDS} words of {WORD_BYTES} bytes, "
                f"not {len(self.data)} bytes"
            )

    @property
    def words(self) -> int:
        """How many data words there are."""
        return len(self.data) // WORD_BYTES

    @property
    def size(self) -> int:
        """Bytes on the wire."""
        return 5 * (HEADER_WORDS + self.words)

    @property
    def more(self) -> bool | None:
        """Whether more observations of this epoch follow; None if these are no observations."""
        flags = self._flag_positions()
        return bool(self.data[flags[-1]] & _MORE) if flags else None

    @property
    def stamp(self) -> Stamp | None:
        """The time within the hour; for observations, their epoch without the clock error."""
        if self.z_count >= Z_COUNTS_PER_HOUR:
            return None
        ms = self.z_count * Z_COUNT_MS
        glonass = self.number in GLONASS_TYPES
        if flags := self._flag_positions():
            fine_us = int.from_bytes(self.data[:WORD_BYTES]) & 0xFFFFF
            ms += (fine_us + _EPOCH_GRID_US // 2) // _EPOCH_GRID_US * _EPOCH_GRID_US // 1000
            glonass = bool(self.data[flags[0]] & _GLONASS)
        return Stamp(System.GLONASS if glonass else System.GPS, ms % HOUR_MS, HOUR_MS)

    def with_more(self, more: bool) -> "Message":
        """These observations with that multiple-message bit; any other message as it is."""
        if self.more in (None, more):
            return self
        data = bytearray(self.data)
        for position in self._flag_positions():
            data[position] = data[position] & ~_MORE | (_MORE if more else 0)
        return replace(self, data=bytes(data))

    def with_station(self, station: int) -> "Message":
        """This message under another station id."""
        return replace(self, station=station)

    def pack(self, sequence: int) -> bytes:
        """All words without their parity, under this sequence number (modulo 8)."""
        first = PREAMBLE << 16 | self.number << 10 | self.station
        second = self.z_count << 11 | sequence % 8 << 8 | self.words << 3 | self.health
        return first.to_bytes(WORD_BYTES) + second.to_bytes(WORD_BYTES) + self.data

    def _flag_positions(self) -> range:
        if self.number not in RTK_TYPES:
            return range(0)
        return range(WORD_BYTES, len(self.data) - _SATELLITE_BYTES + 1, _SATELLITE_BYTES)


def frame_words(second_word: int) -> int:
    """How many words a message has in all."""
    return HEADER_WORDS + (second_word >> 3 & 0x1F)


def unpack(packed: bytes) -> list[Message]:
    """The messages in some results of `Message.pack`, back to back."""
    messages = []
    start = 0
    while start < len(packed):
        data_start = start + HEADER_WORDS * WORD_BYTES
        first, second = divmod(int.from_bytes(packed[start:data_start]), 1 << 24)
        start += frame_words(second) * WORD_BYTES
        if first >> 16 != PREAMBLE or start > len(packed):
            raise DataError("these words are not whole RTCM 2 messages")
        data = packed[data_start:start]
        messages.append(Message(first >> 10 & 0x3F, first & 0x3FF, second >> 11, second & 7, data))
    return messages
