"""What the writers and readers of the four table methods have in common."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import NamedTuple, Protocol

from caster.bits import BitReader, BitWriter
from caster.codec.settings import CodecSettings
from caster.codec.thesis.arithmetic import half_seconds_between
from caster.codec.thesis.epoch import TableEpoch, Time
from caster.codec.thesis.parts import MESSAGE_IDS, Header, Label, to_packets
from caster.gnss.system import Satellite, System
from caster.rtcm2.observations import prn_of

IDS_SECONDS = 25.0  # section 5.2.4: no update is applied to an older IDS
# The encoder stays this far inside that limit, since the delay on the way is not constant.
_MARGIN_SECONDS = 3.0
# An IDS is named after its half second, so that a new run cannot reuse the last one's names.
# Unlike 64, this many divide an hour; they come round after 30 s.
IDS_IDS = 60
# Over 30 s of epochs at 100 Hz; it is reached only if a stream's time stands still.
MAX_QUARANTINED = 4096


class Coded(NamedTuple):
    packets: list[bytes]
    satellites: Collection[int]  # the epoch's other satellites are left to be sent stripped


NOTHING = Coded([], ())


class Writer(Protocol):
    """One station's encoder. `time` is in seconds, and never decreases."""

    def write(self, epoch: TableEpoch, time: float) -> Coded: ...

    def anchor_times(self) -> Mapping[int, float]: ...


class Reader(Protocol):
    """One station's decoder. A message that cannot be decoded is a `DataError`."""

    def read(self, label: Label, body: BitReader, now: float) -> TableEpoch: ...

    def anchor_times(self) -> Mapping[int, float]: ...


def renewal_seconds(settings: CodecSettings) -> float:
    """The IDS interval of AR and IAR."""
    return min(settings.ids_interval, IDS_SECONDS - _MARGIN_SECONDS)


def seconds_between(earlier: Time, later: Time) -> float:
    return half_seconds_between(earlier.half_second, later.half_second) / 2


def ages(anchor_times: Mapping[int, float], now: float) -> dict[str, float]:
    """By the satellites' names."""
    return {str(Satellite(System.GPS, prn_of(key))): now - at for key, at in anchor_times.items()}


class Quarantine:
    """Names that a rover may still hold under their old meaning."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds - 0.01  # for rounding, when a name comes round right on time
        self._since: dict[Hashable, float] = {}

    def holds(self, name: Hashable, time: float) -> bool:
        while self._since and time - next(iter(self._since.values())) >= self._seconds:
            del self._since[next(iter(self._since))]
        return name in self._since

    def add(self, name: Hashable, time: float) -> None:
        self._since[name] = time
        if len(self._since) > MAX_QUARANTINED:
            del self._since[next(iter(self._since))]


def as_many_as_fit(satellites: list[int], pack: Callable[[list[int]], list[bytes]]) -> Coded:
    """The packets for the longest run of these satellites, from the first, that has any."""
    for count in range(len(satellites), 0, -1):
        if packets := pack(satellites[:count]):
            return Coded(packets, satellites[:count])
    return NOTHING


class Splitter:
    """Gives a split message of RM or IAR an id that no part still waiting at a rover can have."""

    def __init__(self, header: Header, max_packet: int) -> None:
        self._header = header
        self._max_packet = max_packet
        self._used = Quarantine(MESSAGE_IDS / 2)

    def whole(self, epoch: TableEpoch, body: BitWriter) -> bytes | None:
        """The one packet for this body, if one is enough."""
        packets = to_packets(Label(self._header, epoch.station, 0), body, self._max_packet)
        return packets[0] if len(packets) == 1 else None

    def packets(self, epoch: TableEpoch, body: BitWriter, time: float) -> list[bytes]:
        label = Label(self._header, epoch.station, epoch.time.half_second % MESSAGE_IDS)
        packets = to_packets(label, body, self._max_packet)
        if len(packets) > 1:
            if self._used.holds(label.id, time):
                return []
            self._used.add(label.id, time)
        return packets
