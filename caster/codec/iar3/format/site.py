"""The two texts that travel in pieces: the site, which observations wait for, and the notes."""

from typing import NamedTuple

from caster.codec.iar3.format.syntax import Piece
from caster.errors import DataError
from caster.rtcm3.frame import CRC_SIZE, HEADER_SIZE, PREAMBLE, Frame, crc24q

NOTE_NUMBERS = (1033, 1230)

_HEAD = 3  # a payload's number and station id
_POSITIONS = (0, 1005, 1006)
_POSITION_SIZES = (0, 16, 18)  # behind the head
_ANTENNAS = (0, 1007, 1008)


class Site(NamedTuple):
    station: int
    position: Frame | None
    antenna: Frame | None

    @property
    def frames(self) -> list[Frame]:
        return [frame for frame in (self.position, self.antenna) if frame]

    def to_bytes(self) -> bytes:
        position = _POSITIONS.index(self.position.number if self.position else 0)
        antenna = _ANTENNAS.index(self.antenna.number if self.antenna else 0)
        text = (position << 14 | antenna << 12 | self.station).to_bytes(2)
        if self.position:
            text += self.position.payload[_HEAD : _HEAD + _POSITION_SIZES[position]]
        return text + (self.antenna.payload[_HEAD:] if self.antenna else b"")


def parse_site(text: bytes) -> Site:
    head = int.from_bytes(text[:2])
    position, antenna, station = head >> 14, head >> 12 & 3, head & 0xFFF
    if position == len(_POSITIONS) or antenna == len(_ANTENNAS):
        raise DataError("the site names an unknown message")
    end = 2 + _POSITION_SIZES[position]
    if len(text) < end or (len(text) > end) != bool(antenna):
        raise DataError("the site has the wrong length")

    def frame(number: int, body: bytes) -> Frame | None:
        return Frame.build((number << 12 | station).to_bytes(_HEAD) + body) if number else None

    return Site(
        station, frame(_POSITIONS[position], text[2:end]), frame(_ANTENNAS[antenna], text[end:])
    )


def parse_notes(text: bytes) -> list[Frame]:
    """Its frames, up to the first that is not whole or not allowed."""
    frames = []
    while len(text) >= HEADER_SIZE + CRC_SIZE and text[0] == PREAMBLE and not text[1]:
        size = HEADER_SIZE + text[2] + CRC_SIZE
        frame, text = Frame(text[:size]), text[size:]
        if frame.size < size or crc24q(frame.data) or frame.number not in NOTE_NUMBERS:
            break
        frames.append(frame)
    return frames


class Assembly:
    """Keeps the start of a text, so that a later sending can fill in what was lost."""

    def __init__(self) -> None:
        self._text = bytearray()

    def add(self, piece: Piece) -> bytes | None:
        """The text, if this piece completes it."""
        if piece.offset > len(self._text):
            return None
        end = piece.offset + len(piece.data)
        self._text[piece.offset : end] = piece.data
        if not piece.ends:
            return None
        text, self._text = bytes(self._text[:end]), bytearray()
        return text
