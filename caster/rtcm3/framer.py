"""Finds RTCM 3 frames in a byte stream that also holds other things."""

import re

from caster.rtcm3.frame import CRC_SIZE, HEADER_SIZE, PREAMBLE, Frame, crc24q

_USUAL_HEADER = re.compile(rb"\xd3[\x00-\x03].", re.DOTALL)


def _frame_end(buffer: bytes, start: int) -> int:
    return start + HEADER_SIZE + ((buffer[start + 1] & 3) << 8 | buffer[start + 2]) + CRC_SIZE


def _next_whole_frame(buffer: bytes, start: int) -> int:
    while match := _USUAL_HEADER.search(buffer, start):
        start = match.start()
        end = _frame_end(buffer, start)
        if end <= len(buffer) and not crc24q(buffer[start:end]):
            return start
        start += 1
    return -1


class Framer:
    """Holds back less than one frame, 1,029 bytes, between calls.

    After a false preamble the search goes on at the next byte, so no good frame is lost in it.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self.skipped_bytes = 0
        self.bad_frames = 0  # a bad CRC where the frame before it had ended
        self._in_step = True

    @property
    def waiting(self) -> bool:
        """Whether something that may become a frame has begun."""
        return bool(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        return self._scan(self._buffer + data, impatient=False)

    def unblock(self) -> list[Frame]:
        """For when the stream pauses: the good frames that wait behind an unfinished one."""
        return self._scan(self._buffer, impatient=True)

    def flush(self) -> list[Frame]:
        """For when the stream ends: what is unfinished is skipped."""
        frames = self.unblock()
        self.skipped_bytes += len(self._buffer)
        self._buffer = b""
        return frames

    def _scan(self, buffer: bytes, *, impatient: bool) -> list[Frame]:
        frames: list[Frame] = []
        size = len(buffer)
        position = taken = later = 0
        expected = 0 if self._in_step else -1
        while (position := buffer.find(PREAMBLE, position)) >= 0:
            if position + HEADER_SIZE > size:
                break
            end = _frame_end(buffer, position)
            if end > size:
                # Set reserved bits nearly always mean a false preamble: it may hold nothing up.
                if later <= position and (impatient or buffer[position + 1] > 3):
                    later = _next_whole_frame(buffer, position + 1)
                if later <= position:
                    break
                position += 1
            elif crc24q(candidate := buffer[position:end]):
                self.bad_frames += position == expected
                position += 1
            else:
                frames.append(Frame(candidate))
                taken += end - position
                position = expected = end
        else:
            position = size
        self._in_step = position == expected
        self.skipped_bytes += position - taken
        self._buffer = buffer[position:]
        return frames
