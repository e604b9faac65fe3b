"""Groups a stream's messages into epochs, each as soon as it is complete."""

import re
from collections.abc import Iterable, Iterator, Sequence

import webencodings

from caster.errors import DataError
from caster.gnss.system import System
from caster.gnss.time import Stamp, wrap
from caster.stream.epoch import Epoch, Message
from caster.stream.framer import MessageFramer
from caster.stream.kinds import is_code_bias
from caster.stream.timeline import STAMP_SPREAD_MS, Timeline

# An epoch that nothing closes goes after this pause, in seconds...
PAUSE = 0.2
# ...and at this age while bytes keep coming, since a slow serial line takes a second for an epoch.
MAX_WAIT = 1.5
MAX_PART_MESSAGES = 128
MAX_PART_BYTES = 16_384
MAX_LEADING_JUNK = 1 << 20
_OPENING_SIZE, _SHOWN_OPENING = 1024, 48
_HEX_DUMP = re.compile(r"(?:(?:0x)?[0-9a-f]{2}[ ,]{0,2}){16}", re.IGNORECASE)


class EpochReader:
    """Passes on every message once, unchanged and in order."""

    def __init__(self) -> None:
        self.framer = MessageFramer()
        self._timeline = Timeline()
        self._messages: list[Message] = []
        self._size = 0
        self._observed: dict[tuple[System, int], Stamp] = {}
        self._corrected: dict[tuple[System, int], Stamp] = {}
        self._only_biases = True
        self._began: float | None = None
        self._active = 0.0

    @property
    def deadline(self) -> float | None:
        """When `poll` is next due, if anything waits."""
        return None if self._began is None else min(self._active + PAUSE, self._began + MAX_WAIT)

    def feed(self, data: bytes, now: float) -> list[Epoch]:
        messages = self.framer.feed(data)
        if data and self.framer.waiting:
            self._active = now
        return self.feed_messages(messages, now)

    def feed_messages(self, messages: Sequence[Message], now: float) -> list[Epoch]:
        """In place of `feed`, for a stream that has been framed already."""
        epochs = self._add(messages)
        if epochs:
            self._began = None
        if messages:
            self._active = now
        if self._began is None and (self._messages or self.framer.waiting):
            self._began = now
        return epochs

    def poll(self, now: float) -> list[Epoch]:
        deadline = self.deadline
        if deadline is None or now < deadline:
            return []
        return self._finish(self.framer.unblock())

    def flush(self) -> list[Epoch]:
        """For when the stream ends or its connection drops. Another may follow."""
        return self._finish(self.framer.flush())

    def _finish(self, messages: list[Message]) -> list[Epoch]:
        epochs = self._add(messages)
        if self._messages:
            epochs.append(self._cut())
        self._began = None
        return epochs

    def _add(self, messages: Sequence[Message]) -> list[Epoch]:
        epochs = []
        for message in messages:
            stamp, more = message.stamp, message.more
            if stamp is not None:
                clock = stamp.system, stamp.period_ms
                if more is not None:
                    if self._observed.get(clock, stamp) != stamp:
                        epochs.append(self._cut())
                    self._observed[clock] = stamp
                elif not self._observed and self._keeps_time(message):
                    ahead = wrap(stamp.ms - self._corrected.get(clock, stamp).ms, stamp.period_ms)
                    if ahead > 0 or ahead < -STAMP_SPREAD_MS:
                        epochs.append(self._cut())
                    self._corrected.setdefault(clock, stamp)
            self._messages.append(message)
            self._size += message.size
            full = len(self._messages) >= MAX_PART_MESSAGES or self._size >= MAX_PART_BYTES
            if more is False or full:
                epochs.append(self._cut())
        return epochs

    def _keeps_time(self, message: Message) -> bool:
        """Code biases may bear the hours-old time of their making, so they are the last resort."""
        if is_code_bias(message):
            return self._only_biases
        if self._only_biases:
            self._only_biases = False
            self._corrected = {}
            self._timeline.forget_corrections()
        return True

    def _cut(self) -> Epoch:
        if self._observed:
            self._timeline.place_observations(list(self._observed.values()))
        elif self._corrected:
            self._timeline.place_corrections(list(self._corrected.values()))
        epoch = Epoch(tuple(self._messages), self._timeline.time)
        self._messages, self._size = [], 0
        self._observed, self._corrected = {}, {}
        return epoch


def read_epochs(chunks: Iterable[bytes], reader: EpochReader | None = None) -> Iterator[Epoch]:
    """The epochs of a recording. Pass a reader to see its counts afterwards."""
    reader = reader or EpochReader()
    size, opening = 0, b""
    for chunk in chunks:
        opening += chunk[: _OPENING_SIZE - len(opening)]
        searched = max(0, MAX_LEADING_JUNK - size)
        size += len(chunk)
        yield from reader.feed(chunk[:searched], 0.0)
        if size > MAX_LEADING_JUNK and not reader.framer.messages:
            raise _no_message("the first megabyte", opening)
        yield from reader.feed(chunk[searched:], 0.0)
    yield from reader.flush()
    if not reader.framer.messages:
        raise _no_message(f"its {size} bytes", opening)


def _no_message(where: str, opening: bytes) -> DataError:
    complaint = f"no RTCM 2 or RTCM 3 message in {where}"
    text = webencodings.decode(opening, "utf-8")[0].strip()
    # A few odd characters are a terminal's colours, or letters of another encoding.
    odd = sum(c == "\ufffd" or not (c.isprintable() or c.isspace()) for c in text)
    if text and odd <= len(text) // 10:
        complaint += f": it is text, and begins {text[:_SHOWN_OPENING]!a}"
        if _HEX_DUMP.search(text):
            complaint += "; record the bytes themselves, or turn hex back into them with xxd -r -p"
    return DataError(complaint)
