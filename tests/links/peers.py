"""The other ends of links, and ways to wait for them."""

import asyncio
import os
import socket
import tty
from contextlib import asynccontextmanager, suppress

from caster.links import Address, NtripListener, Source, parse_url
from caster.sim import SimulatedBase
from caster.stream import MessageFramer
from tests.support import free_port

PATIENCE = 60  # seconds; only a failing test waits that long
START_MS = 1_450_000_000_000


def epochs(count, format="msm4", seed=0, **options):
    base = SimulatedBase(format, seed, **options)
    return [base.messages(START_MS + 1000 * second) for second in range(count)]


def wire(messages):
    return b"".join(message.data for message in messages)


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return result


@asynccontextmanager
async def running(link):
    await link.bind()
    task = asyncio.create_task(link.run())
    try:
        yield link
    finally:
        while not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=5)
        with suppress(asyncio.CancelledError):
            task.result()


def listening(**options):
    return running(NtripListener(Address("127.0.0.1", free_port()), **options))


class Sink:
    """What a source delivers, framed as a head end would."""

    def __init__(self):
        self.data, self.messages, self.ends = b"", [], 0
        self._framer = MessageFramer()

    def take(self, data):
        self.data += data
        found = self._framer.feed(data)
        self.messages += found
        return bool(found)

    def end(self):
        self.ends += 1
        self.messages += self._framer.flush()


@asynccontextmanager
async def sourcing(url, **options):
    sink = Sink()
    source = Source(parse_url(url, "source"), sink.take, sink.end, label="test", **options)
    async with running(source):
        sink.status = source.status
        yield sink


class Caller:
    """A connection whose bytes are collected in the background."""

    def __init__(self, reader, writer):
        self.data, self.closed, self.writer = b"", False, writer
        self._task = asyncio.create_task(self._collect(reader))

    async def _collect(self, reader):
        with suppress(OSError):
            while data := await reader.read(65_536):
                self.data += data
        self.closed = True

    @property
    def messages(self):
        return MessageFramer().feed(self.data)

    def close(self):
        self._task.cancel()
        self.writer.close()


@asynccontextmanager
async def calling(port, request=b""):
    caller = Caller(*await asyncio.open_connection("127.0.0.1", port))
    caller.writer.write(request)
    try:
        yield caller
    finally:
        caller.close()


async def ask(port, request):
    async with calling(port, request) as caller:
        await until(lambda: caller.closed)
        return caller.data


def get(mount, *headers):
    return "\r\n".join([f"GET /{mount} HTTP/1.0", *headers, "", ""]).encode()


def deaf_client(port, request=b""):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    client.connect(("127.0.0.1", port))
    client.sendall(request)
    return client


@asynccontextmanager
async def serving(*answers, port=0, ssl=None):
    """Gives each caller the next answer, and stays open. Yields the port and the callers."""
    callers, answers = [], list(answers)

    def accept(reader, writer):
        callers.append(Caller(reader, writer))
        writer.write(answers.pop(0) if answers else b"")

    server = await asyncio.start_server(accept, "127.0.0.1", port, ssl=ssl)
    try:
        yield server.sockets[0].getsockname()[1], callers
    finally:
        server.close()
        for caller in callers:
            caller.close()


class Device:
    """The far end of a pty. As with a USB adapter, its name is gone while it is unplugged."""

    def __init__(self, path):
        self.path, self.data = path, b""
        self.plug()

    def plug(self):
        self._far, self.near = os.openpty()
        tty.setraw(self.near)
        os.set_blocking(self._far, False)
        self.path.symlink_to(os.ttyname(self.near))

    def unplug(self):
        self.path.unlink()
        os.close(self._far)
        os.close(self.near)

    def write(self, data):
        try:
            return os.write(self._far, data)
        except BlockingIOError:
            return 0

    def read(self):
        """Everything so far."""
        with suppress(BlockingIOError):
            while True:
                self.data += os.read(self._far, 65_536)
        return self.data

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()


@asynccontextmanager
async def process(*command, **options):
    options.setdefault("stderr", asyncio.subprocess.DEVNULL)
    child = await asyncio.create_subprocess_exec(*map(str, command), **options)
    try:
        yield child
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.communicate()
