"""Messages to and from the 6-of-8 bytes of a serial line (sections 4.2 and 5.3)."""

import re
from collections import deque
from typing import NamedTuple

from caster.rtcm2.message import (
    HEADER_WORDS,
    NULL_FRAMES,
    PREAMBLE,
    WORD_BYTES,
    Z_COUNTS_PER_HOUR,
    Message,
    frame_words,
    unpack,
)
from caster.rtcm2.parity import WORD_BITS, protect, recover

_MAX_DOUBTFUL = 4

# A byte 01xxxxxx carries six bits, the first in its lowest; any other byte carries none.
_BITS_OF_BYTE = [f"{byte & 0x3F:06b}"[::-1] if byte >> 6 == 1 else "" for byte in range(256)]
_BYTE_OF_BITS = [0x40 | int(f"{bits:06b}"[::-1], 2) for bits in range(64)]
_EITHER_PREAMBLE = re.compile(f"{PREAMBLE:08b}|{PREAMBLE ^ 0xFF:08b}")


def _good_words(bits: str, start: int) -> list[int]:
    """The data of the message at `start`, up to its end, a bad word or the end of the bits."""
    # Chatter may stand where the history was. The preamble's polarity tells one of its bits.
    inverted = int(bits[start])
    word = int(bits[start : start + WORD_BITS], 2)
    data = recover(word, inverted)
    if data is None:
        data = recover(word, 2 | inverted)
    words: list[int] = []
    while data is not None:
        words.append(data)
        start += WORD_BITS
        if start + WORD_BITS > len(bits) or _is_whole(words):
            break
        history, word = word & 3, int(bits[start : start + WORD_BITS], 2)
        data = recover(word, history)
    return words


def _is_whole(words: list[int]) -> bool:
    return len(words) >= HEADER_WORDS and len(words) == frame_words(words[1])


def _is_plausible(message: Message) -> bool:
    """Two words have too few check bits to tell a message from noise by parity alone."""
    has_content = bool(message.data) or message.number in NULL_FRAMES
    return has_content and message.z_count < Z_COUNTS_PER_HOUR


class _Sighting(NamedTuple):
    message: Message
    sequence: int
    start: int  # in bits from the start of the stream
    end: int

    def bears_out(self, earlier: "_Sighting") -> bool:
        if self.message.station == earlier.message.station:
            return self.start >= earlier.end
        return self.start == earlier.end and self.sequence == (earlier.sequence + 1) % 8


class Framer:
    """Finds messages at any bit, and holds less than one's bits, 990, between calls.

    After a good message the search goes on at its end, because the last word may hold what looks
    like a preamble. After a bad word it goes on one bit after that message's start, so a message
    that was cut short takes no other with it.

    What is left of a broken message has good parity, and one data word in 256 begins like a header.
    So a message that does not follow a good one counts only if its station has been heard before,
    or once a later message bears it out.
    """

    def __init__(self) -> None:
        self.bad_frames = 0  # a bad word in a message whose header was good or was due
        self._bits = ""
        self._passed = 0  # bits before those
        self._due = 0  # where the last good message ended
        self._stations: set[int] = set()
        self._doubtful: deque[_Sighting] = deque(maxlen=_MAX_DOUBTFUL)

    @property
    def waiting(self) -> bool:
        """Whether something that may become a message has begun."""
        in_step = self._due == self._passed
        return bool(self._bits) if in_step else bool(_EITHER_PREAMBLE.match(self._bits))

    def feed(self, data: bytes) -> list[Message]:
        self._bits += "".join(map(_BITS_OF_BYTE.__getitem__, data))
        return self._scan(ended=False)

    def flush(self) -> list[Message]:
        """For when the stream ends: what is unfinished is skipped."""
        messages = self._scan(ended=True)
        if self._doubtful and not self._stations:
            messages.append(self._doubtful[0].message)  # it was all that the stream held
        self._doubtful.clear()
        self._bits, self._due = "", self._passed
        return messages

    def _scan(self, *, ended: bool) -> list[Message]:
        bits, messages = self._bits, []
        position = 0
        while match := _EITHER_PREAMBLE.search(bits, position):
            position = match.start()
            words = _good_words(bits, position) if position + WORD_BITS <= len(bits) else []
            end = position + WORD_BITS * len(words)
            if _is_whole(words):
                if accepted := self._judge(words, self._passed + position):
                    messages += accepted
                    position, self._due = end, self._passed + end
                    continue
            elif end + WORD_BITS <= len(bits):
                was_due = self._passed + position == self._due
                self.bad_frames += was_due or len(words) >= HEADER_WORDS
            elif not ended:
                break
            position += 1
        else:
            position = max(position, len(bits) - 7)  # these may begin a preamble
        self._bits = bits[position:]
        self._passed += position
        return messages

    def _judge(self, words: list[int], start: int) -> list[Message]:
        """This message if it is to be believed, after any that it bears out."""
        (message,) = unpack(b"".join([word.to_bytes(WORD_BYTES) for word in words]))
        accepted = [message]
        if start != self._due:
            if not _is_plausible(message):
                return []
            if message.station not in self._stations:
                seen = _Sighting(message, words[1] >> 8 & 7, start, start + WORD_BITS * len(words))
                earlier = next(filter(seen.bears_out, self._doubtful), None)
                if earlier is None:
                    self._doubtful.append(seen)
                    return []
                accepted.insert(0, earlier.message)
        self._doubtful.clear()
        self._stations.update(each.station for each in accepted)
        return accepted


class Writer:
    """One for each stream, because parity and sequence number run on from message to message."""

    def __init__(self) -> None:
        self._history = 0
        self._sequence = 0

    def write(self, message: Message) -> bytes:
        words = message.pack(self._sequence)
        self._sequence += 1
        line = bytearray()
        for start in range(0, len(words), WORD_BYTES):
            word = protect(int.from_bytes(words[start : start + WORD_BYTES]), self._history)
            self._history = word & 3
            line.extend([_BYTE_OF_BITS[word >> shift & 0x3F] for shift in (24, 18, 12, 6, 0)])
        return bytes(line)
