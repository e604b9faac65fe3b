"""Epochs to iar2 payloads."""

from collections import Counter
from collections.abc import Sequence

from caster.codec.envelope import OVERHEAD, Format
from caster.codec.enveloper import Enveloper
from caster.codec.iar2.encoder.filling import ITEM_MARGIN, FilledPayload, fill_payloads
from caster.codec.iar2.encoder.group import Chunk
from caster.codec.iar2.encoder.grouping import Grouper, max_cells
from caster.codec.iar2.encoder.repairs import Bridge, Repairs
from caster.codec.iar2.encoder.splitter import Split, Splitter
from caster.codec.iar2.format.bridge import bridge
from caster.codec.iar2.format.held_anchors import MAX_EPOCH_QUANTITIES, weight_of
from caster.codec.iar2.format.payload import MAX_CHUNKS, Repair
from caster.codec.iar2.format.quantities import Dialect
from caster.codec.others import RecordEncoder, count_bits
from caster.codec.records import Kind, Record, varint, verbatim
from caster.codec.settings import CodecSettings
from caster.gnss.time import WEEK_MS
from caster.stream import Epoch

# Bytes saved pay for epochs that grow, as after a restart; but only so many, should a base turn
# to noise.
MAX_CREDIT = 4096


class Iar2Encoder:
    """One for each run."""

    def __init__(
        self,
        settings: CodecSettings,
        enveloper: Enveloper,
        records: RecordEncoder,
        bits: Counter[str],
    ) -> None:
        self._enveloper = enveloper
        self._bits = bits
        self._item_bits = 8 * (enveloper.room(1) - ITEM_MARGIN)
        self._splitter = Splitter(max_cells(self._item_bits))
        self._grouper = Grouper(settings, self._item_bits)
        self._records = records
        self._repairs = Repairs()
        self._origin = 0  # the station's clock, in ms, at the epochs' time 0
        self._period_ms = 0  # of the stamps that it was set by
        self._offsets: dict[Dialect, int] = {}
        # In small packets even verbatim frames grow by more than 5 %, so there is no bound to keep.
        self._credit = MAX_CREDIT if enveloper.room(1) < 20 * OVERHEAD else 0

    def encode(self, epoch: Epoch, *, spare: bool) -> list[tuple[Format, bytes]]:
        split, time = self._split(epoch)
        chunks = (
            self._grouper.chunks(split.satellites, time, epoch.time, spare=spare)
            if split.ranks
            else []
        )
        ranks = split.ranks if chunks else {}
        step = self._grouper.scheduler.step
        others = {
            index: self._records.encode(message, epoch.time, step)
            for index, message in enumerate(epoch.messages)
            if index not in ranks
        }
        refreshes = self._records.repeats.refreshes(epoch.time, step, spare=spare)
        records = refreshes + _placed(others, ranks)
        repairs = [r for r in self._repairs.due(time) if r.value.bit_length() <= self._item_bits]
        payloads = fill_payloads([*chunks, *repairs], records, time % WEEK_MS, self._enveloper)
        budget = self._credit + _allowance(epoch, refreshes, self._enveloper.room(1))
        if _size(payloads) > budget or not self._fit(payloads):
            self._grouper.withdraw(chunks)
            chunks, repairs = [], []
            records = [others.get(at) or verbatim(m) for at, m in enumerate(epoch.messages)]
            records = refreshes + records
            payloads = fill_payloads([], records, 0, self._enveloper)
        self._credit = max(0, min(budget - _size(payloads), MAX_CREDIT))
        self._name_anchors(payloads, time)
        self._count(chunks, repairs, records, payloads)
        return [(filled.format, filled.data) for filled in payloads]

    def anchor_ages(self) -> dict[str, float]:
        return self._grouper.ages()

    def _split(self, epoch: Epoch) -> tuple[Split, int]:
        """Sets the station's clock by the first stamp, and again when the stamps jump."""
        time = self._origin + round(1000 * epoch.time)
        split = self._splitter.split(epoch.messages, time)
        if not split.satellites:
            return split, time
        # A stamp within the week tells more than one within the day.
        first = max(split.satellites, key=lambda header: header.dialect.period_ms)
        better = first.dialect.period_ms > self._period_ms
        self._period_ms = max(self._period_ms, first.dialect.period_ms)
        expected = self._offsets.get(first.dialect, 0 if better else first.offset_ms)
        if jump := first.offset_ms - expected:
            self._origin += jump
            self._offsets.clear()
            self._grouper.clear()
            self._repairs = Repairs()
            time += jump
            split = self._splitter.split(epoch.messages, time)
        self._offsets |= {header.dialect: header.offset_ms for header in reversed(split.satellites)}
        if sum(map(weight_of, split.satellites.values())) > MAX_EPOCH_QUANTITIES:
            return Split({}, {}), time
        return split, time

    def _fit(self, payloads: list[FilledPayload]) -> bool:
        return all(
            len(filled.data) <= self._enveloper.room(at) for at, filled in enumerate(payloads)
        )

    def _name_anchors(self, payloads: list[FilledPayload], time: int) -> None:
        for serial, filled in enumerate(payloads, self._enveloper.serial):
            for name, chunk in enumerate(filled.anchored, serial * MAX_CHUNKS):
                group = chunk.group
                former, group.name = group.name, name
                # A first anchor has no bridge, and one for an epoch or two is not worth repairing.
                if former is not None and self._grouper.scheduler.epochs > 2:
                    value = bridge(name, group.models, former, group.former)
                    self._repairs.add(Bridge(name, time, value))
                group.former = {}

    def _count(
        self,
        chunks: Sequence[Chunk],
        repairs: list[Repair],
        records: list[Record],
        payloads: list[FilledPayload],
    ) -> None:
        bits = self._bits
        counted = bits.total()
        anchors = sum([chunk.anchor_bits for chunk in chunks])
        bits["anchors"] += anchors
        bits["residuals"] += sum([chunk.bits for chunk in chunks]) - anchors
        bits["repair"] += sum([repair.value.bit_length() for repair in repairs])
        count_bits(records, bits)
        bits["side information"] += (
            8 * sum([len(p.data) for p in payloads]) + counted - bits.total()
        )


def _allowance(epoch: Epoch, refreshes: list[Record], room: int) -> int:
    """A little more than an epoch takes verbatim, because a first anchor can be that large."""
    grown = epoch.size * (room + OVERHEAD) * 41 // (room * 40) + OVERHEAD * len(epoch.messages)
    return grown + sum([len(record.body) for record in refreshes])


def _size(payloads: list[FilledPayload]) -> int:
    return sum([len(filled.data) + OVERHEAD for filled in payloads])


def _placed(records: dict[int, Record], ranks: dict[int, int]) -> list[Record]:
    """The records, each run of them after a mark of how far the coded messages had come."""
    placed, marked, place = [], 0, 0
    for index in range(max(records, default=-1) + 1):
        if index in ranks:
            place = ranks[index] + 1
            continue
        if place != marked:
            placed.append(Record(Kind.PLACE, varint(marked := place)))
        placed.append(records[index])
    return placed
