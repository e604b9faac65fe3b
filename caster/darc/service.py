"""The service channel: tables that say who is transmitting, which services, and the time."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from caster.bits import BitWriter
from caster.darc.frames import LAYOUTS, FrameType
from caster.errors import UsageError

SERVICE_CHANNEL = 0x8
_TABLE_BYTES_PER_BLOCK = 19
MAX_LISTED_SERVICES = 150  # what the 16 blocks of a table hold
_UNIX_EPOCH_MJD = 40_587
_BAND_START_MHZ, _BAND_END_MHZ = 87.5, 108.0


class Table(IntEnum):
    CHANNEL_ORGANISATION = 0
    FREQUENCIES = 1
    TIME_AND_DATE = 5


@dataclass(frozen=True, slots=True)
class Network:
    """Who is transmitting. All zeros is what the transmitters in the recordings send."""

    extended_country: int = 0
    country: int = 0
    network: int = 0
    transmitter: int = 0
    name: str = ""
    frequencies_mhz: tuple[float, ...] = ()  # this transmitter's, then the alternatives

    def __post_init__(self) -> None:
        limits = {"extended_country": 255, "country": 15, "network": 15, "transmitter": 127}
        for name, limit in limits.items():
            if not 0 <= getattr(self, name) <= limit:
                raise UsageError(f"{name} is 0 to {limit}, not {getattr(self, name)}")
        if len(self.name) > 15 or not self.name.isascii():
            raise UsageError(f"a network's name has up to 15 ASCII characters, not {self.name!r}")
        in_band = all(_BAND_START_MHZ < mhz <= _BAND_END_MHZ for mhz in self.frequencies_mhz)
        if not in_band or len(self.frequencies_mhz) > 64:
            raise UsageError("a network has up to 64 frequencies, each 87.6 to 108.0 MHz")


def organisation_table(addresses: Iterable[int]) -> bytes:
    """Each service as available, and free of conditional access."""
    listed = sorted(addresses)[:MAX_LISTED_SERVICES]
    return b"".join((address << 2 | 1).to_bytes(2) for address in listed)


def frequency_table(network: Network, frame: FrameType) -> bytes:
    codes = [round(10 * (mhz - _BAND_START_MHZ)) for mhz in network.frequencies_mhz]
    return bytes([list(LAYOUTS).index(frame) << 6 | len(codes) - 1, *codes])


def time_table(network: Network, unix_seconds: float) -> bytes:
    """UTC with no local offset. It is not marked accurate, since it waits for a free block."""
    day, second = divmod(int(unix_seconds), 86_400)
    writer = BitWriter()
    writer.flag(False)
    writer.unsigned(second // 3600, 5)
    writer.unsigned(second // 60 % 60, 6)
    writer.unsigned(second % 60, 6)
    writer.unsigned(0, 6 + 8 + 1)  # local offset, accuracy, reserved
    writer.unsigned(_UNIX_EPOCH_MJD + day, 17)
    writer.unsigned(len(network.name), 4)
    writer.unsigned(0, 2)  # no position follows; reserved
    return writer.to_bytes() + network.name.encode()


def table_blocks(network: Network, table: Table, content: bytes, update: int = 0) -> list[bytes]:
    """The information bytes of a table's blocks. `update` counts the changes of its content."""
    opening = network.extended_country << 16 | network.transmitter << 9 | len(content)
    data = opening.to_bytes(3) + content
    size = _TABLE_BYTES_PER_BLOCK
    blocks = []
    for number, start in enumerate(range(0, len(data), size)):
        last = start + size >= len(data)
        header = SERVICE_CHANNEL | last << 5 | update % 4 << 6 | network.country << 8
        header |= table << 12 | network.network << 16 | number << 20
        blocks.append(header.to_bytes(3, "little") + data[start : start + size].ljust(size, b"\0"))
    return blocks


class ServiceChannel:
    """Goes through the tables once for each `renew`."""

    def __init__(self, network: Network, frame: FrameType) -> None:
        self._network = network
        self._frame = frame
        self._organisation = b""
        self._updates = 0
        self._waiting: list[bytes] = []
        self._time_is_due = False

    def renew(self, addresses: Iterable[int]) -> None:
        if self._waiting:
            return
        organisation = organisation_table(addresses)
        self._updates += organisation != self._organisation
        self._organisation = organisation
        network = self._network
        self._waiting = table_blocks(
            network, Table.CHANNEL_ORGANISATION, organisation, self._updates
        )
        if network.frequencies_mhz:
            frequencies = frequency_table(network, self._frame)
            self._waiting += table_blocks(network, Table.FREQUENCIES, frequencies)
        self._time_is_due = True

    def next_information(self, unix_seconds: float | None) -> bytes | None:
        if not self._waiting and self._time_is_due and unix_seconds is not None:
            self._time_is_due = False
            content = time_table(self._network, unix_seconds)
            self._waiting = table_blocks(self._network, Table.TIME_AND_DATE, content)
        return self._waiting.pop(0) if self._waiting else None
