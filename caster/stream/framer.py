"""Bytes to messages and back, without being told the RTCM version."""

from collections.abc import Iterable

from caster import rtcm2, rtcm3
from caster.stream.epoch import Message

# An RTCM 2 word has six check bits, so noise spells an empty message every few megabytes.
# Five good words do not happen by chance.
_CONVINCING_RTCM2_BYTES = 25
# An RTCM 3 stream that goes this long without a frame may have been switched to RTCM 2.
_RTCM3_PATIENCE_BYTES = 8192


class MessageFramer:
    def __init__(self) -> None:
        self.version: int | None = None
        self.messages = 0
        self._rtcm3 = rtcm3.Framer()
        self._rtcm2 = rtcm2.Framer()
        self._rtcm2_bytes = 0
        self._unconfirmed: list[Message] = []
        self._since_frame = bytearray()

    @property
    def skipped_bytes(self) -> int:
        """Bytes that were part of no message. An unfinished RTCM 2 message counts until it ends."""
        return max(0, self._rtcm3.skipped_bytes - self._rtcm2_bytes)

    @property
    def bad_frames(self) -> int:
        return self._rtcm2.bad_frames if self.version == 2 else self._rtcm3.bad_frames

    @property
    def waiting(self) -> bool:
        """Whether a message may be on its way in."""
        return self._rtcm2.waiting if self.version == 2 else self._rtcm3.waiting

    def feed(self, data: bytes) -> list[Message]:
        if frames := self._rtcm3.feed(data):
            return self._accept(frames, 3)
        if self.version == 3:
            self._since_frame += data
            if len(self._since_frame) < _RTCM3_PATIENCE_BYTES:
                return []
            data, self.version = bytes(self._since_frame), None
            self._rtcm2 = rtcm2.Framer()
        return self._confirm(self._rtcm2.feed(data), _CONVINCING_RTCM2_BYTES)

    def unblock(self) -> list[Message]:
        """For when the stream pauses: the messages that wait behind a false start."""
        return self._accept(self._rtcm3.unblock(), 3)

    def flush(self) -> list[Message]:
        """For when the stream ends. The framer can then take a new one."""
        if frames := self._rtcm3.flush():
            return self._accept(frames, 3)
        if self.version == 3:
            return []
        # In a stream that held little else, even one short message is no accident.
        enough = 0 if self.skipped_bytes < 1024 else _CONVINCING_RTCM2_BYTES
        return self._confirm(self._rtcm2.flush(), enough)

    def _confirm(self, found: list[rtcm2.Message], enough: int) -> list[Message]:
        self._unconfirmed += found
        size = sum(message.size for message in self._unconfirmed)
        if self.version != 2 and size < enough:
            return []
        self._rtcm2_bytes += size
        return self._accept(self._unconfirmed, 2)

    def _accept(self, found: Iterable[Message], version: int) -> list[Message]:
        messages = list(found)
        if messages:
            self.version = version
            self.messages += len(messages)
            self._unconfirmed = []
            self._since_frame.clear()
        return messages


class MessageWriter:
    """One for each output, because RTCM 2's parity runs on from message to message."""

    def __init__(self) -> None:
        self._rtcm2 = rtcm2.Writer()

    def write(self, messages: Iterable[Message]) -> bytes:
        return b"".join(
            message.data if isinstance(message, rtcm3.Frame) else self._rtcm2.write(message)
            for message in messages
        )
