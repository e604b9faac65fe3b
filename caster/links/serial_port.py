"""Serial ports, through serialx."""

import asyncio
import termios
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import serialx

from caster.links.link import LinkError, describe
from caster.links.peer import Peer
from caster.links.sockets import Connection
from caster.links.url import SerialUrl

MAX_LINE_LAG = 0.5  # seconds of earlier data that a write may wait behind
_LINE_BITS = 10  # a byte with its start and stop bits
_CLOSE_TIMEOUT = 1.0  # seconds


@asynccontextmanager
async def open_port(url: SerialUrl) -> AsyncIterator[Connection]:
    try:
        reader, writer = await serialx.open_serial_connection(
            str(url.device), baudrate=url.baud, rtscts=url.rtscts
        )
    except (OSError, termios.error, serialx.SerialException, ValueError) as error:
        cause = describe(error).removeprefix(f"{url.device}: ")
        raise LinkError(f"cannot open the serial port {url.device}: {cause}") from None
    try:
        yield Connection(reader, writer)
    finally:
        writer.transport.abort()
        # The port is locked until it is closed, and a reload may want it again at once.
        with suppress(OSError):
            async with asyncio.timeout(_CLOSE_TIMEOUT):
                await writer.wait_closed()


class SerialPeer(Peer):
    """Drops what the line has no time for.

    Driver and adapter hide seconds of data at a low speed, so the line's time is counted here.
    """

    def __init__(self, url: SerialUrl, port: Connection) -> None:
        super().__init__(str(url.device))
        self._transport = port.writer.transport
        self._byte_seconds = _LINE_BITS / url.baud
        self._free_at = 0.0

    def _has_room(self) -> bool:
        lag = self._free_at - time.monotonic()
        return lag <= MAX_LINE_LAG and not self._transport.get_write_buffer_size()

    def _send(self, data: bytes) -> None:
        self._free_at = max(time.monotonic(), self._free_at) + len(data) * self._byte_seconds
        try:
            self._transport.write(data)
        except (OSError, serialx.SerialException) as error:
            self.close(describe(error))
