"""One channel's stations: what each may send, their queue, and the directory."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.broadcast import DIRECTORY_SHARE, Broadcast
from caster.air.directory import Entry
from caster.air.fitting import Fitter
from caster.air.queue import MAX_DELAY, STALE_AFTER, EpochQueue, Medium, StationQueue
from caster.air.sharing import Claim, RateMeter, ration, shed
from caster.codec.encoder import EpochEncoder
from caster.darc import LongMessage
from caster.gnss.geodesy import Geodetic
from caster.stream import Epoch
from caster.stream.station import StationMessages

# A repeat of the directory waits up to so many seconds for a gap between epochs, and stays there.
_DIRECTORY_PATIENCE = 0.9
# On a slow radio it waits so long for an epoch instead, whose transmission it can share.
_SHARING_PATIENCE = 1.5
# Below this load, a channel has room for a start's burst, and for repeats against loss.
_ROOMY = 0.75
# For so many seconds a new station's anchors are poor, and its cost overstates its needs.
_SETTLING = 15.0
# What the stations may have between them; the rest lets the queue drain after a burst.
USABLE = 0.97
# A rationed station sends only if no epoch will then take longer than so many seconds.
_RATIONED_DELAY = 1.7
# Less if other rationed epochs wait: the channel is kept busy anyway, and guesses can be low.
_CROWDED_DELAY = 1.6
# One that has waited for its turn may take this long, and is off the air if that is too little.
_OVERDUE_DELAY = 1.95
# One that goes even so gives way to others if it may take longer than this.
_BOOKED_DELAY = 2.2
# A station that is this late, in seconds, skips an epoch to catch up.
_LATE_AFTER = 1.5
# A station can save up so many seconds of its ration.
_SAVINGS = 3.0
# Guesses of a new station's packets, over its RTCM: a first epoch is all anchors.
_FIRST_SIZE, _LATER_SIZE = 0.9, 0.5
_GENTLE_BYTES = 50  # the same for an epoch of iar3, whose start is gentle where room is short
# A duty cycle is asked for no more than so many seconds of its allowance, as guesses can be high.
_LARGEST_DEPOSIT = 5.0
# What fitted stations aim at. A radio that is always on needs gaps to catch up in. One with a duty
# cycle has savings for that, so it aims higher, and higher still while they are large.
_FITTED, _FITTED_WITH_SAVINGS, _FROM_SAVINGS = 0.9, 0.98, 0.03
_LARGE_SAVINGS = 20.0  # s
_ABSENT_AFTER = 65.0  # s without an epoch, after which the others have a station's share
# How much of the recent past counts towards a station's compression ratio, for each epoch.
_MEMORY = 0.9
_IAR3_BYTE = b"\x30"  # taken for a packet of iar3, to learn what the link adds to one

# Gives an epoch's packets. It is also told whether the channel has room to spare.
Encode = Callable[[Epoch, bool], Sequence[bytes]]


@dataclass(frozen=True, slots=True)
class StationReport:
    """Totals since the station was added, and its state now."""

    address: int
    sent_epochs: int
    sent_bytes: int
    thinned_epochs: int  # left out before encoding, which costs the others nothing
    dropped_epochs: int  # encoded, but stale or shed
    delay: float  # s, from the latest epoch's arrival to the end of its air time
    max_delay: float
    max_wait: float  # s, from an epoch's arrival to the start of its air time
    demand: float  # the share of the channel that all its epochs would take
    shed: bool  # left out whole


@dataclass(slots=True)
class _Station:
    entry: Entry
    queue: StationQueue
    fitter: Fitter | None
    gentle: bool = False
    offered: RateMeter = field(default_factory=RateMeter)  # RTCM; units if forwarded or fitted
    cost_per_byte: float = 1.0  # over the last epochs
    next_cost_per_byte: float = 1.0  # a cautious guess
    recent_bytes: float = 0.0
    recent_cost: float = 0.0
    credit: float = 0.0
    credited: float | None = None
    began: float = 0.0  # when the first epoch arrived
    arrived: float = 0.0  # the latest epoch
    refused: tuple[float, float] | None = None  # since when it has credit but no room; its cost
    booked: bool = False  # it is rationed, and a place was found for its latest epoch
    verdict: tuple[float, bool] | None = None  # on the latest epoch, with its time
    thinned_epochs: int = 0
    held: StationMessages | None = None  # those of thinned epochs

    def demand(self, now: float) -> float:
        return self.offered.rate(now) * (1.0 if self.fitter else self.cost_per_byte)


class Multiplexer:
    """A head end calls `offer`. A transmitter site gets encoded packets, and calls `forward`."""

    def __init__(self, medium: Medium, broadcast: Broadcast) -> None:
        self.medium = medium
        self.broadcast = broadcast
        self._queue = EpochQueue(medium)
        self._stations: dict[str, _Station] = {}
        self._shed: frozenset[str] = frozenset()
        self._sent = RateMeter()
        self._pages: list[bytes] = []
        self._directory_cost = 0  # of its latest round
        self._upkeep = 0.0  # its units a second
        self._drained = self._pace = 0.0  # when the queue last ran empty, and after how long
        self._after_epoch = False  # the latest `pop` emptied the queue
        self._directory_sent: float | None = None
        self._directory_changed = True

    def add(self, name: str, address: int, priority: int = 0) -> None:
        """Put a station on the air, or change one that is. `AddressBook` gives the address."""
        station = self._stations.get(name)
        if station is None or station.entry.address != address:
            self.remove(name)
            fitter = Fitter(self.medium.cost(_IAR3_BYTE) - 1) if self.medium.fits else None
            queue = StationQueue(address, priority)
            self._stations[name] = _Station(Entry(name, address), queue, fitter)
        else:
            station.queue.priority = priority

    def remove(self, name: str) -> None:
        if station := self._stations.pop(name, None):
            self._queue.discard(station.queue)
        self._directory_changed = True

    def forget_held(self, name: str) -> None:
        """Drop the station messages of thinned epochs: what follows may be another base."""
        if station := self._stations.get(name):
            station.held = None

    def attach(self, name: str, encoder: EpochEncoder, max_satellites: int | None) -> None:
        """The encoder that `offer` will use, and the station's own limit for it."""
        station = self._stations[name]
        station.gentle = encoder.settings.method == "iar3"
        if station.fitter:
            station.fitter.steer(encoder, max_satellites)

    def fitter(self, name: str) -> Fitter | None:
        return self._stations[name].fitter

    def announce(self) -> None:
        """Send the directory soon, as for a listener that has just connected."""
        self._directory_changed = True

    def locate(self, name: str, position: Geodetic | None) -> None:
        """Give the position that the directory shows for a station."""
        station = self._stations[name]
        before, station.entry = station.entry, replace(station.entry, position=position)
        appeared = before.position is None and position is not None
        self._directory_changed |= appeared or not before.same_station(station.entry)

    def offer(self, name: str, epoch: Epoch, encode: Encode, now: float) -> int:
        """Encode and queue the epoch if there is room for it. Gives the size of its packets."""
        station = self._stations[name]
        if (admitted := self._admit(station, epoch, now)) is None:
            return 0
        roomy = max(self.load(now), self.backlog()) < _ROOMY
        spare = roomy and self._can_afford(_LARGEST_DEPOSIT * self.medium.capacity, now)
        packets = encode(admitted, spare)
        cost = sum(map(self.medium.cost, packets))
        self._charge(station, admitted.size, cost)
        if station.fitter:
            station.fitter.sent(cost)
            station.offered.add(cost, now)
        self._queue.push(station.queue, packets, now, booked=station.booked)
        return sum(map(len, packets))

    def _admit(self, station: _Station, epoch: Epoch, now: float) -> Epoch | None:
        """The epoch if there is room for it. A thinned one's station messages join the next."""
        if not station.recent_bytes:
            most = _GENTLE_BYTES / max(epoch.size, 1) if station.gentle else 1.0
            station.next_cost_per_byte = min(most, _FIRST_SIZE) / self.medium.unit_bytes
            station.cost_per_byte = min(most, _LATER_SIZE) / self.medium.unit_bytes
            station.began = now
        if not station.fitter:
            station.offered.add(epoch.size, now)
        station.arrived = now
        observed = epoch.has_observations
        if observed and station.verdict is not None and station.verdict[0] == epoch.time:
            admitted = station.verdict[1]
        elif station.fitter:
            admitted = not observed or self._has_turn(station, station.fitter, epoch, now)
        else:
            cost = epoch.size * station.next_cost_per_byte
            deposit = min(cost, _LARGEST_DEPOSIT * self.medium.capacity)
            admitted = self._has_room(station, cost, now) and self._can_afford(deposit, now)
            station.thinned_epochs += not admitted
        if observed:
            station.verdict = epoch.time, admitted
        if not admitted:
            station.held = station.held or StationMessages()
            station.held.add(epoch.messages, now)
            return None
        if station.held:
            epoch = replace(epoch, messages=(*station.held.latest(), *epoch.messages))
            station.held = None
        return epoch

    def _has_turn(self, station: _Station, fitter: Fitter, epoch: Epoch, now: float) -> bool:
        """For a fitted station. Each that is sending has an equal share."""
        medium, aim = self.medium, _FITTED
        if medium.credit:
            savings = min(1.0, medium.credit(now) / (_LARGE_SAVINGS * medium.capacity))
            aim = _FITTED_WITH_SAVINGS + _FROM_SAVINGS * savings
        stations = self._stations.values()
        sharing = sum(now - (s.arrived or station.began) < _ABSENT_AFTER for s in stations)
        share = (self._capacity + (aim - USABLE) * medium.capacity) / sharing
        prompt = medium.seconds(self.backlog() * medium.capacity) <= _LATE_AFTER
        admitted = fitter.admits(epoch, share, lambda cost: prompt and self._can_afford(cost, now))
        station.thinned_epochs, station.booked = fitter.missed, True
        return admitted

    def _can_afford(self, cost: float, now: float) -> bool:
        """An epoch that had to wait for the duty cycle would be old, or lost with its anchors."""
        credit = self.medium.credit
        return credit is None or credit(now) >= cost + self.backlog() * self.medium.capacity

    @staticmethod
    def _charge(station: _Station, size: int, cost: float) -> None:
        """Learn what an epoch of `size` bytes of RTCM has cost."""
        station.credit -= cost
        station.recent_cost = _MEMORY * station.recent_cost + cost
        station.recent_bytes = _MEMORY * station.recent_bytes + size
        station.cost_per_byte = station.recent_cost / max(station.recent_bytes, 1)
        # A thinned station's epochs differ much in cost, with the anchors that have come due.
        earlier = _MEMORY * station.next_cost_per_byte if station.booked else 0.0
        latest = cost / max(size, 1)
        station.next_cost_per_byte = max(station.cost_per_byte, earlier, latest)

    def carries(self, packet: bytes) -> bool:
        """Whether `forward` may be given this packet."""
        broadcast = self.broadcast
        return broadcast.carries(packet) and broadcast.size(packet) <= self.medium.max_packet

    def forward(self, name: str, packets: Sequence[bytes], now: float) -> None:
        """Queue an epoch, unless its station is shed: thinning it here would lose its anchors."""
        station = self._stations[name]
        cost = sum(map(self.medium.cost, packets))
        station.offered.add(cost, now)
        # After a restart every station's first epoch is all anchors, which overstates its demand.
        # So none is shed for as long as the queue copes.
        delay = self.backlog() + cost / self.medium.capacity
        if self._shed or delay > MAX_DELAY + self.medium.pause:
            self._shed = shed(self._claims(now), self._capacity, self._shed)
        if name in self._shed:
            station.queue.dropped_epochs += 1
        else:
            self._queue.push(station.queue, packets, now)

    def pop(self, now: float, utc: float = 0.0) -> LongMessage | None:
        """The packet that goes on the air now. Call it whenever the channel is free."""
        if not self._pages and now >= self._directory_due + self._directory_patience:
            self._announce(now, utc)
        self._after_epoch = False
        if self._pages:
            address, data = DIRECTORY_ADDRESS, self._pages.pop(0)
        elif found := self._queue.pop(now):
            address, data = found[0], self.broadcast.wrap(*found)
            if self._queue.empty:
                self._after_epoch, self._drained, self._pace = True, now, now - self._drained
        else:
            return None
        self._sent.add(self.medium.cost(data), now)
        return LongMessage(address, data)

    @property
    def next_due(self) -> float:
        """The time from which `pop` has something to give, if nothing more is queued."""
        if self._pages or not self._queue.empty:
            return float("-inf")
        return self._directory_due + self._directory_patience

    def load(self, now: float) -> float:
        """The share of the channel that carried packets in the last seconds."""
        return min(1.0, self._sent.rate(now) / self.medium.capacity)

    @property
    def room(self) -> float:
        """The share of the channel that the stations can have between them."""
        return self._capacity / self.medium.capacity

    def forget_peaks(self) -> None:
        for station in self._stations.values():
            station.queue.max_delay = station.queue.max_wait = 0.0

    def backlog(self) -> float:
        """The seconds of air time that wait."""
        return sum(s.queue.backlog for s in self._stations.values()) / self.medium.capacity

    def report(self, name: str, now: float) -> StationReport:
        station = self._stations[name]
        queue = station.queue
        return StationReport(
            address=queue.address,
            sent_epochs=queue.sent_epochs,
            sent_bytes=queue.sent_bytes,
            thinned_epochs=station.thinned_epochs,
            dropped_epochs=queue.dropped_epochs,
            delay=queue.delay,
            max_delay=queue.max_delay,
            max_wait=queue.max_wait,
            demand=station.demand(now) / self.medium.capacity,
            shed=name in self._shed,
        )

    def _announce(self, now: float, utc: float) -> None:
        entries, changed = [each.entry for each in self._stations.values()], self._directory_changed
        self._pages = self.broadcast.announce(entries, self.medium, now, utc, changed=changed)
        self._directory_cost = sum(map(self.medium.cost, self._pages))
        self._upkeep = self.broadcast.upkeep(entries, self.medium)
        self._directory_sent, self._directory_changed = now, False

    @property
    def _directory_patience(self) -> float:
        if self._directory_changed:
            return 0.0
        if self.medium.slow:
            # One that has been put off for its cost is in no hurry.
            put_off = self._directory_pause > self.broadcast.interval
            pace = min(self._pace, self._directory_pause) if put_off else 0.0
            return 0.0 if self._after_epoch else _SHARING_PATIENCE + pace
        return 0.0 if self._queue.empty else _DIRECTORY_PATIENCE

    @property
    def _directory_due(self) -> float:
        if self._directory_sent is None:
            return float("-inf")
        interval = 0 if self._directory_changed else self.broadcast.interval
        if self.medium.slow and self._after_epoch:  # the next epoch might come too late to share
            interval -= max(0.0, self._pace - 1)
        return self._directory_sent + max(self._directory_pause, interval)

    @property
    def _directory_pause(self) -> float:
        return self._directory_cost / (DIRECTORY_SHARE * self.medium.capacity)

    @property
    def _capacity(self) -> float:
        directory = min(self._upkeep, DIRECTORY_SHARE * self.medium.capacity)
        return USABLE * self.medium.capacity - directory

    def _claims(self, now: float) -> list[Claim]:
        return [Claim(name, s.queue.priority, s.demand(now)) for name, s in self._stations.items()]

    def _has_room(self, station: _Station, cost: float, now: float) -> bool:
        rations = ration(self._claims(now), self._capacity)
        rate = rations.get(station.entry.name)
        # A lone station's costly start harms nobody else, so it may queue while that passes.
        starting = len(self._stations) == 1 and now - station.began < _SETTLING
        if rate is None or starting:
            station.credited = station.refused = None
            station.booked = False
            late = max(station.queue.waited(now), station.queue.backlog / self.medium.capacity)
            return late <= _LATE_AFTER + self.medium.pause
        if station.credited is None:
            station.credit = _SAVINGS * rate
        else:
            station.credit = min(_SAVINGS * rate, station.credit + rate * (now - station.credited))
        station.credited = now
        if station.credit <= 0:
            station.refused = None
            return False
        since = station.refused[0] if station.refused else now
        rationed, unrationed, steady = self._ahead(station, rations, since, now)
        second, pause = self.medium.capacity, self.medium.pause
        delay = (rationed + unrationed + cost) / second - pause
        limit = _CROWDED_DELAY if rationed else _RATIONED_DELAY
        if not rationed and now - since >= STALE_AFTER:
            limit = _OVERDUE_DELAY
        station.booked = delay <= _BOOKED_DELAY
        # On a slow radio no epoch is ever in time. Such a one goes alone, and gives way to others.
        too_long = cost / second - pause > _RATIONED_DELAY
        outranked = any(
            o.queue.priority > station.queue.priority and o.demand(now)
            for o in self._stations.values()
        )
        alone = not rationed and not outranked and (too_long or not unrationed)
        hopeless = (steady + cost) / second - pause > _OVERDUE_DELAY and (outranked or not too_long)
        admitted = delay <= limit or alone
        station.refused = None if admitted or hopeless else (since, cost)
        return admitted

    def _ahead(
        self, station: _Station, rations: Collection[str], since: float, now: float
    ) -> tuple[float, float, float]:
        """The units that an epoch must leave room for, if it has wanted to go `since` then.

        Gives those of rationed stations, those of the others, and what the others need each second.
        """
        rationed = unrationed = steady = 0.0
        for name, other in self._stations.items():
            if other.queue.priority < station.queue.priority:
                continue
            if name not in rations:
                demand = other.demand(now)
                unrationed += other.queue.backlog + demand * min(1.0, now - other.arrived)
                steady += demand
                continue
            rationed += other.queue.backlog
            # Otherwise those that send early in each second would always win.
            if other.refused and other.refused[0] < since and now - other.arrived < STALE_AFTER:
                rationed += other.refused[1]
        return rationed, unrationed, steady
