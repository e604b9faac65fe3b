"""A recording put through the real encoder, to see what it costs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from caster.air import radio
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings, Method
from caster.darc import MAX_PAYLOAD, blocks_needed
from caster.stream import Epoch
from caster.transform.preparation import PreparationSettings, Preparer, Profile

# A longer gap, in steps of the recording, is time in which the base sent nothing.
_GAP_STEPS = 3


@dataclass(frozen=True)
class Recording:
    """A station's stream, with the settings that it is to be sent with."""

    name: str
    epochs: Sequence[Epoch]
    preparation: PreparationSettings = field(default_factory=PreparationSettings)
    codec: CodecSettings = field(default_factory=lambda: CodecSettings(run_id=0))
    priority: int = 0

    def using(self, method: Method, profile: Profile, interval: float | None = None) -> "Recording":
        preparation = replace(
            self.preparation, profile=profile, interval=interval or self.preparation.interval
        )
        limit = self.codec.max_satellites if method == "iar3" else None
        codec = replace(self.codec, method=method, max_satellites=limit)
        return replace(self, preparation=preparation, codec=codec)

    def prepared(self) -> Iterator[Epoch]:
        return filter(None, map(Preparer(self.preparation).apply, self.epochs))

    @cached_property
    def duration(self) -> float:
        """The seconds that it covers. Gaps do not count, or they would flatter every rate."""
        times = sorted({epoch.time for epoch in self.epochs})
        steps = [later - earlier for earlier, later in pairwise(times)]
        usual = median_low(steps) if steps else 1.0
        return usual + sum(step if step <= _GAP_STEPS * usual else usual for step in steps)


class Sent(NamedTuple):
    epoch: Epoch
    packets: list[bytes]


@dataclass(frozen=True)
class Trial:
    sent: list[Sent]
    duration: float
    bits: Counter[str]  # what they were spent on
    refusal: str | None = None  # why the method cannot carry this base

    @property
    def packets(self) -> Iterator[bytes]:
        return (packet for sent in self.sent for packet in sent.packets)

    @property
    def bit_rate(self) -> float:
        return 8 * sum(map(len, self.packets)) / self.duration

    @property
    def block_rate(self) -> float:
        """DARC blocks a second, with headers and padding."""
        return sum(blocks_needed(len(packet)) for packet in self.packets) / self.duration

    @property
    def radio_rate(self) -> float:
        """Bit/s with the framing for serial radios."""
        return 8 * sum(map(radio.frame_size, self.packets)) / self.duration


def encode(recording: Recording) -> Trial:
    encoder = EpochEncoder(recording.codec)
    sent = [
        Sent(epoch, [packet.data for packet in encoder.encode(epoch, epoch.time)])
        for epoch in recording.prepared()
    ]
    return Trial(sent, recording.duration, encoder.bits, encoder.refusal(ended=True))


def plain_rates(recording: Recording) -> tuple[float, float]:
    """Bit/s and blocks a second of the RTCM itself, each epoch in the fewest long messages."""
    sizes = [epoch.size for epoch in recording.epochs]
    blocks = 0
    for size in sizes:
        full, rest = divmod(size, MAX_PAYLOAD)
        blocks += full * blocks_needed(MAX_PAYLOAD) + (blocks_needed(rest) if rest else 0)
    return 8 * sum(sizes) / recording.duration, blocks / recording.duration
