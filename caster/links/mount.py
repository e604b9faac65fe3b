"""One station's RTCM, handed to any number of peers."""

import time
from collections.abc import Callable, Sequence

from caster.gnss.geodesy import Geodetic, to_geodetic
from caster.gnss.system import System
from caster.links.peer import Peer
from caster.ntrip.sourcetable import StreamRecord
from caster.stream import Message, MessageWriter
from caster.stream.kinds import station_key
from caster.stream.station import StationMessages
from caster.stream.summary import StreamSummary

_SYSTEM_NAMES = {
    System.GPS: "GPS",
    System.GLONASS: "GLO",
    System.GALILEO: "GAL",
    System.BEIDOU: "BDS",
    System.QZSS: "QZS",
    System.SBAS: "SBAS",
    System.NAVIC: "IRS",
}
_OUTAGE = 35.0  # seconds; longer than any base pauses

Subscriber = Callable[[Sequence[Message]], None]


def is_epoch(messages: Sequence[Message]) -> bool:
    return any(m.stamp is not None and station_key(m) is None for m in messages)


class Tap:
    """Writes whole epochs to one peer. Station messages in a dropped one go with the next."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer
        self._writer = MessageWriter()
        self._owed: StationMessages | None = None

    def send(self, messages: Sequence[Message]) -> None:
        if not messages:
            return
        if self._owed:
            messages = [*self._owed.latest(), *messages]
        if self._peer.write_messages(lambda: [self._writer.write([m]) for m in messages]):
            self.forget()
        else:
            self._owed = StationMessages()
            self._owed.add(messages)

    def forget(self) -> None:
        """For when the peer goes over to another station."""
        self._owed = None


class Mount:
    def __init__(self, name: str) -> None:
        self.name = name
        self.listed = True  # whether the sourcetable has it, and new clients are taken
        self.place: Geodetic | None = None  # for the sourcetable, until the stream tells
        self.subscribers: dict[Peer, Subscriber] = {}
        self.forget()

    def forget(self) -> None:
        """For when another base has taken the name. Clients stay."""
        self.summary = StreamSummary()
        self._kept = StationMessages()
        self._latest: float | None = None
        self._seconds = 0.0  # for which the stream has run, without its outages

    def publish(self, messages: Sequence[Message]) -> None:
        """A whole epoch, or messages from between two."""
        now = time.monotonic()
        if self._latest is not None and now - self._latest < _OUTAGE:
            self._seconds += now - self._latest
        self._latest = now
        self.summary.add(messages, now)
        self._kept.add(messages, now)
        for subscriber in list(self.subscribers.values()):
            subscriber(messages)

    def station_messages(self) -> list[Message]:
        return self._kept.latest()

    def introduced(self, epoch: Sequence[Message]) -> list[Message]:
        """A client's first epoch, behind the station messages that it lacks.

        The client had them with our answer, but some, such as MAVProxy, discard that read.
        """
        return [*(kept for kept in self.station_messages() if kept not in epoch), *epoch]

    def attach(self, peer: Peer) -> None:
        tap, greeting = Tap(peer), self.station_messages()

        def until_first_epoch(messages: Sequence[Message]) -> None:
            if is_epoch(messages):
                self.subscribers[peer] = tap.send
                messages = self.introduced(messages)
            tap.send(messages)

        tap.send(greeting)
        self.subscribers[peer] = until_first_epoch if greeting else tap.send
        peer.when_closed(lambda: self.subscribers.pop(peer, None))

    def record(self) -> StreamRecord | None:
        if not self.listed:
            return None
        summary = self.summary
        return StreamRecord(
            self.name,
            format="RTCM 2.3" if summary.version == 2 else "RTCM 3.2",
            periods={number: summary.period(number) for number in summary.messages},
            carrier=min(2, max(map(len, summary.bands.values()), default=0)),
            systems=tuple(name for s, name in _SYSTEM_NAMES.items() if s in summary.bands),
            place=to_geodetic(summary.position) if summary.position else self.place,
            generator=summary.equipment.receiver,
            bit_rate=round(8 * summary.message_bytes.total() / (self._seconds + 1)),
        )
