"""What stands on both sides of a head end: bases on TCP, and a receiver of its channel."""

import asyncio
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

from caster import darc
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.directory import Directory, parse_page
from caster.codec.decoder import MessageDecoder
from caster.config import HeadEndConfig
from caster.service.headend import HeadEnd
from caster.sim import SimulatedBase
from caster.stream import MessageWriter
from tests.links.peers import START_MS
from tests.support import free_port

NEAREST_ID = 256  # the station id under which NEAREST gives a lone base: its address

_taken_ports = set()


def new_port():
    """Never the same twice, since one may be chosen long before it is opened."""
    while (port := free_port()) in _taken_ports:
        pass
    _taken_ports.add(port)
    return port


class Base:
    """A TCP server that sends an epoch every `interval`, unless `paused`."""

    def __init__(self, seed=1, *, satellites=6, interval=1.0, epochs=None, keep=lambda _: True):
        sim = SimulatedBase("msm4", seed, satellites=satellites)
        self._epochs = epochs or (sim.messages(START_MS + 1000 * n) for n in range(10**6))
        self._interval, self._keep = interval, keep
        self._writer = MessageWriter()
        self.paused = False
        self.sent = {}  # when each message was first written
        self.callers, self.calls = [], 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", new_port())
        self.url = f"tcpcli://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        self._server.close()
        self.hang_up()

    def station(self, name, **keys):
        return {"name": name, "source": self.url, **keys}

    def write(self, data):
        for caller in self.callers:
            if not caller.is_closing():
                caller.write(data)

    def hang_up(self):
        while self.callers:
            self.callers.pop().close()

    def observations(self, after=0.0, before=float("inf")):
        return [m for m, at in self.sent.items() if m.more is not None and after <= at < before]

    def _accept(self, _, writer):
        self.callers.append(writer)
        self.calls += 1

    async def _run(self):
        while True:
            await asyncio.sleep(self._interval)
            if self.callers and not self.paused:
                messages = list(filter(self._keep, next(self._epochs, ())))
                for message in messages:
                    self.sent.setdefault(message, time.monotonic())
                self.write(self._writer.write(messages))


class Air:
    """Decodes every station that the directory names."""

    def __init__(self, receiver=None, demodulate=bytes):
        self.directory = Directory()
        self.heard = defaultdict(dict)  # by station: when each message first came out
        self.bytes = 0
        self.longest_packet = 0
        self.closed = False
        self._receiver, self._demodulate = receiver or darc.Receiver(), demodulate
        self._decoders = defaultdict(MessageDecoder)

    @property
    def addresses(self):
        return {entry.name: address for address, entry in self.directory.entries.items()}

    def observations(self, name, after=0.0):
        return [m for m, at in self.heard[name].items() if m.more is not None and at >= after]

    def feed(self, data):
        now = time.monotonic()
        self.bytes += len(data)
        for packet in self._receiver.feed(self._demodulate(data)):
            self.longest_packet = max(self.longest_packet, len(packet.data))
            if packet.address == DIRECTORY_ADDRESS:
                for address in self.directory.take(parse_page(packet.data), now):
                    self._decoders.pop(address, None)
                continue
            messages = self._decoders[packet.address].feed(packet.data, now)
            if entry := self.directory.entries.get(packet.address):
                for message in messages:
                    self.heard[entry.name].setdefault(message, now)

    @asynccontextmanager
    async def tuned_to(self, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def listen():
            with suppress(OSError):
                while data := await reader.read(65_536):
                    self.feed(data)
            self.closed = True

        task = asyncio.create_task(listen())
        try:
            yield self
        finally:
            task.cancel()
            writer.close()


def outputs(port):
    return {"outputs": [f"tcpsvr://127.0.0.1:{port}"]}


@asynccontextmanager
async def on_air(*stations, state=None, darc=None, **sections):
    """A head end with a DARC channel, and a receiver. `settings` is the config as plain data."""
    port = new_port()
    settings = {"darc": outputs(port) | (darc or {}), "stations": list(stations), **sections}
    async with (
        HeadEnd(HeadEndConfig.parse(settings), state) as head_end,
        Air().tuned_to(port) as air,
    ):
        head_end.settings, head_end.port = settings, port
        yield head_end, air


def station(service, name):
    return next(each for each in service.status().stations if each.name == name)


def reasons(service, name):
    return " / ".join(station(service, name).reasons)


def missed(base, air, name, after=0.0, slack=2.0):
    """The observations that were sent from `after` until `slack` ago, and did not come out."""
    sent = base.observations(after, time.monotonic() - slack)
    assert sent
    return [message for message in sent if message not in air.heard[name]]


def invented(base, air, name):
    """The observations that came out, though the base did not send them."""
    assert air.observations(name)
    sent = {message.with_more(False) for message in base.observations()}
    return [message for message in air.observations(name) if message.with_more(False) not in sent]


async def eventually(condition, seconds=120):
    """Like `until`, for conditions that cost something or take a long virtual time."""
    async with asyncio.timeout(seconds):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return result
