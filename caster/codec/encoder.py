"""Batches to packets, by any method."""

from collections import Counter

from caster.codec.envelope import Format
from caster.codec.others import RecordEncoder, count_bits
from caster.codec.packer import Packer
from caster.codec.packet import Packet
from caster.codec.records import verbatim
from caster.codec.settings import CodecSettings
from caster.stream import Batch


class BatchEncoder:
    """One for each station, and each link whose settings differ."""

    def __init__(self, settings: CodecSettings) -> None:
        self.settings = settings
        self.bits: Counter[str] = Counter()  # where the bits of all packets so far went
        self._packer = Packer(settings)
        self._records = RecordEncoder(settings)
        self._epoch = 0

    def encode(self, batch: Batch, now: float) -> list[Packet]:
        """All of a batch's packets, at once. Anchors are scheduled by the batch's own time."""
        self._packer.begin(batch.time)
        counted = self.bits.total()
        if self.settings.method == "iar2":
            records = [self._records.encode(m, batch.time, 1.0) for m in batch.messages]
            count_bits(records, self.bits)
            packets = self._packer.wrap([(Format.IAR2, p) for p in self._packer.fragments(records)])
        else:
            packets = self._verbatim(batch)
        self.bits["headers and checks"] += 8 * sum(map(len, packets)) + counted - self.bits.total()
        epoch = self._epoch
        self._epoch += bool(packets)
        return [Packet(data, epoch, at == len(packets)) for at, data in enumerate(packets, start=1)]

    def anchor_ages(self) -> dict[str, float]:
        """Seconds from each satellite's anchor to the latest epoch, by names such as "G05"."""
        return {}

    def _verbatim(self, batch: Batch) -> list[bytes]:
        records = [verbatim(message) for message in batch.messages]
        count_bits(records, self.bits)
        return self._packer.wrap([(Format.VERBATIM, p) for p in self._packer.fragments(records)])
