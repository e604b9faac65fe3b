"""The decoder for one address of one channel."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict

import structlog

from caster.air.directory import Entry
from caster.codec.decoder import MessageDecoder
from caster.links.mount import StationMessages
from caster.service.meters import Meter
from caster.service.supervision import Alarm
from caster.stream import Message
from caster.stream.reader import MAX_PART_MESSAGES

# Damage can make a packet look unknown, but not so often in the same way within so many seconds.
_UNKNOWN_PACKETS = 3
_UNKNOWN_SPAN = 60.0

_log = structlog.get_logger()


class Tuner:
    """Gives `on_messages` whole epochs. It decodes before the directory has named its station."""

    def __init__(self, address: int, now: float) -> None:
        self.entry: Entry | None = None
        self.on_messages: Callable[[Tuner, Sequence[Message], float], None] = lambda *_: None
        self.station_messages = StationMessages()
        self.began = now
        self.heard: float | None = None
        self.bytes, self.packets, self.missed = Meter(now), Meter(now), Meter(now)
        self._address = address
        self._decoder = MessageDecoder()
        self._alarm = Alarm(lambda: self._decoder.deadline, self._poll, address=address)
        self._open_epoch: list[Message] = []
        self._unknown: deque[tuple[bytes, float]] = deque(maxlen=4 * _UNKNOWN_PACKETS)

    @property
    def counts(self) -> Counter[str]:
        return Counter(asdict(self._decoder.counts) | {"bytes": self.bytes.total})

    def anchor_ages(self) -> dict[str, float]:
        return self._decoder.anchor_ages()

    def needs_upgrade(self, now: float) -> bool:
        formats = Counter(first for first, when in self._unknown if now - when < _UNKNOWN_SPAN)
        return max(formats.values(), default=0) >= _UNKNOWN_PACKETS

    def feed(self, data: bytes, now: float) -> None:
        counts = self._decoder.counts
        lost, unknown = counts.lost, counts.unknown_format
        self.heard = now
        self._pass_on(lambda: self._decoder.feed(data, now), now)
        self.bytes.add(len(data), now)
        self.packets.add(1, now)
        self.missed.add(max(0, counts.lost - lost), now)
        if counts.unknown_format > unknown:
            self._unknown.append((data[:1], now))
        self._alarm.update()

    def close(self) -> None:
        self._alarm.stop()

    def _poll(self, now: float) -> None:
        self._pass_on(lambda: self._decoder.poll(now), now)

    def _pass_on(self, decode: Callable[[], list[Message]], now: float) -> None:
        try:
            messages = self._whole_epochs(decode())
            if messages:
                self.station_messages.add(messages)
                self.on_messages(self, messages, now)
        except Exception:
            # Whatever is on the air, the other stations go on.
            _log.exception("internal fault; starting the decoder again", address=self._address)
            self._decoder, self._open_epoch = MessageDecoder(), []

    def _whole_epochs(self, decoded: list[Message]) -> list[Message]:
        """Holds back an epoch of which the decoder expects more, as outputs drop whole writes."""
        messages, self._open_epoch = self._open_epoch + decoded, []
        if self._decoder.deadline is None or len(messages) > MAX_PART_MESSAGES:
            return messages
        end = len(messages)
        for index in reversed(range(end)):
            if messages[index].more is False:
                break
            if messages[index].more:
                end = index
        self._open_epoch = messages[end:]
        return messages[:end]
