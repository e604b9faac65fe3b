"""What one receiver gets, where that is more than a station's stream as it is."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from caster import rtcm2, rtcm3
from caster.config.fields import NEAREST
from caster.gnss.geodesy import Ecef, to_ecef
from caster.gnss.orbit import Ephemerides
from caster.links import Peer, Tap
from caster.links.mount import Subscriber, is_epoch
from caster.links.replay import gps_ms_now
from caster.ntrip.sourcetable import StreamRecord
from caster.rtcm2.fkp import is_fkp
from caster.service.serving.bases import Base, Bases
from caster.service.serving.nearest import Candidate, Chooser
from caster.ssr import Dialect
from caster.ssr.reference import ReferencePoint
from caster.stream import Message
from caster.stream.station import PositionGate
from caster.transform.fkp import FkpApplier
from caster.transform.slips import CycleWatch
from caster.transform.ssr import SsrTranslator


class Wishes(NamedTuple):
    station: str
    position: Ecef | None = None
    ssr: Dialect | None = None
    ssr_reference: ReferencePoint | None = None
    navigation: Ephemerides | None = None  # FKP is applied if there is one, even an empty one
    fkp_from: str | None = None


class Feed:
    def __init__(self, peer: Peer, wishes: Wishes, may_have: Callable[[str], bool]) -> None:
        self.peer = peer
        self.wishes = wishes
        self.station: Base | None = None
        self.ssr: SsrTranslator | None = None
        self.fkp: FkpApplier | None = None
        self.new_client = False  # it has called our caster, and has had no epoch yet
        self.gate = PositionGate()
        self._watch = CycleWatch()
        self._may_have = may_have
        self._tap = Tap(peer)
        self._chooser = Chooser(time.monotonic()) if wishes.station == NEAREST else None
        self._id: int | None = None
        self._subscribed: list[Base] = []

    @property
    def place(self) -> Ecef | None:
        return self.wishes.position or (to_ecef(self.peer.place) if self.peer.place else None)

    def take_over_from(self, earlier: "Feed") -> None:
        """It fed the same receiver, so it knows that one's position and which phases will jump."""
        self.gate, self.fkp, self._id = earlier.gate, earlier.fkp, earlier._id
        self._watch = earlier._watch

    def reconsider(self) -> None:
        if self._chooser:
            self._chooser.unsettle()

    def steer(
        self,
        bases: Bases,
        candidates: Sequence[Candidate],
        changed: Collection[Candidate],
        now: float,
    ) -> None:
        if self._chooser is None:
            if self.station is None:
                self._follow(bases, self.wishes.station)
            return
        old, place = self.station, self.place
        if old and old.id == self._id and self._chooser.is_settled(place, changed):
            return
        if old and (old.id != self._id or not self._may_have(old.name)):
            self.stop()
            self._chooser.current = None
        allowed = [each for each in candidates if self._may_have(each.name)]
        name = self._chooser.choose(allowed, place, now)
        if name is not None and (self.station is None or self.station.name != name):
            self._follow(bases, name)

    def stop(self) -> None:
        while self._subscribed:
            del self._subscribed.pop().mount.subscribers[self.peer]
        self.station = None

    def _follow(self, bases: Bases, name: str) -> None:
        self.stop()
        self._tap.forget()
        if self._chooser or self.gate.has_given_position:
            self.gate.change_base()
        self.station = station = bases.station(name)
        self._start_over(station)
        self._subscribe(station, self._deliver)
        if self.wishes.fkp_from and self.wishes.fkp_from != name:
            self._subscribe(bases.station(self.wishes.fkp_from), self._learn)
        self._deliver(station.mount.station_messages())

    def _subscribe(self, station: Base, subscriber: Subscriber) -> None:
        station.mount.subscribers[self.peer] = subscriber
        self._subscribed.append(station)

    def _learn(self, messages: Sequence[Message]) -> None:
        if self.fkp:
            self.fkp.learn(messages, time.monotonic())

    def _start_over(self, station: Base) -> None:
        if station.id != self._id:
            self.fkp = None
        wishes, self._id = self.wishes, station.id
        if wishes.ssr:
            self.ssr = SsrTranslator(wishes.ssr, gps_ms_now(), wishes.ssr_reference)
        if self.fkp is None and wishes.navigation is not None:
            self.fkp = FkpApplier(wishes.navigation)

    def _deliver(self, messages: Sequence[Message]) -> None:
        station = self.station
        assert station is not None
        if station.id != self._id:
            self._start_over(station)
        if self.new_client and is_epoch(messages):
            messages, self.new_client = station.mount.introduced(messages), False
        messages = self.gate.admit(messages)
        if self._chooser:
            messages = station.relabeller.apply(messages, station.id or 0)
        messages = self._watch.show(messages, station.cycles, time.monotonic())
        if self.fkp and self.wishes.navigation is not None:
            messages = self.fkp.apply(messages, self.place, time.monotonic())
        elif self.fkp:  # switched off by a reload: the parameters are the receiver's again
            parameters = [m for m in messages if isinstance(m, rtcm2.Message) and is_fkp(m)]
            messages = [*parameters, *self.fkp.apply(messages, None, time.monotonic())]
        if self.ssr:
            messages = [out for message in messages for out in _translated(self.ssr, message)]
        self._tap.send(messages)


def _translated(translator: SsrTranslator, message: Message) -> Sequence[Message]:
    return translator.translate(message) if isinstance(message, rtcm3.Frame) else [message]


class Feeds:
    """All of a service's. It is also the mount NEAREST."""

    def __init__(self, bases: Bases, may_have: Callable[[Peer, str], bool]) -> None:
        self.listed = True
        self.by_peer: dict[Peer, Feed] = {}
        self._bases = bases
        self._may_have = may_have
        self._latest: set[Candidate] = set()

    def record(self) -> StreamRecord:
        records = [record for each in self._bases.present if (record := each.mount.record())]
        formats = {record.format for record in records}
        systems = {system: None for record in records for system in record.systems}
        return StreamRecord(
            NEAREST,
            format=max(formats, default=StreamRecord(NEAREST).format),
            carrier=max((record.carrier for record in records), default=0),
            systems=tuple(systems),
            needs_gga=True,
            bit_rate=max((record.bit_rate for record in records), default=0),
            remark="the live base nearest to your GGA",
        )

    def attach(self, peer: Peer) -> None:
        feed = Feed(peer, Wishes(NEAREST), lambda name: self._may_have(peer, name))
        feed.new_client = True
        self._add(feed)

    def serve(self, peer: Peer, wishes: Wishes, earlier: Feed | None) -> Feed:
        """Feed an output's peer in this way from now on. `earlier` fed the same receiver."""
        feed = Feed(peer, wishes, lambda _: True)
        if earlier:
            feed.take_over_from(earlier)
        self._add(feed)
        return feed

    def steer(self, now: float) -> None:
        candidates = self._candidates(now)
        before, self._latest = self._latest, set(candidates)
        changed = before ^ self._latest
        for feed in self.by_peer.values():
            feed.steer(self._bases, candidates, changed, now)

    def reconsider(self) -> None:
        """For when the users' rights may have changed."""
        for feed in self.by_peer.values():
            feed.reconsider()

    def _candidates(self, now: float) -> list[Candidate]:
        return [station.candidate(now) for station in self._bases.present]

    def _add(self, feed: Feed) -> None:
        peer, now = feed.peer, time.monotonic()
        if peer in self.by_peer:
            self.by_peer[peer].stop()
        else:
            peer.when_closed(lambda: self.by_peer.pop(peer).stop())
        self.by_peer[peer] = feed
        feed.steer(self._bases, self._candidates(now), (), now)
