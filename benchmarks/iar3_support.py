"""What the benchmarks of iar3 have in common."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from caster.analysis.reception import Loss
from caster.analysis.trial import Recording, Sent
from caster.codec.decoder import MessageDecoder
from caster.codec.replay import replay
from caster.codec.settings import CodecSettings
from caster.stream import Message

SETTLED = 40.0  # s; figures leave out what comes before, while every anchor is new


class Setting(NamedTuple):
    label: str
    max_satellites: int | None = None
    ids_interval: float = 10.0
    interval: float | None = None

    def of(self, recording: Recording, run_id: int = 0) -> Recording:
        codec = CodecSettings(
            "iar3", self.ids_interval, run_id=run_id, max_satellites=self.max_satellites
        )
        preparation = replace(recording.preparation, interval=self.interval)
        return replace(recording, codec=codec, preparation=preparation)


DEFAULT = Setting("Default")
SIXTEEN_BASES = Setting("20 satellites, IDS 20 s", 20, 20.0)
NARROW = Setting("16 satellites, every 5 s, IDS 60 s", 16, 60.0, 5.0)


def heard(sent: Iterable[Sent], loss: Loss | None = None) -> list[tuple[float, bytes]]:
    survives = (loss or Loss()).survivor()
    return [(e.time, packet) for e, packets in sent for packet in packets if survives(e.time)]


def decoded(packets: Sequence[tuple[float, bytes]]) -> list[Message]:
    return [message for _, part in replay(MessageDecoder(), packets) for message in part]
