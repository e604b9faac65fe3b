"""Messages to and from the 6-of-8 bytes of a serial line (sections 4.2 and 5.3)."""

import re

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


class Framer:
    """Finds messages at any bit, and holds back less than one, 990 bits, between calls.

    After a bad word the search goes on one bit after that message's start, so a message that was
    cut short takes no other with it. After a good message it goes on at its end, because the last
    word may hold what looks like a preamble.
    """

    def __init__(self) -> None:
        self.bad_frames = 0  # a bad word in a message whose header was good or was due
        self._bits = ""
        self._in_step = True

    @property
    def waiting(self) -> bool:
        """Whether something that may become a message has begun."""
        return (self._in_step and bool(self._bits)) or bool(_EITHER_PREAMBLE.match(self._bits))

    def feed(self, data: bytes) -> list[Message]:
        self._bits += "".join(map(_BITS_OF_BYTE.__getitem__, data))
        return self._scan(ended=False)

    def flush(self) -> list[Message]:
        """For when the stream ends: what is unfinished is skipped."""
        messages = self._scan(ended=True)
        self._bits, self._in_step = "", True
        return messages

    def _scan(self, *, ended: bool) -> list[Message]:
        bits, messages = self._bits, []
        position = 0
        due = 0 if self._in_step else -1
        while match := _EITHER_PREAMBLE.search(bits, position):
            position = match.start()
            words = _good_words(bits, position) if position + WORD_BITS <= len(bits) else []
            end = position + WORD_BITS * len(words)
            if _is_whole(words):
                (message,) = unpack(b"".join([word.to_bytes(WORD_BYTES) for word in words]))
                if position == due or _is_plausible(message):
                    messages.append(message)
                    position = due = end
                    continue
            elif end + WORD_BITS <= len(bits):
                self.bad_frames += position == due or len(words) >= HEADER_WORDS
            elif not ended:
                break
            position += 1
        else:
            position = max(position, len(bits) - 7)  # these may begin a preamble
        self._in_step = position == due
        self._bits = bits[position:]
        return messages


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
