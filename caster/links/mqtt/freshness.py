"""Which of a station's messages from a broker may go on the air. The time is an argument.

A publisher stamps each epoch with its own clock, which may read anything. Its echo to our ping
was made after we sent the ping, so one round trip gives the earliest moment, on our clock, at
which any stamp can have been made. That bounds an epoch's age however the broker held it up.
"""

from collections import deque
from dataclasses import dataclass, field

from caster.links.mqtt.messages import Echo, EpochMessage, Presence

MAX_TRANSIT = 1.5  # seconds, of which the ping's way to the head end counts too
MAX_PUBLISHERS = 8  # of one name
MAX_WAITING_EPOCHS = 16  # for a publisher's first echo
TAKEOVER_SILENCE = 3.0  # seconds, or two and a half epochs if that is longer
RIVAL_MEMORY = 12.0  # seconds for which a second publisher is reported after it was last heard

_MAX_DRIFT = 1e-3  # between two clocks; NTP slews each by at most half of this
_MAX_EPOCH_GAP = 30.0


@dataclass(slots=True)
class _Publisher:
    heard: float
    host: str = "an unknown host"
    offset: float | None = None  # at least this, added to its clock, gives ours
    echoed: float = 0.0
    sequence: int = -1
    sent: float | None = None  # when its latest fresh epoch came
    gap: float = 0.0
    waiting: deque[EpochMessage] = field(default_factory=deque)

    def offset_at(self, now: float) -> float | None:
        return None if self.offset is None else self.offset - _MAX_DRIFT * (now - self.echoed)

    def is_sending(self, now: float) -> bool:
        return self.sent is not None and now - self.sent < max(TAKEOVER_SILENCE, 2.5 * self.gap)


class StationFeed:
    """Keeps to one publisher for as long as it sends, since two may be different bases."""

    def __init__(self) -> None:
        self.stale = 0
        self.lost = 0
        self.duplicates = 0
        self.is_stale = False  # of the latest epoch
        self.presence: Presence | None = None  # the latest of the publisher that is on the air
        self._publishers: dict[int, _Publisher] = {}
        self._chosen: _Publisher | None = None
        self._chosen_at = 0.0

    @property
    def awaits_echo(self) -> bool:
        latest = max(self._publishers.values(), key=lambda known: known.heard, default=None)
        return latest is not None and bool(latest.waiting)

    def is_sending(self, now: float) -> bool:
        return self._chosen is not None and self._chosen.is_sending(now)

    def rivals(self, now: float) -> list[str]:
        """The hosts that publish this name, if there is more than one."""
        chosen = self._chosen
        if chosen is None or chosen.sent is None:
            return []
        since = max(self._chosen_at, now - RIVAL_MEMORY)
        others = [
            other.host
            for other in self._publishers.values()
            if other is not chosen and other.sent is not None and other.sent > since
        ]
        return [chosen.host, *others] if others else []

    def on_presence(self, presence: Presence, now: float) -> bool:
        """Whether this is a publisher whose clock we have yet to learn."""
        publisher = self._heard(int(presence.publisher, 16), now)
        publisher.host = presence.host
        if not presence.online:
            publisher.sent = None
        if self._chosen is publisher or not self.is_sending(now):
            self.presence = presence
        return presence.online and publisher.offset is None

    def on_echo(self, echo: Echo, now: float) -> list[EpochMessage]:
        """An echo to one of our own pings. Gives the epochs that waited for it and are fresh."""
        publisher = self._heard(echo.publisher, now)
        least, most = (echo.asked_ms - echo.answered_ms) / 1000, now - echo.answered_ms / 1000
        known = publisher.offset_at(now)
        # What we knew is impossible now only if one of the machines was suspended.
        publisher.offset = least if known is None or known > most else max(known, least)
        publisher.echoed = now
        waiting, publisher.waiting = publisher.waiting, deque()
        return [fresh for message in waiting for fresh in self.on_epoch(message, now)]

    def on_epoch(self, message: EpochMessage, now: float) -> list[EpochMessage]:
        """The message, if it is to go on the air now."""
        publisher = self._heard(message.publisher, now)
        offset = publisher.offset_at(now)
        if offset is None:
            publisher.waiting.append(message)
            if len(publisher.waiting) > MAX_WAITING_EPOCHS:
                publisher.waiting.popleft()
                self.stale += 1
            return []
        if message.sequence <= publisher.sequence:
            self.duplicates += 1
            return []
        if publisher is self._chosen:
            self.lost += message.sequence - publisher.sequence - 1
        publisher.sequence = message.sequence
        # A stamp from the future means that our clock stood still, and proves nothing.
        self.is_stale = abs(now - (message.sent_ms / 1000 + offset)) > MAX_TRANSIT
        if self.is_stale:
            self.stale += 1
            return []
        return [message] if self._choose(publisher, now) else []

    def _choose(self, publisher: _Publisher, now: float) -> bool:
        if publisher.sent is not None:
            # An epoch may come as several messages, so short gaps must not hide the long ones.
            publisher.gap = min(max(now - publisher.sent, 0.9 * publisher.gap), _MAX_EPOCH_GAP)
        if not self.is_sending(now):
            self._chosen, self._chosen_at = publisher, now
        publisher.sent = now
        return publisher is self._chosen

    def _heard(self, identity: int, now: float) -> _Publisher:
        if identity not in self._publishers and len(self._publishers) >= MAX_PUBLISHERS:
            spare = (key for key, known in self._publishers.items() if known is not self._chosen)
            del self._publishers[min(spare, key=lambda key: self._publishers[key].heard)]
        publisher = self._publishers.setdefault(identity, _Publisher(now))
        publisher.heard = now
        return publisher
