"""A frequency, with what is heard on it: our transmitter, a neighbour, a forger, or noise."""

import random
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from benchmarks.soak_ends import Fan
from caster import darc
from caster.air import radio
from caster.links.sockets import Connection
from caster.links.url import LOOPBACK, Address
from tests.service.harness import new_port

_RECORDED_BYTES = 20_000
_CAPTURE_CHANCE = 0.02  # for each block, that the other FM transmitter becomes the stronger


class Frequency:
    """Its units are DARC blocks or a radio's frames."""

    def __init__(self, kind: str, chance: random.Random) -> None:
        self.kind = kind
        self.fan = Fan()
        self.ours, self.theirs = (Address(LOOPBACK, new_port()) for _ in range(2))
        self.loss = 0.0
        self.fades = 0
        self.contested = False
        self._chance = chance
        self._captured = False
        self._recording: deque[bytes] = deque(maxlen=_RECORDED_BYTES // darc.BLOCK_BYTES)
        self.recorded = b""  # what the forger plays

    async def hear_ours(self, connection: Connection) -> None:
        async for units in self._units(connection):
            self._recording += units
            if not (self.fades or (self.contested and self._captured)):
                self._send(units)

    async def hear_theirs(self, connection: Connection) -> None:
        async for units in self._units(connection):
            if self.kind == "darc":
                self._captured ^= self._chance.random() < _CAPTURE_CHANCE * len(units)
            if self.contested and (self._captured or self.fades or self.kind == "radio"):
                self._send(units)

    def record(self) -> None:
        self.recorded = b"".join(self._recording)

    def forgeries(self) -> Iterator[bytes]:
        """Recorded packets, as they were or changed, in the link's own framing."""
        chance, transmitter = self._chance, darc.Transmitter()
        link = darc.Receiver() if self.kind == "darc" else radio.RadioReceiver()
        packets = link.feed(self.recorded)
        for packet in packets:
            address, data = packet.address, bytearray(packet.data)
            match chance.randrange(4):
                case 0:
                    data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
                case 1:
                    address = chance.choice(packets).address
                case 2:
                    data[1:] = chance.randbytes(len(data) - 1)
            forged = darc.LongMessage(address, bytes(data))
            if self.kind == "radio":
                yield radio.frame(forged)
            else:
                transmitter.send(forged)
                while transmitter.backlog:
                    yield transmitter.next_block()

    async def _units(self, connection: Connection):
        rest = b""
        with suppress(OSError):
            while data := await connection.reader.read(65_536):
                rest += data
                if self.kind == "darc":
                    size = darc.BLOCK_BYTES
                    units = [rest[at - size : at] for at in range(size, len(rest) + 1, size)]
                else:
                    units = [frame + b"\0" for frame in rest.split(b"\0")[:-1]]
                rest = rest[sum(map(len, units)) :]
                yield units

    def _send(self, units: list[bytes]) -> None:
        # A packet takes several blocks.
        loss, chance = self.loss / 4 if self.kind == "darc" else self.loss, self._chance
        self.fan.send(
            b"".join(self._ruined(unit) if chance.random() < loss else unit for unit in units)
        )

    def _ruined(self, unit: bytes) -> bytes:
        at = self._chance.randrange(len(unit))
        return unit[:at] + self._chance.randbytes(len(unit) - at)
