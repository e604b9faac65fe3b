"""A head end's side of MQTT. Each station has its own connection, and so its own last will."""

import secrets
import socket
import time
from collections.abc import Callable, Sequence

import aiomqtt

from caster.gnss.geodesy import Ecef
from caster.links.mqtt.freshness import MAX_PUBLISHERS, RIVAL_MEMORY
from caster.links.mqtt.messages import Echo, EpochMessage, Ping, Presence, split_topic, topic
from caster.links.mqtt.session import Connector, Session

MAX_OUTBOX = 64  # messages
PRESENCE_INTERVAL = 5.0  # seconds

Health = Callable[[], tuple[str, list[str]]]  # a station's state, and the reasons for it


class Publisher(Session):
    def __init__(self, connector: Connector, station: str, health: Health) -> None:
        self._identity = secrets.randbits(64)
        super().__init__(connector, self._identity, station, MAX_OUTBOX)
        self._station = station
        self._health = health
        self._origin = time.monotonic()
        self._sequence = 0
        self._announced, self._state = 0.0, ""
        self._rivals: dict[str, tuple[str, float]] = {}  # by publisher: host, and when it was heard
        self._offline = Presence(
            station=station,
            publisher=f"{self._identity:016x}",
            host=socket.gethostname(),
            online=False,
        )
        self._topics = {topic(station, "ping"), topic(station, "status")}
        self._will = aiomqtt.Will(topic(station, "status"), self._offline.pack(), 1, retain=True)

    def publish(
        self, packets: Sequence[bytes], priority: int, address: int | None, position: Ecef | None
    ) -> bool:
        """False if the epoch is dropped, because there is no connection."""
        if self._state != "ok":
            self._on_tick(first=False)
        self._sequence += 1
        message = EpochMessage(
            self._identity,
            self._sequence,
            self._clock_ms(),
            priority,
            address,
            position,
            tuple(packets),
        )
        return self._send(topic(self._station, "packets"), message.pack())

    def rivals(self) -> list[str]:
        """The hosts of other head ends that publish this name."""
        since = time.monotonic() - RIVAL_MEMORY
        self._rivals = {key: heard for key, heard in self._rivals.items() if heard[1] > since}
        return [host for host, _ in self._rivals.values()]

    def _clock_ms(self) -> int:
        return int(1000 * (time.monotonic() - self._origin))

    def _on_tick(self, first: bool) -> None:
        due = time.monotonic() - self._announced >= PRESENCE_INTERVAL
        if first or due or self._health()[0] != self._state:
            self._announce()

    def _announce(self) -> None:
        self._state, reasons = self._health()
        online = self._offline.model_copy(
            update={"online": True, "state": self._state, "reasons": reasons}
        )
        self._send(topic(self._station, "status"), online.pack(), retain=True)
        self._announced = time.monotonic()

    def _on_message(self, name: str, payload: bytes, retained: bool) -> None:
        # What the broker kept may be from a head end that is long gone.
        if retained or not payload:
            return
        if split_topic(name)[1] == "ping":
            ping = Ping.unpack(payload)
            echo = Echo(ping.asker, ping.asked_ms, self._identity, self._clock_ms())
            self._send(topic(self._station, "echo"), echo.pack())
        else:
            self._on_presence(Presence.unpack(payload))

    def _on_presence(self, presence: Presence) -> None:
        if not presence.online:
            # A last will, of another run or of our own last connection, has replaced our status.
            self._rivals.pop(presence.publisher, None)
            self._announce()
        elif presence.publisher != self._offline.publisher:
            if presence.publisher not in self._rivals:
                if len(self.rivals()) >= MAX_PUBLISHERS:
                    return
                self._log.warning("another head end publishes this name", host=presence.host)
                self._announce()
            self._rivals[presence.publisher] = presence.host, time.monotonic()
