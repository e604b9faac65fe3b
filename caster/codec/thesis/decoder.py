"""The packets of any of the thesis's methods to RTCM 2 messages."""

from collections.abc import Callable

from caster import rtcm2
from caster.codec.thesis.absolute import AbsoluteReader
from caster.codec.thesis.incremental import IncrementalReader
from caster.codec.thesis.interleaved import InterleavedReader
from caster.codec.thesis.method import Reader, ages
from caster.codec.thesis.parts import PART_SECONDS, Header, Joiner, is_fresh
from caster.codec.thesis.rearranged import RearrangedReader
from caster.codec.thesis.stripped import StrippedReader

# Section 5.1.2 lets stations share a channel. Beyond this many, the longest silent is forgotten.
MAX_STATIONS = 32

_READERS: dict[Header, Callable[[], Reader]] = {
    Header.IR_IDS: IncrementalReader,
    Header.IR_UDS: IncrementalReader,
    Header.AR_IDS: AbsoluteReader,
    Header.AR_UDS: AbsoluteReader,
    Header.IAR: InterleavedReader,
    Header.RM: RearrangedReader,
}


class ThesisDecoder:
    """Gives what a packet holds at once, so it needs no time-out."""

    def __init__(self) -> None:
        self._stripped = StrippedReader()
        self._joiner = Joiner()
        self._readers: dict[tuple[int, Callable[[], Reader]], Reader] = {}  # the latest used last
        self._last_epoch: tuple[int, int, int] | None = None
        self._last_epoch_arrived = self._now = 0.0

    def feed(self, data: bytes, now: float) -> list[rtcm2.Message]:
        """A `DataError` if the packet is malformed, or if all that it refers to is missing.

        `now` is the time of arrival in seconds.
        """
        self._now = now
        if data and data[0] == Header.STRIPPED:
            return self._stripped.read(data, now)
        whole = self._joiner.feed(data, now)
        if whole is None:
            return []
        label, body = whole
        epoch = self._reader(label.station, _READERS[label.header]).read(label, body, now)
        name = epoch.station, epoch.z_count, epoch.microseconds
        if name == self._last_epoch and is_fresh(self._last_epoch_arrived, now, PART_SECONDS):
            return []  # a duplicate
        self._last_epoch, self._last_epoch_arrived = name, now
        return epoch.messages()

    def anchor_ages(self) -> dict[str, float]:
        """Seconds since the IDS of each satellite arrived, for the station last heard."""
        reader = next(reversed(self._readers.values()), None)
        return ages(reader.anchor_times(), self._now) if reader else {}

    def _reader(self, station: int, kind: Callable[[], Reader]) -> Reader:
        reader = self._readers.pop((station, kind), None) or kind()
        self._readers[station, kind] = reader
        if len(self._readers) > MAX_STATIONS:
            del self._readers[next(iter(self._readers))]
        return reader
