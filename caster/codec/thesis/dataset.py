"""The IDS and UDS of IR and AR, which begin anew for all satellites at once.

Tables 6 and 8 differ only in the widths of their fields, and so do tables 7 and 10.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from caster.bits import BitReader, BitWriter
from caster.codec.thesis import arithmetic, fields, satellite
from caster.codec.thesis.epoch import Signal, TableEpoch, Time
from caster.codec.thesis.method import as_many_as_fit
from caster.codec.thesis.parts import Label, to_packets
from caster.codec.thesis.satellite import Anchor, Widths


@dataclass(frozen=True, slots=True)
class DataSet:
    """What an update refers to: the IDS, or for IR the message before."""

    station: int
    health: int
    time: Time
    corrected: bool  # whether the IDS had a microsecond correction
    signals: Mapping[int, Signal]
    anchors: Mapping[int, Anchor]

    def epoch(self) -> TableEpoch:
        satellites = {key: anchor.readings for key, anchor in self.anchors.items()}
        z_count, microseconds = arithmetic.to_z_count(*self.time)
        return TableEpoch(
            self.station, self.health, z_count, microseconds, self.signals, satellites
        )


class Tables(NamedTuple):
    """How IR and AR differ."""

    widths: Widths
    age_bits: int  # the highest age is sent as 0
    expected: Callable[[Anchor, int], int]  # the L1 phase's change after so many half seconds

    def write_ids(
        self,
        label: Label,
        epoch: TableEpoch,
        motion: Callable[[int], tuple[int, int]],
        max_packet: int,
    ) -> tuple[list[bytes], DataSet]:
        """The packets for as many satellites as fit, and what they say."""
        anchors = {
            key: Anchor.closest(readings, motion(key), self.widths)
            for key, readings in epoch.satellites.items()
        }

        def data_set(chosen: list[int]) -> DataSet:
            time, signals = epoch.time, epoch.only(chosen).signals
            kept = {key: anchors[key] for key in chosen}
            return DataSet(epoch.station, epoch.health, time, time.correction != 0, signals, kept)

        packets, chosen = as_many_as_fit(
            list(anchors),
            lambda some: to_packets(label, self._ids_body(data_set(some)), max_packet),
        )
        return packets, data_set(list(chosen))

    def _ids_body(self, ids: DataSet) -> BitWriter:
        body = BitWriter()
        body.unsigned(ids.health, fields.HEALTH_BITS)
        fields.write_time(body, ids.time)
        fields.write_signals(body, ids.signals)
        body.unsigned(len(ids.anchors), fields.COUNT_BITS)
        for key, anchor in ids.anchors.items():
            fields.write_satellite(body, key, anchor.readings, ids.signals)
            satellite.write_anchor(body, anchor, self.widths)
        return body

    def read_ids(self, station: int, body: BitReader) -> DataSet:
        health = body.unsigned(fields.HEALTH_BITS)
        time, corrected = fields.read_time(body)
        signals = fields.read_signals(body)
        anchors: dict[int, Anchor] = {}
        for _ in range(body.unsigned(fields.COUNT_BITS)):
            key, present = fields.read_satellite(body, signals, anchors)
            anchors[key] = satellite.read_anchor(body, present, self.widths)
        fields.expect_end(body)
        return DataSet(station, health, time, corrected, signals, anchors)

    def write_uds(
        self, label: Label, old: DataSet, epoch: TableEpoch, max_packet: int
    ) -> tuple[bytes, DataSet] | None:
        """The packet for the satellites of `old`, and what it says; None if it takes an IDS."""
        time = epoch.time
        age = arithmetic.half_seconds_between(old.time.half_second, time.half_second)
        if not 0 < age <= 1 << self.age_bits or (time.correction and not old.corrected):
            return None
        updates = {}
        for key, anchor in old.anchors.items():
            expected = self.expected(anchor, age)
            update = satellite.plan_update(
                anchor.readings, epoch.satellites[key], expected, self.widths
            )
            if update is None:
                return None
            updates[key] = update
        body = BitWriter()
        body.flag(epoch.health != old.health)
        if epoch.health != old.health:
            body.unsigned(epoch.health, fields.HEALTH_BITS)
        body.unsigned(age % (1 << self.age_bits), self.age_bits)
        if old.corrected:
            fields.write_correction_update(body, old.time.correction, time.correction)
        signs = any(update.needs_signs for update in updates.values())
        body.flag(signs)
        for update in updates.values():
            satellite.write_update(body, update, self.widths, signs=signs)
        packets = to_packets(label, body, max_packet)
        return (packets[0], self._updated(old, epoch.health, time, updates)) if packets else None

    def read_uds(self, old: DataSet, body: BitReader) -> DataSet:
        health = body.unsigned(fields.HEALTH_BITS) if body.flag() else old.health
        age = body.unsigned(self.age_bits) or 1 << self.age_bits
        correction = old.time.correction
        if old.corrected:
            correction = fields.read_correction_update(body, correction)
        signs = body.flag()
        updates = {
            key: satellite.read_update(body, anchor.readings, self.widths, signs=signs)
            for key, anchor in old.anchors.items()
        }
        fields.expect_end(body)
        half_second = (old.time.half_second + age) % arithmetic.HALF_SECONDS_PER_HOUR
        return self._updated(old, health, Time(half_second, correction), updates)

    def _updated(
        self, old: DataSet, health: int, time: Time, updates: Mapping[int, satellite.Update]
    ) -> DataSet:
        age = arithmetic.half_seconds_between(old.time.half_second, time.half_second)
        anchors = {}
        for key, anchor in old.anchors.items():
            expected = self.expected(anchor, age)
            readings, change = satellite.apply_update(anchor.readings, updates[key], expected)
            anchors[key] = Anchor(readings, change, change - anchor.rate)
        return replace(old, health=health, time=time, anchors=anchors)
