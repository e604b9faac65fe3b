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


@dataclass(slots=True)
class _Epoch:
    arrived: float
    packets: deque[bytes]
    burst: bool
    begun: bool = False


@dataclass(slots=True)
class Lane:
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
        self._waiting: list[Lane] = []

    @property
    def empty(self) -> bool:
        return not self._waiting

    def push(
        self, lane: Lane, packets: Sequence[bytes], now: float, *, booked: bool = False
    ) -> None:
        """A `booked` epoch is one of a thinned station, which keeps its place however large."""
        if not packets:
            return
        if not lane.epochs:
            self._waiting.append(lane)
        cost, second = sum(map(self._medium.cost, packets)), self._medium.capacity
        large = cost > min(second, max(_BURST_FACTOR * lane.usual_cost, _BURST_FLOOR * second))
        # What queues behind a burst is late too, and must not pass the others by its age.
        burst = (large and not booked) or (bool(lane.epochs) and lane.epochs[-1].burst)
        lane.usual_cost = max(cost, 0.9 * min(lane.usual_cost, second))
        lane.epochs.append(_Epoch(now, deque(packets), burst))
        lane.backlog += cost
        while lane.backlog > MAX_BACKLOG * self._medium.capacity and len(lane.epochs) > 1:
            self._drop(lane, 0)
        self._make_room(lane.priority)

    def discard(self, lane: Lane) -> None:
        while lane.epochs:
            self._drop(lane, 0)

    def pop(self, now: float) -> tuple[int, bytes] | None:
        """The address and the packet that go on the air now."""
        self._drop_stale(now)
        if not self._waiting:
            return None
        lane = self._next_lane()
        epoch = lane.epochs[0]
        if not epoch.begun:
            epoch.begun, lane.max_wait = True, max(lane.max_wait, now - epoch.arrived)
        packet = epoch.packets.popleft()
        cost = self._medium.cost(packet)
        lane.backlog -= cost
        lane.sent_bytes += len(packet)
        if not epoch.packets:
            lane.sent_epochs += 1
            lane.delay = now - epoch.arrived + cost / self._medium.capacity + self._medium.latency
            lane.max_delay = max(lane.max_delay, lane.delay)
            self._remove(lane, 0)
        return lane.address, packet

    def _next_lane(self) -> Lane:
        first = min(self._waiting, key=lambda lane: lane.epochs[0].arrived)
        rivals = self._waiting
        if first.epochs[0].burst:
            rivals = [lane for lane in rivals if lane.priority >= first.priority]
        rivals = [lane for lane in rivals if not lane.epochs[0].burst] or [first]
        until = min(lane.epochs[0].arrived for lane in rivals) + _TOGETHER
        together = [lane for lane in rivals if lane.epochs[0].arrived <= until]
        return min(together, key=lambda lane: sum(map(len, lane.epochs[0].packets)))

    def _make_room(self, priority: int) -> None:
        room = (MAX_DELAY + self._medium.pause) * self._medium.capacity
        while sum(lane.backlog for lane in self._waiting) > room:
            lower = [o for o in self._waiting if o.priority < priority and not o.epochs[-1].begun]
            if not lower:
                return
            self._drop(min(lower, key=lambda lane: (lane.priority, -lane.backlog)), -1)

    def _drop_stale(self, now: float) -> None:
        limit = STALE_AFTER + self._medium.pause
        for lane in list(self._waiting):
            # What has begun is finished: on a slow radio one epoch may take longer than the limit.
            first = int(lane.epochs[0].begun)
            while len(lane.epochs) > first and now - lane.epochs[first].arrived > limit:
                self._drop(lane, first)

    def _drop(self, lane: Lane, index: int) -> None:
        lane.backlog -= sum(map(self._medium.cost, lane.epochs[index].packets))
        lane.dropped_epochs += 1
        self._remove(lane, index)

    def _remove(self, lane: Lane, index: int) -> None:
        del lane.epochs[index]
        if not lane.epochs:
            self._waiting = [other for other in self._waiting if other is not lane]
