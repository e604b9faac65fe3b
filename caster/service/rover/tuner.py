"""One address of one input, with what a station's status and its clients need to know of it."""

from collections import Counter
from collections.abc import Callable, Sequence

from caster.air import tuner
from caster.service.meters import Meter
from caster.stream import Message
from caster.stream.station import StationMessages


class Tuner(tuner.Tuner):
    def __init__(self, address: int, now: float, *, shared: bool) -> None:
        super().__init__(address, now, shared=shared)
        self.on_messages: Callable[[Tuner, Sequence[Message], float], None] = lambda *_: None
        self.station_messages = StationMessages()
        self.bytes, self.packets, self.missed = Meter(now), Meter(now), Meter(now)

    @property
    def counts(self) -> Counter[str]:
        return super().counts + Counter(bytes=self.bytes.total)

    def feed(self, data: bytes, now: float) -> list[Message]:
        lost = self._decoder.counts.lost
        messages = super().feed(data, now)
        self.bytes.add(len(data), now)
        self.packets.add(1, now)
        self.missed.add(max(0, self._decoder.counts.lost - lost), now)
        return messages
