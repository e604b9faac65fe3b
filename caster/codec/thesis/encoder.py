"""RTCM 2 messages to the packets of one of the thesis's methods."""

from collections.abc import Callable, Sequence

from caster import rtcm2
from caster.codec.settings import CodecSettings, Method
from caster.codec.thesis.absolute import AbsoluteWriter
from caster.codec.thesis.epoch import Offer, TableEpoch
from caster.codec.thesis.incremental import IncrementalWriter
from caster.codec.thesis.interleaved import InterleavedWriter
from caster.codec.thesis.method import IDS_IDS, NOTHING, Coded, Quarantine, Writer, ages
from caster.codec.thesis.rearranged import RearrangedWriter
from caster.codec.thesis.stripped import StrippedWriter
from caster.errors import UsageError

_WRITERS: dict[Method, Callable[[CodecSettings], Writer]] = {
    "rm": RearrangedWriter,
    "ir": IncrementalWriter,
    "ar": AbsoluteWriter,
    "iar": InterleavedWriter,
}


class ThesisEncoder:
    """Drops nothing: what the method's tables cannot hold is sent stripped."""

    def __init__(self, settings: CodecSettings) -> None:
        if settings.method != "stripped" and settings.method not in _WRITERS:
            raise UsageError(f"{settings.method} is not a method of the thesis")
        self._settings = settings
        self._stripped = StrippedWriter(settings.max_packet)
        self._station: int | None = None
        self._writer: Writer | None = None
        self._coded_epochs = Quarantine(IDS_IDS / 2)
        self._time = 0.0

    def encode(self, messages: Sequence[rtcm2.Message], time: float) -> list[bytes]:
        """The packets for one epoch, whose time by the stream's own clock is `time`."""
        self._time = time
        if self._settings.method == "stripped":
            return self._stripped.write(messages)
        offer = Offer(messages)
        coded = self._code(offer.epoch) if offer.epoch else NOTHING
        return self._stripped.write(offer.remainder(coded.satellites)) + coded.packets

    def anchor_ages(self) -> dict[str, float]:
        """Seconds since each satellite's IDS."""
        return ages(self._writer.anchor_times(), self._time) if self._writer else {}

    def _code(self, epoch: TableEpoch) -> Coded:
        exact_time = self._settings.method == "rm"
        if not (exact_time or epoch.on_grid):
            return NOTHING
        # An epoch that comes in two parts, or a second time, must not make two IDSes of one name.
        name = (epoch.z_count, epoch.microseconds) if exact_time else epoch.time.within_hour
        if self._coded_epochs.holds(name, self._time):
            return NOTHING
        self._coded_epochs.add(name, self._time)
        if self._writer is None or epoch.station != self._station:
            self._station = epoch.station
            self._writer = _WRITERS[self._settings.method](self._settings)
        return self._writer.write(epoch, self._time)
