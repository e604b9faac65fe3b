"""Serial ports, through serialx."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import serialx

from caster import host
from caster.links.link import LinkError, describe
from caster.links.peer import Peer
from caster.links.sockets import Connection
from caster.links.url import Role, SerialUrl

MAX_LINE_LAG = 0.5  # seconds of earlier data that a write may wait behind
_LINE_BITS = 10  # a byte with its start and stop bits
_CLOSE_TIMEOUT = 1.0  # seconds
_OPENING_ERRORS: tuple[type[Exception], ...] = (
    *host.PORT_ERRORS,
    serialx.SerialException,
    ValueError,
)


@asynccontextmanager
async def open_port(url: SerialUrl, role: Role = "source") -> AsyncIterator[Connection]:
    # We send a source nothing to pause, and the driver would take XON and XOFF out of its data.
    xonxoff = url.xonxoff and role == "output"
    try:
        reader, writer = await serialx.open_serial_connection(
            str(url.device),
            baudrate=url.baud,
            rtscts=url.rtscts,
            xonxoff=xonxoff,
            **host.port_settings(),
        )
    except _OPENING_ERRORS as error:
        cause = describe(error).removeprefix(f"{url.device}: ")
        raise LinkError(f"cannot open the serial port {url.device}: {cause}") from None
    try:
        if xonxoff:
            host.wait_for_xon(writer.get_extra_info("serial").fileno())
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
        self._serial: serialx.BaseSerial = port.writer.get_extra_info("serial")
        self._pty = host.pty_queue(self._serial.fileno())
        if self._pty:
            self.when_closed(self._pty.close)

    def is_behind(self, allowed: int) -> bool:
        if self.closed:
            return False
        queued = self._pty.unread(time.monotonic()) if self._pty else self._in_driver()
        return (
            max(queued, self._transport.get_write_buffer_size()) > allowed or not self._has_room()
        )

    def _has_room(self) -> bool:
        lag = self._free_at - time.monotonic()
        buffered = self._transport.get_write_buffer_size()
        if lag < -MAX_LINE_LAG and (buffered or self._in_driver()):
            return False  # flow control holds back what should long have left
        usual = MAX_LINE_LAG / self._byte_seconds if host.WRITES_LINGER else 0
        return lag <= MAX_LINE_LAG and buffered <= usual

    def _in_driver(self) -> int:
        if self._transport.is_closing():
            return 0
        try:
            return self._serial.num_unwritten_bytes()
        except (OSError, serialx.SerialException):  # unplugged, which the reader reports
            return 0

    def _send(self, data: bytes) -> None:
        now = time.monotonic()
        self._free_at = max(now, self._free_at) + len(data) * self._byte_seconds
        try:
            if self._pty:
                self._pty.write(self._transport.write, data, now)
            else:
                self._transport.write(data)
        except (OSError, serialx.SerialException) as error:
            self.close(describe(error))
