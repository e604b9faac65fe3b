"""IR (section 5.1): each update refers to the message before it."""

from collections.abc import Mapping

from caster.bits import BitReader
from caster.codec.settings import CodecSettings
from caster.codec.thesis.dataset import DataSet, Tables
from caster.codec.thesis.epoch import TableEpoch
from caster.codec.thesis.method import Coded
from caster.codec.thesis.motion import Motion
from caster.codec.thesis.parts import Header, Label, is_fresh
from caster.codec.thesis.satellite import INCREMENTAL
from caster.errors import DataError

CHAIN_SECONDS = 5.0  # section 5.1.4: how long a decoder waits for the next message
# A new run cannot know the last one's ids, so it sends no update until those have run out.
_START_SECONDS = CHAIN_SECONDS + 1
_EPOCH_IDS = 16
_TABLES = Tables(INCREMENTAL, 2, lambda anchor, _: anchor.rate + anchor.acceleration)


class IncrementalWriter:
    def __init__(self, settings: CodecSettings) -> None:
        self._settings = settings
        self._motion = Motion()
        self._last: DataSet | None = None
        self._content: object = None
        self._id = 0
        self._started = self._ids_time = 0.0

    def write(self, epoch: TableEpoch, time: float) -> Coded:
        self._motion.observe(epoch)
        if self._last is None:
            # At one epoch a second, this goes on where the last run's ids ended.
            self._id, self._started = epoch.time.half_second // 2 % _EPOCH_IDS, time
        else:
            self._id = (self._id + 1) % _EPOCH_IDS
        max_packet = self._settings.max_packet
        if self._last is not None and self._may_update(epoch, time):
            label = Label(Header.IR_UDS, epoch.station, self._id)
            if update := _TABLES.write_uds(label, self._last, epoch, max_packet):
                packet, self._last = update
                return Coded([packet], self._last.anchors)
        label = Label(Header.IR_IDS, epoch.station, self._id)
        packets, self._last = _TABLES.write_ids(label, epoch, self._motion.latest, max_packet)
        self._content, self._ids_time = epoch.content, time
        return Coded(packets, self._last.anchors)

    def anchor_times(self) -> Mapping[int, float]:
        return dict.fromkeys(self._last.anchors if self._last else (), self._ids_time)

    def _may_update(self, epoch: TableEpoch, time: float) -> bool:
        due = round(time - self._ids_time, 1) >= self._settings.ids_interval
        starting = round(time - self._started, 1) < _START_SECONDS
        return not due and not starting and epoch.content == self._content


class IncrementalReader:
    def __init__(self) -> None:
        self._last: DataSet | None = None
        self._id = 0
        self._arrived = self._ids_time = 0.0

    def read(self, label: Label, body: BitReader, now: float) -> TableEpoch:
        if label.header is Header.IR_IDS:
            new, self._ids_time = _TABLES.read_ids(label.station, body), now
        else:
            new = self._follow(label.id, body, now)
        self._last, self._id, self._arrived = new, label.id, now
        return new.epoch()

    def anchor_times(self) -> Mapping[int, float]:
        return dict.fromkeys(self._last.anchors if self._last else (), self._ids_time)

    def _follow(self, number: int, body: BitReader, now: float) -> DataSet:
        if self._last and number == self._id:
            raise DataError("this IR update has the id of the message before it")
        # Once broken, the chain stays so: the ids come round again.
        last, self._last = self._last, None
        follows = number == (self._id + 1) % _EPOCH_IDS
        if last is None or not follows or not is_fresh(self._arrived, now, CHAIN_SECONDS):
            raise DataError("the message before this IR update is missing")
        return _TABLES.read_uds(last, body)
