"""Batches to iar2 payloads."""

from bisect import bisect_left
from collections import Counter
from math import ceil
from operator import attrgetter

from caster.codec.envelope import OVERHEAD, Format
from caster.codec.iar2.channels import LOCK, Header, Observed, slot
from caster.codec.iar2.dialects import Split, Splitter, satellite_name
from caster.codec.iar2.group import Chunk, Family, Group
from caster.codec.iar2.packing import ITEM_MARGIN, Parcel, pack
from caster.codec.iar2.payload import MAX_CHUNKS, Repair
from caster.codec.iar2.repair import Bridge, Repairs, bridge
from caster.codec.iar2.shapes import MAX_CHANNELS
from caster.codec.iar2.store import MAX_EPOCH_CHANNELS, SAFE_CHANNELS, weight_of
from caster.codec.iar2.syntax import MAX_TRACKS
from caster.codec.iar2.tracker import Tracker
from caster.codec.others import RecordEncoder, count_bits
from caster.codec.packer import Packer
from caster.codec.records import Kind, Record, varint, verbatim
from caster.codec.scheduler import IdsScheduler
from caster.codec.settings import CodecSettings
from caster.gnss.time import WEEK_MS
from caster.stream import Batch

# Measured channels in a group. Smaller groups make a flatter load; larger ones, fewer bits.
GROUP_CHANNELS = 74
MAX_FAMILIES = 64
FORGET_MS = 90_000
# Savings pay for epochs that grow, as after a restart; but not for ever, if a base turns to noise.
_MAX_CREDIT = 4096

# What an anchor and its first update take at most, as a rule: for a group, and for each channel.
_GROUP_BITS = 120
_CHANNEL_BITS = 24
# A bridge and its repair together cost about this share of a chunk with a whole anchor.
_BRIDGE_SHARE = 0.7


class _TooLargeError(Exception):
    """A single satellite does not fit into a packet."""


class Iar2Encoder:
    def __init__(self, settings: CodecSettings, packer: Packer, bits: Counter[str]) -> None:
        self._packer = packer
        self._bits = bits
        self._records = RecordEncoder(settings)
        self._scheduler = IdsScheduler[Group](settings.ids_interval, settings.stagger)
        self._repairs = Repairs()
        self._item_bits = 8 * (packer.least_room - ITEM_MARGIN)
        self._capacity = min(GROUP_CHANNELS, (self._item_bits - _GROUP_BITS) // _CHANNEL_BITS)
        self._splitter = Splitter(max_cells=self._capacity // 4)
        self._families: dict[Header, Family] = {}
        self._origin = 0  # the station's clock, in ms, at the batches' time 0
        self._period_ms = 0  # of the stamps that it was set by
        self._offsets: dict[object, int] = {}
        self._issued = 0
        self._credit = 0  # bytes that have been saved so far
        self._time = 0.0

    def encode(self, batch: Batch) -> list[tuple[Format, bytes]]:
        self._time = batch.time
        split, time = self._split(batch)
        try:
            chunks = self._chunks(split, time) if split.ranks else []
        except _TooLargeError:
            chunks, split = [], Split({}, {})
            self._families.clear()
        step = self._scheduler.step
        others = {
            index: self._records.encode(message, batch.time, step)
            for index, message in enumerate(batch.messages)
            if index not in split.ranks
        }
        refreshes = self._records.repeats.refreshes(batch.time, step)
        records = refreshes + _placed(others, split.ranks)
        repairs = [r for r in self._repairs.due(time) if r.value.bit_length() <= self._item_bits]
        parcels = pack([*chunks, *repairs], records, time % WEEK_MS, self._packer)
        self._credit = min(self._credit + batch.size, _MAX_CREDIT + batch.size)
        if (chunks and _size(parcels) > self._credit + _allowance(batch, refreshes)) or any(
            len(parcel.data) > self._packer.room(at) for at, parcel in enumerate(parcels)
        ):
            for chunk in chunks:
                if chunk.anchored:
                    self._drop_anchor(chunk.group)
            chunks, repairs = [], []
            records = refreshes + [
                others.get(at) or verbatim(m) for at, m in enumerate(batch.messages)
            ]
            parcels = pack([], records, 0, self._packer)
        self._credit = max(0, self._credit - _size(parcels))
        self._name_anchors(parcels, time)
        self._count(chunks, repairs, records, parcels)
        return [(parcel.format, parcel.data) for parcel in parcels]

    def anchor_ages(self) -> dict[str, float]:
        ages = {}
        for group, age in self._scheduler.ages(self._time).items():
            present = {satellite.id for satellite in group.family.satellites}
            for satellite_id in present & group.models.keys():
                if name := satellite_name(group.family.header.dialect, satellite_id):
                    ages[name] = age
        return ages

    def _split(self, batch: Batch) -> tuple[Split, int]:
        """Sets the station's clock by the first stamp, and again when the stamps jump."""
        time = self._origin + round(1000 * batch.time)
        split = self._splitter.split(batch.messages, time)
        if not split.satellites:
            return split, time
        # A stamp within the week tells more than one within the day.
        first = max(split.satellites, key=lambda header: header.dialect.period_ms)
        better = first.dialect.period_ms > self._period_ms
        self._period_ms = max(self._period_ms, first.dialect.period_ms)
        jump = first.offset_ms - self._offsets.get(first.dialect, 0 if better else first.offset_ms)
        if jump:
            self._origin += jump
            self._offsets.clear()
            self._forget(list(self._families))
            self._repairs = Repairs()
            time += jump
            split = self._splitter.split(batch.messages, time)
        self._offsets |= {h.dialect: h.offset_ms for h in reversed(split.satellites)}
        if sum(weight_of(own) for own in split.satellites.values()) > MAX_EPOCH_CHANNELS:
            return Split({}, {}), time
        return split, time

    def _forget(self, headers: list[Header]) -> None:
        for header in headers:
            for group in self._families.pop(header).groups.values():
                self._scheduler.forget(group)

    def _drop_anchor(self, group: Group) -> None:
        group.models, group.name = {}, None
        self._scheduler.forget(group)

    def _chunks(self, split: Split, time: int) -> list[Chunk]:
        members: dict[Group, list[Observed]] = {}
        for header, satellites in split.satellites.items():
            family = self._families.pop(header, None) or Family(header)
            self._families[header] = family
            self._admit(family, sorted(satellites, key=attrgetter("id")), time)
            for satellite in family.satellites:
                members.setdefault(family.groups[satellite.id], []).append(satellite)
        self._forget(list(self._families)[:-MAX_FAMILIES])
        due = set(self._scheduler.due(members, self._time))
        chunks = []
        for group, satellites in members.items():
            if self._issued - group.issued > SAFE_CHANNELS or time - group.anchored_at > FORGET_MS:
                self._drop_anchor(group)
            measured = group.observe(satellites, time)
            bridged = False
            if measured is not None and group not in due and _is_small(satellites):
                chunk = group.update(measured, time)
                left = self._scheduler.remaining(group, self._time)
                bridged = group.excess * (left - 1) > _BRIDGE_SHARE * group.anchor_bits
                if not bridged and chunk.value.bit_length() <= self._item_bits:
                    chunks.append(chunk)
                    continue
            chunks += self._renew(group, satellites, time, bridged=bridged)
        return chunks

    def _admit(self, family: Family, satellites: list[Observed], time: int) -> None:
        family.satellites = satellites
        newcomers = []
        for satellite in satellites:
            tracker = family.trackers.get(satellite.id)
            if tracker is None:
                tracker = family.trackers[satellite.id] = Tracker(
                    family.header.dialect, family.variant, family.variances
                )
                newcomers.append(satellite)
            tracker.history.add(time, satellite)
        if newcomers:
            for old in [
                i for i, t in family.trackers.items() if time - t.history.times[-1] > FORGET_MS
            ]:
                del family.trackers[old], family.groups[old]
            self._assign(family, newcomers)

    def _assign(self, family: Family, newcomers: list[Observed]) -> None:
        """Each goes to the lightest of as many groups as the header's satellites need."""
        loads: dict[Group, int] = {}
        for satellite in family.satellites:
            if group := family.groups.get(satellite.id):
                loads[group] = loads.get(group, 0) + _load(satellite)
        needed = ceil(sum(map(_load, family.satellites)) / self._capacity)
        loads |= {Group(family): 0 for _ in range(max(1, needed) - len(loads))}
        for satellite in sorted(newcomers, key=_load, reverse=True):
            group = family.groups[satellite.id] = min(loads, key=loads.__getitem__)
            loads[group] += _load(satellite)

    def _renew(
        self, group: Group, satellites: list[Observed], time: int, *, bridged: bool = False
    ) -> list[Chunk]:
        scheduler = self._scheduler
        if _is_small(satellites):
            lifetime_ms = (
                round(1000 * scheduler.step * scheduler.epochs) if scheduler.epochs > 1 else 0
            )
            chunk = group.renew(satellites, time, lifetime_ms, bridged=bridged)
            if chunk.value.bit_length() <= self._item_bits:
                if not bridged:
                    scheduler.renewed(group, self._time)
                return [chunk]
        self._drop_anchor(group)
        if len(satellites) < 2:
            raise _TooLargeError
        half, other = len(satellites) // 2, Group(group.family)
        group.family.groups |= {satellite.id: other for satellite in satellites[half:]}
        return self._renew(group, satellites[:half], time) + self._renew(
            other, satellites[half:], time
        )

    def _name_anchors(self, parcels: list[Parcel], time: int) -> None:
        for serial, parcel in enumerate(parcels, self._packer.serial):
            for index, (group, *_) in enumerate(parcel.anchored):
                former, group.name = group.name, serial * MAX_CHUNKS + index
                group.issued = self._issued
                self._issued += weight_of(group.anchor.tracks)
                if self._scheduler.epochs > 2:
                    value = bridge(group.name, group.models, former, group.former)
                    self._repairs.add(Bridge(group.name, time, value, whole=former is None))
                group.former = {}

    def _count(
        self,
        chunks: list[Chunk],
        repairs: list[Repair],
        records: list[Record],
        parcels: list[Parcel],
    ) -> None:
        bits = self._bits
        counted = bits.total()
        anchors = sum(chunk.group.own_bits for chunk in chunks if chunk.anchored)
        bits["anchors"] += anchors
        bits["residuals"] += sum(chunk.value.bit_length() for chunk in chunks) - anchors
        bits["repair"] += sum(repair.value.bit_length() for repair in repairs)
        count_bits(records, bits)
        bits["side information"] += 8 * sum(len(p.data) for p in parcels) + counted - bits.total()


def _load(satellite: Observed) -> int:
    return bisect_left(satellite.shape, slot(LOCK, 0))


def _is_small(satellites: list[Observed]) -> bool:
    return len(satellites) <= MAX_TRACKS and sum(len(s.shape) for s in satellites) <= MAX_CHANNELS


def _allowance(batch: Batch, refreshes: list[Record]) -> int:
    """Bytes by which a batch may grow: a first anchor can be a little larger than the messages."""
    return batch.size // 25 + OVERHEAD * len(batch.messages) + sum(len(r.body) for r in refreshes)


def _size(parcels: list[Parcel]) -> int:
    return sum(len(parcel.data) + OVERHEAD for parcel in parcels)


def _placed(records: dict[int, Record], ranks: dict[int, int]) -> list[Record]:
    """The records, each run of them after a mark of how far the coded messages had come."""
    placed, marked, place = [], 0, 0
    for index in sorted(records.keys() | ranks.keys()):
        if index in ranks:
            place = ranks[index] + 1
            continue
        if place != marked:
            placed.append(Record(Kind.PLACE, varint(marked := place)))
        placed.append(records[index])
    return placed
