"""A connection to a broker that comes back by itself, and never makes its user wait."""

import asyncio
import logging
import re
import socket
import ssl
from abc import ABC, abstractmethod
from collections import deque
from contextlib import AsyncExitStack, suppress
from typing import Any

import aiomqtt
import structlog

from caster.errors import DataError
from caster.links import Backoff, LinkStatus
from caster.links.mqtt.broker import Broker

KEEPALIVE = 5  # seconds; the broker sends a last will after one and a half times this
TIMEOUT = 4.0  # seconds, for each answer of the broker
MAX_INBOX = 1024  # messages
TICK = 1.0  # seconds

# Each attempt blocks a thread of the pool that also looks up the bases' host names.
_PARALLEL_CONNECTS = 2
_FAREWELL_TIMEOUT = 0.5

_log = structlog.get_logger()
# The library logs every failed attempt; we log each new cause once.
_SILENT = logging.Logger("mqtt", logging.CRITICAL)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The library watches the socket a round later, even if it has been closed by then."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class _Inbox(asyncio.Queue[aiomqtt.Message]):
    """When full it drops the oldest message, where the library would drop the newest."""

    def put_nowait(self, item: aiomqtt.Message) -> None:
        if self.full():
            self.get_nowait()
        super().put_nowait(item)


class Connector:
    """What the sessions with one broker share."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._tls = ssl.create_default_context(cafile=broker.ca_file) if broker.tls else None
        self._turns = asyncio.Semaphore(_PARALLEL_CONNECTS)

    async def connect(
        self, stack: AsyncExitStack, identifier: str, will: aiomqtt.Will | None
    ) -> aiomqtt.Client:
        async with self._turns:
            client = _Client(
                *self.broker.address,
                username=self.broker.user or None,
                password=self.broker.password or None,
                identifier=identifier,
                will=will,
                tls_context=self._tls,
                keepalive=KEEPALIVE,
                timeout=TIMEOUT,
                queue_type=_Inbox,
                max_queued_incoming_messages=MAX_INBOX,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
                logger=_SILENT,
            )
            connecting = asyncio.ensure_future(stack.enter_async_context(client))
            try:
                return await asyncio.shield(connecting)
            except UnicodeError:
                raise aiomqtt.MqttError("the host name is not valid") from None
            except asyncio.CancelledError:
                # Cancelled half-way, the library would leave its socket open for ever.
                with suppress(aiomqtt.MqttError):
                    await connecting
                raise


class Session(ABC):
    def __init__(self, connector: Connector, identity: int, label: str, max_outbox: int) -> None:
        self.status = LinkStatus(str(connector.broker))
        self.bad_messages = 0
        self._connector = connector
        self._identifier = f"darc{identity:016x}"
        self._log = _log.bind(link=label, url=str(connector.broker))
        self._topics: set[str] = set()
        self._will: aiomqtt.Will | None = None
        self._outbox: deque[tuple[str, bytes, bool]] = deque(maxlen=max_outbox)
        self._work = asyncio.Event()

    @abstractmethod
    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """May raise a `DataError`, which is counted."""

    @abstractmethod
    def _on_tick(self, first: bool) -> None:
        """As soon as the subscriptions of a connection stand, and then every `TICK`."""

    def _send(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Nothing is kept for a later connection, and a full outbox loses its oldest message."""
        if not self.status.connected:
            return False
        self.status.dropped += len(self._outbox) == self._outbox.maxlen
        self._outbox.append((topic, payload, retain))
        self._work.set()
        return True

    async def run(self) -> None:
        """Until it is cancelled."""
        backoff = Backoff.quick()
        while True:
            try:
                async with AsyncExitStack() as stack:
                    client = await self._connector.connect(stack, self._identifier, self._will)
                    backoff.reset()
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                self._report(error)
            await asyncio.sleep(backoff.next())

    async def _serve(self, client: aiomqtt.Client) -> None:
        subscribed = await self._subscribe(client, set())
        self.status.state, self.status.error = "connected", None
        self.status.connections += 1
        self._log.info("connected to the broker")
        jobs = (self._read(client), self._write(client, subscribed), self._tick())
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self.status.state = "waiting"
            self._outbox.clear()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._say_farewell(client)

    async def _say_farewell(self, client: aiomqtt.Client) -> None:
        """The broker does not send the will of a client that leaves in good order."""
        if will := self._will:
            with suppress(aiomqtt.MqttError):
                await client.publish(
                    will.topic, will.payload, retain=True, timeout=_FAREWELL_TIMEOUT
                )

    async def _subscribe(self, client: aiomqtt.Client, subscribed: set[str]) -> set[str]:
        wanted = set(self._topics)
        if added := wanted - subscribed:
            await client.subscribe([(topic, 0) for topic in added])
        if removed := subscribed - wanted:
            await client.unsubscribe(list(removed))
        return wanted

    async def _read(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            try:
                self._on_message(message.topic.value, message.payload, message.retain)
            except DataError as error:
                self.bad_messages += 1
                # The first, and then ever more rarely.
                if self.bad_messages.bit_count() == 1:
                    self._log.warning(
                        "skipped a message", topic=message.topic.value, error=str(error)
                    )

    async def _write(self, client: aiomqtt.Client, subscribed: set[str]) -> None:
        # The library's time-outs can swallow a cancellation, so this loop also ends by itself.
        while self.status.connected:
            if subscribed != self._topics:
                subscribed = await self._subscribe(client, subscribed)
            elif self._outbox:
                topic, payload, retain = self._outbox.popleft()
                await client.publish(topic, payload, retain=retain)
                self.status.bytes += len(payload)
            else:
                self._work.clear()
                await self._work.wait()

    async def _tick(self) -> None:
        self._on_tick(first=True)
        while True:
            await asyncio.sleep(TICK)
            self._on_tick(first=False)

    def _report(self, error: aiomqtt.MqttError) -> None:
        cause = re.sub(r"^\[.*?\] ", "", str(error))  # the number before the words
        if isinstance(error, aiomqtt.exceptions.MqttConnectError):
            cause = f"the broker refused the login: {cause}"
        elif isinstance(error, aiomqtt.MqttCodeError) or error.__cause__:
            cause = "the connection to the broker was lost"
        if cause != self.status.error:
            self._log.warning("not connected to the broker", error=cause)
        self.status.state, self.status.error = "waiting", cause
