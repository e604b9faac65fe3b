"""IAR (section 5.3): each satellite has its own IDS, and they take turns."""

from collections.abc import Mapping
from typing import NamedTuple

from caster.bits import BitReader, BitWriter
from caster.codec.scheduler import IdsScheduler
from caster.codec.settings import CodecSettings
from caster.codec.thesis import arithmetic, fields, satellite
from caster.codec.thesis.epoch import Readings, TableEpoch, Time
from caster.codec.thesis.method import (
    IDS_IDS,
    IDS_SECONDS,
    Coded,
    Splitter,
    as_many_as_fit,
    renewal_seconds,
    seconds_between,
)
from caster.codec.thesis.motion import Motion
from caster.codec.thesis.parts import Header, Label, is_fresh
from caster.codec.thesis.satellite import ABSOLUTE, Anchor, Update
from caster.darc import blocks_needed
from caster.errors import DataError

_IDS_ID_BITS = 6


class _Ids(NamedTuple):
    id: int
    time: Time
    anchor: Anchor
    at: float  # when it was sent, or when it arrived

    def expected(self, time: Time) -> int:
        age = arithmetic.half_seconds_between(self.time.half_second, time.half_second)
        return self.anchor.change_after(age)


class InterleavedWriter:
    def __init__(self, settings: CodecSettings) -> None:
        self._block_aligned = settings.block_aligned
        self._scheduler = IdsScheduler[int](renewal_seconds(settings), settings.stagger)
        self._splitter = Splitter(Header.IAR, settings.max_packet)
        self._motion = Motion()
        self._sent: dict[int, _Ids] = {}

    def write(self, epoch: TableEpoch, time: float) -> Coded:
        self._motion.observe(epoch)
        for key in self._sent.keys() - epoch.satellites.keys():
            self._scheduler.forget(key)
            del self._sent[key]
        due = self._scheduler.due(epoch.satellites, time)
        plan = {
            key: (None if key in due else self._update(key, epoch)) or self._ids(key, epoch, time)
            for key in epoch.satellites
        }
        # Where packets are too small for all, a newcomer waits until the others leave it room.
        packets, chosen = as_many_as_fit(
            sorted(plan, key=lambda key: (isinstance(plan[key], _Ids), key not in self._sent)),
            lambda some: self._splitter.packets(epoch, self._body(epoch.only(some), plan), time),
        )
        if self._block_aligned and len(packets) == 1 and len(chosen) == len(plan):
            packets = [self._fill_padding(packets[0], epoch, plan, time)]
        for key in chosen:
            if isinstance(ids := plan[key], _Ids):
                self._sent[key] = ids
                self._scheduler.renewed(key, time)
        return Coded(packets, chosen)

    def anchor_times(self) -> Mapping[int, float]:
        return {key: ids.at for key, ids in self._sent.items()}

    def _ids(self, key: int, epoch: TableEpoch, time: float) -> _Ids:
        anchor = Anchor.closest(epoch.satellites[key], self._motion.fitted(key), ABSOLUTE)
        return _Ids(epoch.time.half_second % IDS_IDS, epoch.time, anchor, time)

    def _update(self, key: int, epoch: TableEpoch) -> Update | None:
        """None if an IDS is needed, or is cheaper in the long run."""
        ids, readings = self._sent[key], epoch.satellites[key]
        if not 0 < seconds_between(ids.time, epoch.time) <= self._scheduler.interval:
            return None
        update = satellite.plan_update(
            ids.anchor.readings, readings, ids.expected(epoch.time), ABSOLUTE
        )
        if update is None:
            return None
        lasting = satellite.STATUS_BITS * sum(c.status is not None for c in update.changes.values())
        if lasting and self._scheduler.worth_renewing(lasting, _extra_bits(ids.anchor, update)):
            return None
        return update

    def _fill_padding(
        self, packet: bytes, epoch: TableEpoch, plan: dict[int, Update | _Ids], time: float
    ) -> bytes:
        """Turn the update with the oldest IDS into an IDS, if that takes no further block."""
        updated = [key for key, part in plan.items() if isinstance(part, Update)]
        if not updated:
            return packet
        key = min(updated, key=lambda key: self._sent[key].at)
        renewal = self._ids(key, epoch, time)
        fuller = self._splitter.whole(epoch, self._body(epoch, plan | {key: renewal}))
        if fuller is None or blocks_needed(len(fuller)) > blocks_needed(len(packet)):
            return packet
        plan[key] = renewal
        return fuller

    def _body(self, epoch: TableEpoch, plan: Mapping[int, Update | _Ids]) -> BitWriter:
        parts = {key: plan[key] for key in epoch.satellites}
        signs = any(isinstance(part, Update) and part.needs_signs for part in parts.values())
        body = BitWriter()
        body.unsigned(epoch.health, fields.HEALTH_BITS)
        fields.write_time(body, epoch.time)
        fields.write_signals(body, epoch.signals)
        body.flag(signs)
        body.unsigned(len(parts), fields.COUNT_BITS)
        for key, part in parts.items():
            fields.write_satellite(body, key, epoch.satellites[key], epoch.signals)
            body.unsigned(part.id if isinstance(part, _Ids) else self._sent[key].id, _IDS_ID_BITS)
            body.flag(isinstance(part, _Ids))
            if isinstance(part, _Ids):
                satellite.write_anchor(body, part.anchor, ABSOLUTE)
            else:
                satellite.write_update(body, part, ABSOLUTE, signs=signs)
        return body


def _extra_bits(anchor: Anchor, update: Update) -> int:
    whole, changes = BitWriter(), BitWriter()
    satellite.write_anchor(whole, anchor, ABSOLUTE)
    satellite.write_update(changes, update, ABSOLUTE, signs=False)
    return whole.length - changes.length


class InterleavedReader:
    def __init__(self) -> None:
        self._held: dict[int, _Ids] = {}

    def read(self, label: Label, body: BitReader, now: float) -> TableEpoch:
        health = body.unsigned(fields.HEALTH_BITS)
        time = fields.read_time(body)[0]
        signals = fields.read_signals(body)
        signs = body.flag()
        parts: dict[int, tuple[int, Anchor | Update]] = {}
        for _ in range(body.unsigned(fields.COUNT_BITS)):
            key, present = fields.read_satellite(body, signals, parts)
            number = body.unsigned(_IDS_ID_BITS)
            if body.flag():
                parts[key] = number, satellite.read_anchor(body, present, ABSOLUTE)
            else:
                parts[key] = number, satellite.read_update(body, present, ABSOLUTE, signs=signs)
        fields.expect_end(body)

        self._held = {k: ids for k, ids in self._held.items() if is_fresh(ids.at, now, IDS_SECONDS)}
        satellites: dict[int, Readings] = {}
        for key, (number, part) in parts.items():
            if isinstance(part, Anchor):
                self._held[key] = _Ids(number, time, part, now)
                satellites[key] = part.readings
            elif (ids := self._held.get(key)) and _serves(ids, number, part, time):
                old = ids.anchor.readings
                satellites[key], _ = satellite.apply_update(old, part, ids.expected(time))
        if parts and not satellites:
            raise DataError("the IDS of every satellite in this IAR packet is missing")
        return TableEpoch(label.station, health, *arithmetic.to_z_count(*time), signals, satellites)

    def anchor_times(self) -> Mapping[int, float]:
        return {key: ids.at for key, ids in self._held.items()}


def _serves(ids: _Ids, number: int, update: Update, time: Time) -> bool:
    return (
        ids.id == number
        and 0 < seconds_between(ids.time, time) <= IDS_SECONDS
        and update.changes.keys() <= ids.anchor.readings.keys()
    )
