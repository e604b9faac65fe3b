"""One base as a rover hears it, on one channel or on two."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from caster.air.directory import Entry
from caster.analysis.soundness import Soundness, without_impossible_positions
from caster.gnss.geodesy import to_ecef
from caster.gnss.system import System
from caster.gnss.time import Stamp, wrap
from caster.links import Mount
from caster.service.health import (
    GRACE,
    HealthLog,
    describe_stream,
    has_corrections,
    overdue_after,
    stream_faults,
)
from caster.service.meters import Meter
from caster.service.parts import ArchivePart
from caster.service.rover.cadence import Cadence
from caster.service.rover.tuner import Tuner
from caster.service.serving.bases import Relabeller
from caster.service.serving.nearest import STEADY_AFTER, Candidate
from caster.service.status import Position, StationStatus
from caster.stream import Epoch, Message
from caster.stream.kinds import is_correction
from caster.stream.station import WITHHELD, Change, PositionGate, StationMessages
from caster.transform.slips import CycleWatch

TUNING = 10.0  # seconds from its first packet for which NEAREST waits for a nearer station
MAX_LOSS = 0.1  # the share of packets above which a station is degraded
MAX_MISSING = 0.2  # the same for epochs
UPGRADE = "unknown format: upgrade darc-caster to decode this station"
THIN = "thin epochs withheld: too few of the satellites can be decoded yet"
_FIRST_PACKET = 2.0  # seconds after its listing within which a live station is heard
_SIDE_BY_SIDE = 3.0  # seconds
_LONGEST_LAG = 5.0  # seconds, of one channel behind another
_NEVER = float("-inf")


class _OwnIds:
    """The station ids in a stream's observations. A few bases use two side by side."""

    def __init__(self) -> None:
        self._seen: dict[int | None, float] = {}

    def changed(self, messages: Sequence[Message], now: float) -> bool:
        ids = {message.station for message in messages if message.more is not None}
        latest = max(self._seen.values(), default=now)
        recent = {each: at for each, at in self._seen.items() if latest - at < _SIDE_BY_SIDE}
        self._seen = recent | dict.fromkeys(ids, now)
        return bool(ids and recent) and ids.isdisjoint(recent)


class _Handover:
    """One channel may lag behind the other, and still bring epochs that have been given."""

    def __init__(self) -> None:
        self._latest: dict[System, tuple[Tuner, Stamp, float]] = {}

    def new_in(self, tuner: Tuner, messages: Sequence[Message], now: float) -> list[Message]:
        return [message for message in messages if self._is_new(tuner, message, now)]

    def _is_new(self, tuner: Tuner, message: Message, now: float) -> bool:
        if message.more is None or (stamp := message.stamp) is None:
            return True
        giver, given, when = self._latest.get(stamp.system, (tuner, stamp, now))
        lag = wrap(given.ms - stamp.ms, stamp.period_ms) / 1000
        if giver is not tuner and 0 <= lag < _LONGEST_LAG and now - when < _LONGEST_LAG:
            return False
        self._latest[stamp.system] = tuner, stamp, now
        return True


class Station:
    def __init__(
        self, name: str, archive: ArchivePart, new_id: Callable[[int], int], now: float
    ) -> None:
        self.name = name
        self.mount = Mount(name)
        self.mount.listed = False
        self.tuners: list[Tuner] = []
        self.id: int | None = None  # on NEAREST; another base under this name gets a new one
        self.relabeller = Relabeller()
        self._archive = archive
        self._new_id = new_id
        self._health_log = HealthLog(name)
        self._tuner: Tuner | None = None  # the one whose messages are passed on
        self._past: Counter[str] = Counter()  # the counts of tuners that are gone
        self._bytes_out = Meter(now)
        self._frames = self._epochs = 0
        self._own_ids, self._handover = _OwnIds(), _Handover()
        self._gate, self._archive_gate = PositionGate(), PositionGate()
        self._watch = CycleWatch()
        self._start_over(now)

    def join(self, tuner: Tuner, now: float) -> None:
        if not self.tuners:
            self._start_over(now)
        if tuner not in self.tuners:
            self.tuners.append(tuner)
            tuner.on_messages = self._take
        self.mount.listed, self.mount.place = True, self._entry.position
        self.id = self.id or self._new_id(self._entry.address)

    def leave(self, tuner: Tuner) -> None:
        self.tuners.remove(tuner)
        self._past += tuner.counts
        self.mount.listed = bool(self.tuners)
        if tuner is self._tuner or not self.tuners:
            self._start_over(tuner.heard or self._listed)

    @property
    def absence(self) -> str | None:
        return None if self.tuners else "is not on the air"

    @property
    def cycles(self) -> object:
        """For a `CycleWatch`."""
        return self._tuner and self._tuner.cycles

    def flowing(self, now: float) -> bool:
        return now - self._decoded < self._overdue

    def candidate(self, now: float) -> Candidate:
        own, listed = self.mount.summary.position, self._entry.position
        # A switch costs a receiver more than the wait for anchors that a fade has taken.
        mending = self._thin and self.flowing(now)
        live = now - self._corrected < self._overdue + (GRACE if mending else 0)
        tuning = any(
            now - tuner.began < (TUNING if tuner.heard else _FIRST_PACKET) for tuner in self.tuners
        )
        return Candidate(
            self.name,
            position=own or (to_ecef(listed) if listed else None),
            live=live,
            announced=own is not None,
            steady=now - self._resumed >= STEADY_AFTER,
            tuning=tuning and not (live and own),
            sound=self._soundness.sound,
        )

    def watch(self, now: float) -> None:
        """Once a second, while it is on the air."""
        self._overdue = overdue_after(self.mount.summary)
        if now - self._listed > _FIRST_PACKET:
            self._health_log.note(self._reasons(now))

    def status(self, now: float) -> StationStatus:
        counts = sum((tuner.counts for tuner in self.tuners), self._past)
        heard = max(tuner.heard or self._listed for tuner in self.tuners)
        rate_in = sum(tuner.bytes.rate(now) for tuner in self.tuners)
        rate_out = self._bytes_out.rate(now)
        used = self._tuner.bytes.rate(now) if self._tuner else 0.0
        status = StationStatus(
            name=self.name,
            connected=self._heard(now),
            reasons=self._reasons(now),
            silent_for=None if self._heard(now) else now - heard,
            origin="air",
            address=self._entry.address,
            frames_in=self._frames,
            bytes_in=counts["bytes"],
            bytes_out=self._bytes_out.total,
            bit_rate_in=8 * rate_in,
            bit_rate_out=8 * rate_out,
            size_ratio=round(used / rate_out, 3) if used and rate_out else None,
            age=None if self._renewed == _NEVER else round(now - self._renewed, 1),
            epochs=self._epochs,
            packets=counts["packets"],
            packets_lost=counts["lost"],
            packets_damaged=counts["damaged"],
            packets_duplicated=counts["duplicates"],
            packets_undecodable=counts["undecodable"],
            packets_unknown_format=counts["unknown_format"],
            anchor_ages=self._tuner.anchor_ages() if self._tuner else {},
        )
        if listed := self._entry.position:
            status.position = Position(**listed._asdict())
        describe_stream(status, self.mount.summary, now)
        return status

    def is_tuning_in(self, now: float) -> bool:
        """Whether packets of iar3 arrive, and give no observations yet."""
        waits = self._heard(now) and now - self._corrected > self._overdue
        return waits and any(tuner.lacks_anchors for tuner in self.tuners)

    def needs_upgrade(self, now: float) -> bool:
        return any(tuner.needs_upgrade(now) for tuner in self.tuners)

    @property
    def _entry(self) -> Entry:
        entry = (self._tuner or self.tuners[0]).entry
        assert entry is not None
        return entry

    def _start_over(self, now: float) -> None:
        self.mount.forget()
        self._change_base()
        self._soundness, self._heard_station = Soundness(), StationMessages()
        self.id = self._tuner = None
        self._thin = False  # the latest epoch was
        self._listed = now
        self._decoded = self._corrected = self._renewed = self._resumed = _NEVER
        self._cadence = Cadence()
        self._overdue = overdue_after(self.mount.summary)

    def _change_base(self) -> None:
        for gate in (self._gate, self._archive_gate):
            if gate.has_given_position:
                gate.change_base()

    def _take(self, tuner: Tuner, messages: Sequence[Message], now: float) -> None:
        if tuner is not self._tuner and self.flowing(now):
            return
        messages = self._handover.new_in(tuner, messages, now)
        if self._own_ids.changed(messages, now):
            self._start_over(now)
            tuner.station_messages.keep_only({message.station for message in messages})
        if tuner is not self._tuner:
            self._go_over_to(tuner, now)
            earlier = [each for each in tuner.station_messages.latest() if each not in messages]
            messages = [*earlier, *messages]
        thin = set(filter(tuner.is_thin, messages))
        self._soundness.add(Epoch(_without(thin, messages), now))
        if any(message.more is not None for message in messages):
            self._thin = bool(thin)
        self._decoded = now
        self._cadence.add(messages, now)
        for part in self._heard_station.parts(without_impossible_positions(messages)):
            if self._heard_station.add(part, now) is Change.JUMPED:
                self.id = self._new_id(self._entry.address)
                self._change_base()
            admitted = self._gate.admit(_without(thin, part))
            self._publish(self._watch.show(admitted, self.cycles, now), now)
            self._archive.add(self.name, self._archive_gate.admit(part))

    def _publish(self, messages: Sequence[Message], now: float) -> None:
        if any(map(is_correction, messages)):
            if self._corrected != _NEVER and now - self._corrected > self._overdue:
                self._resumed = now
            self._corrected = now
        if has_corrections(messages):
            self._renewed = now
        self._frames += len(messages)
        self._epochs += sum(message.more is False for message in messages)
        self._bytes_out.add(sum(message.size for message in messages), now)
        self.mount.publish(messages)

    def _go_over_to(self, tuner: Tuner, now: float) -> None:
        old, new = self._entry, tuner.entry
        if new and not replace(old, address=new.address).same_station(new):
            self._start_over(now)
        self._tuner = tuner
        self._change_base()
        self.join(tuner, now)

    def _heard(self, now: float) -> bool:
        return any(now - (tuner.heard or _NEVER) < self._overdue for tuner in self.tuners)

    def _reasons(self, now: float) -> list[str]:
        if self.needs_upgrade(now):
            return [UPGRADE]
        if not self._heard(now):
            return ["no data: the station is listed, but no packet of it is arriving"]
        tuners = [self._tuner] if self._tuner and self.flowing(now) else self.tuners
        withheld = next(filter(None, (tuner.withheld for tuner in tuners)), None)
        if withheld or self._gate.withholding:
            return [withheld or WITHHELD, *self._soundness.reasons]
        thin = self.is_tuning_in(now)
        if not (thin or self.flowing(now)) and now - self._listed > GRACE:
            return ["nothing decoded: packets arrive, but are damaged or lack their anchors"]
        reasons = stream_faults(self.mount.summary, now - self._listed, now, self._soundness)
        if (thin or self._thin) and now - max(self._corrected, self._listed) > GRACE:
            reasons = [THIN, *self._soundness.reasons]
        if self._tuner and (missed := self._tuner.missed.rate(now)):
            loss = missed / (missed + self._tuner.packets.rate(now))
            if loss > MAX_LOSS:
                return [*reasons, f"packets lost: {loss:.0%} of the latest"]
        if (missing := self._cadence.loss(now)) > MAX_MISSING:
            reasons.append(f"epochs missing: {missing:.0%} of the latest; the channel may be full")
        return reasons


def _without(unwanted: set[Message], messages: Sequence[Message]) -> tuple[Message, ...]:
    return tuple(message for message in messages if message not in unwanted)
