"""Epochs that wait for the channel: served in turn, and dropped whole once they are stale."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

# An epoch that has not begun by this age is worth nothing, in seconds.
STALE_AFTER = 2.0
# Epochs of lower priority give way to one that would else take longer than this, in seconds.
MAX_DELAY = 1.75
# Of epochs that arrive within so many seconds the smallest goes first, which shortens the waits.
_TOGETHER = 0.1
# An epoch is a burst if it is this many times its station's usual size, and large for the channel.
_BURST_FACTOR = 1.5
_BURST_FLOOR = 0.5  # s
# One station's queue holds at most so many seconds of the whole channel.
MAX_BACKLOG = 10.0


@dataclass(frozen=True, slots=True)
class Medium:
    """What a queue must know of its channel. Costs are in its own unit: blocks, or bytes."""

    capacity: float  # units a second
    cost: Callable[[bytes], int]  # of one packet
    unit_bytes: int  # the payload that a unit holds
    max_packet: int
    pause: float = 0.0  # how far the channel falls behind its mean rate for parity, in seconds
    latency: float = 0.0  # from leaving the queue to the air, in seconds
    slow: bool = False  # a radio on which air format 2 saves every byte that it can
    duty: float = 1.0  # the share of the time for which a radio may send
    credit: Callable[[float], float] | None = None  # the units that its duty cycle allows at a time
    lead_in: float = 0.0  # what a packet of its own costs beyond its bytes, as LoRa's preamble
    fits: bool = False  # each station is fitted to its share

    def seconds(self, cost: float) -> float:
        """On the air."""
        return cost * self.duty / self.capacity


@dataclass(slots=True)
class _Epoch:
    arrived: float
    packets: deque[bytes]
    burst: bool
    begun: bool = False


@dataclass(slots=True)
class StationQueue:
    """One station's place in the queue, and what became of its epochs."""

    address: int
    priority: int
    backlog: int = 0  # units
    usual_cost: float = float("inf")  # of its larger epochs
    sent_epochs: int = 0
    sent_bytes: int = 0
    dropped_epochs: int = 0
    delay: float = 0.0  # of the latest epoch, from its arrival to the end of its air time
    max_delay: float = 0.0
    max_wait: float = 0.0
    epochs: deque[_Epoch] = field(default_factory=deque)

    def waited(self, now: float) -> float:
        """For how long the oldest epoch that has not begun has been here."""
        return next((now - epoch.arrived for epoch in self.epochs if not epoch.begun), 0.0)


class EpochQueue:
    """First come, first served, which keeps the longest delay shortest.

    A burst, as of ephemerides, takes only what stations of the same or higher priority leave.
    """

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._waiting: list[StationQueue] = []

    @property
    def empty(self) -> bool:
        return not self._waiting

    def push(
        self, queue: StationQueue, packets: Sequence[bytes], now: float, *, booked: bool = False
    ) -> None:
        """A `booked` epoch is one of a thinned station, which keeps its place however large."""
        if not packets:
            return
        if not queue.epochs:
            self._waiting.append(queue)
        cost, second = sum(map(self._medium.cost, packets)), self._medium.capacity
        large = cost > min(second, max(_BURST_FACTOR * queue.usual_cost, _BURST_FLOOR * second))
        # What queues behind a burst is late too, and must not pass the others by its age.
        burst = (large and not booked) or (bool(queue.epochs) and queue.epochs[-1].burst)
        queue.usual_cost = max(cost, 0.9 * min(queue.usual_cost, second))
        queue.epochs.append(_Epoch(now, deque(packets), burst))
        queue.backlog += cost
        while queue.backlog > MAX_BACKLOG * self._medium.capacity and len(queue.epochs) > 1:
            self._drop(queue, 0)
        self._make_room(queue.priority)

    def discard(self, queue: StationQueue) -> None:
        while queue.epochs:
            self._drop(queue, 0)

    def pop(self, now: float) -> tuple[int, bytes] | None:
        """The address and the packet that go on the air now."""
        self._drop_stale(now)
        if not self._waiting:
            return None
        queue = self._next_queue()
        epoch = queue.epochs[0]
        if not epoch.begun:
            epoch.begun, queue.max_wait = True, max(queue.max_wait, now - epoch.arrived)
        packet = epoch.packets.popleft()
        cost = self._medium.cost(packet)
        queue.backlog -= cost
        queue.sent_bytes += len(packet)
        if not epoch.packets:
            queue.sent_epochs += 1
            queue.delay = now - epoch.arrived + self._medium.seconds(cost) + self._medium.latency
            queue.max_delay = max(queue.max_delay, queue.delay)
            self._remove(queue, 0)
        return queue.address, packet

    def _next_queue(self) -> StationQueue:
        first = min(self._waiting, key=lambda queue: queue.epochs[0].arrived)
        rivals = self._waiting
        if first.epochs[0].burst:
            rivals = [queue for queue in rivals if queue.priority >= first.priority]
        rivals = [queue for queue in rivals if not queue.epochs[0].burst] or [first]
        until = min(queue.epochs[0].arrived for queue in rivals) + _TOGETHER
        together = [queue for queue in rivals if queue.epochs[0].arrived <= until]
        return min(together, key=lambda queue: sum(map(len, queue.epochs[0].packets)))

    def _make_room(self, priority: int) -> None:
        room = (MAX_DELAY + self._medium.pause) * self._medium.capacity
        while sum(queue.backlog for queue in self._waiting) > room:
            lower = [o for o in self._waiting if o.priority < priority and not o.epochs[-1].begun]
            if not lower:
                return
            self._drop(min(lower, key=lambda queue: (queue.priority, -queue.backlog)), -1)

    def _drop_stale(self, now: float) -> None:
        limit = STALE_AFTER + self._medium.pause
        for queue in list(self._waiting):
            # What has begun is finished: on a slow radio one epoch may take longer than the limit.
            first = int(queue.epochs[0].begun)
            while len(queue.epochs) > first and now - queue.epochs[first].arrived > limit:
                self._drop(queue, first)

    def _drop(self, queue: StationQueue, index: int) -> None:
        queue.backlog -= sum(map(self._medium.cost, queue.epochs[index].packets))
        queue.dropped_epochs += 1
        self._remove(queue, index)

    def _remove(self, queue: StationQueue, index: int) -> None:
        del queue.epochs[index]
        if not queue.epochs:
            self._waiting = [other for other in self._waiting if other is not queue]
