"""AR (section 5.2): each update refers to the last IDS, which has all satellites."""

from collections.abc import Mapping

from caster.bits import BitReader
from caster.codec.settings import CodecSettings
from caster.codec.thesis.dataset import DataSet, Tables
from caster.codec.thesis.epoch import TableEpoch
from caster.codec.thesis.method import (
    IDS_IDS,
    IDS_SECONDS,
    NOTHING,
    Coded,
    Quarantine,
    renewal_seconds,
    seconds_between,
)
from caster.codec.thesis.motion import Motion
from caster.codec.thesis.parts import Header, Label, is_fresh
from caster.codec.thesis.satellite import ABSOLUTE, Anchor
from caster.errors import DataError

_TABLES = Tables(ABSOLUTE, 6, Anchor.change_after)


class AbsoluteWriter:
    def __init__(self, settings: CodecSettings) -> None:
        self._max_packet = settings.max_packet
        self._interval = renewal_seconds(settings)
        self._motion = Motion()
        self._used_ids = Quarantine(IDS_IDS / 2)
        self._ids: DataSet | None = None
        self._content: object = None
        self._ids_time = 0.0

    def write(self, epoch: TableEpoch, time: float) -> Coded:
        self._motion.observe(epoch)
        if (ids := self._ids) and epoch.content == self._content:
            age = max(seconds_between(ids.time, epoch.time), round(time - self._ids_time, 1))
            label = Label(Header.AR_UDS, epoch.station, ids.time.half_second % IDS_IDS)
            if age < self._interval and (
                update := _TABLES.write_uds(label, ids, epoch, self._max_packet)
            ):
                return Coded([update[0]], ids.anchors)
        label = Label(Header.AR_IDS, epoch.station, epoch.time.half_second % IDS_IDS)
        # An update does not say its time, so after the base's time has jumped, an id can recur.
        if self._used_ids.holds(label.id, time):
            return NOTHING
        self._used_ids.add(label.id, time)
        packets, self._ids = _TABLES.write_ids(label, epoch, self._motion.fitted, self._max_packet)
        self._content, self._ids_time = epoch.content, time
        return Coded(packets, self._ids.anchors)

    def anchor_times(self) -> Mapping[int, float]:
        return dict.fromkeys(self._ids.anchors if self._ids else (), self._ids_time)


class AbsoluteReader:
    def __init__(self) -> None:
        self._ids: DataSet | None = None
        self._id = self._earlier_id = -1
        self._arrived = 0.0

    def read(self, label: Label, body: BitReader, now: float) -> TableEpoch:
        if label.header is Header.AR_UDS:
            return self._follow(label.id, body, now).epoch()
        ids = _TABLES.read_ids(label.station, body)
        if ids != self._ids or not is_fresh(self._arrived, now, IDS_SECONDS):
            self._ids, self._earlier_id, self._id, self._arrived = ids, self._id, label.id, now
        return ids.epoch()

    def anchor_times(self) -> Mapping[int, float]:
        return dict.fromkeys(self._ids.anchors if self._ids else (), self._arrived)

    def _follow(self, number: int, body: BitReader, now: float) -> DataSet:
        if number not in (self._id, self._earlier_id):
            self._ids = None  # it has been replaced, and its id will come round again
        ids = self._ids
        if ids is None or number != self._id or not is_fresh(self._arrived, now, IDS_SECONDS):
            raise DataError("the IDS of this AR update is missing")
        new = _TABLES.read_uds(ids, body)
        if seconds_between(ids.time, new.time) > IDS_SECONDS:
            raise DataError(f"this AR update is more than {IDS_SECONDS:g} s from its IDS")
        return new
