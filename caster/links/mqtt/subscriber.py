"""A multiplexer's side of MQTT: the fresh epochs of the stations that it carries."""

import re
import secrets
import time
from collections.abc import Callable, Iterable

from caster.air.directory import NAME_PATTERN
from caster.links.mqtt.freshness import StationFeed
from caster.links.mqtt.messages import (
    Echo,
    EpochMessage,
    Kind,
    Ping,
    Presence,
    split_topic,
    topic,
)
from caster.links.mqtt.session import Connector, Session

MAX_OUTBOX = 1024  # messages
MAX_FOLLOWED = 1024  # stations, when all are followed
PING_INTERVAL = 5.0  # seconds

_LEAST_PING_GAP = 0.2
_HEARD: tuple[Kind, ...] = ("packets", "status", "echo")


class Subscriber(Session):
    def __init__(self, connector: Connector, on_epoch: Callable[[str, EpochMessage], None]) -> None:
        self._identity = secrets.randbits(64)
        super().__init__(connector, self._identity, "mqtt", MAX_OUTBOX)
        self.feeds: dict[str, StationFeed] = {}
        self._follows_all = False
        self._on_epoch = on_epoch
        self._origin = time.monotonic()
        self._pinged: dict[str, float] = {}

    def follow(self, stations: Iterable[str] | None) -> None:
        """These from now on, or with None all. Those that were followed already have no gap."""
        self._follows_all = stations is None
        if stations is not None:
            self.feeds = {name: self.feeds.get(name) or StationFeed() for name in stations}
        self._pinged = {}
        names = ["+"] if self._follows_all else self.feeds
        self._topics = {topic(name, kind) for name in names for kind in _HEARD}
        self._work.set()

    def now(self) -> float:
        """The clock on which `feeds` reckon."""
        return time.monotonic() - self._origin

    def _on_tick(self, first: bool) -> None:
        for name, feed in self.feeds.items():
            # A slow round trip makes fresh epochs look stale, and only a better one mends that.
            hurried = first or feed.awaits_echo or feed.is_stale
            self._ping(name, 0 if hurried else PING_INTERVAL)

    def _ping(self, station: str, least_gap: float) -> None:
        now = self.now()
        if now - self._pinged.get(station, -least_gap) >= least_gap:
            self._pinged[station] = now
            self._send(topic(station, "ping"), Ping(self._identity, int(1000 * now)).pack())

    def _on_message(self, name: str, payload: bytes, retained: bool) -> None:
        station, kind = split_topic(name)
        if self._follows_all and station not in self.feeds:
            # The broker keeps the status of stations that are long gone.
            is_live = not retained and re.fullmatch(NAME_PATTERN, station)
            if is_live and len(self.feeds) < MAX_FOLLOWED:
                self.feeds[station] = StationFeed()
        feed, now = self.feeds.get(station), self.now()
        self.status.bytes += len(payload)
        if feed is None or not payload:
            return
        fresh: list[EpochMessage] = []
        if kind == "status":
            presence = Presence.unpack(payload)
            if feed.on_presence(presence, now) and not retained:
                self._ping(station, _LEAST_PING_GAP)
        elif kind == "echo":
            echo = Echo.unpack(payload)
            if echo.asker == self._identity:
                fresh = feed.on_echo(echo, now)
        elif not retained:
            fresh = feed.on_epoch(EpochMessage.unpack(payload), now)
            if feed.awaits_echo:
                self._ping(station, _LEAST_PING_GAP)
        for message in fresh:
            self._on_epoch(station, message)
