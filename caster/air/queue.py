"""Epochs that wait for the channel: served fairly, and dropped whole once they are stale."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

# An epoch that has not begun by this age is worth nothing, in seconds.
STALE_AFTER = 2.0
# After this wait a station goes before those of lower priority.
_URGENT_AFTER = 1.0
# One station's queue holds at most so many seconds of the whole channel.
MAX_BACKLOG = 10.0


@dataclass(frozen=True, slots=True)
class Medium:
    """What a queue must know of its channel. Costs are in its own unit: blocks, or bytes."""

    capacity: float  # units a second
    cost: Callable[[bytes], int]  # of one packet
    unit_bytes: int  # the payload that a unit holds
    max_packet: int
    pause: float = 0.0  # the longest time for which the channel carries no data, in seconds


@dataclass(slots=True)
class _Epoch:
    arrived: float
    packets: deque[bytes]
    begun: bool = False


@dataclass(slots=True)
class Lane:
    """One station's place in the queue, and what became of its epochs."""

    address: int
    priority: int
    backlog: int = 0  # units
    served: int = 0  # units, counted from where the others stood when this lane last woke
    sent_epochs: int = 0
    sent_bytes: int = 0
    dropped_epochs: int = 0
    delay: float = 0.0  # of the latest epoch, from its arrival to the end of its air time
    max_delay: float = 0.0
    epochs: deque[_Epoch] = field(default_factory=deque)

    def waited(self, now: float) -> float:
        return now - self.epochs[0].arrived if self.epochs else 0.0


class FairQueue:
    """Gives the channel to the waiting lane that has had least of it, packet by packet.

    So one station's burst delays another's epoch by no more than that epoch's own air time.
    """

    def __init__(self, medium: Medium) -> None:
        self._medium = medium
        self._waiting: list[Lane] = []
        self._served = 0

    @property
    def empty(self) -> bool:
        return not self._waiting

    def push(self, lane: Lane, packets: Sequence[bytes], now: float) -> None:
        if not packets:
            return
        if not lane.epochs:
            lane.served = max(lane.served, self._served)
            self._waiting.append(lane)
        lane.epochs.append(_Epoch(now, deque(packets)))
        lane.backlog += sum(map(self._medium.cost, packets))
        while lane.backlog > MAX_BACKLOG * self._medium.capacity and len(lane.epochs) > 1:
            self._drop(lane, 0)

    def discard(self, lane: Lane) -> None:
        while lane.epochs:
            self._drop(lane, 0)

    def pop(self, now: float) -> tuple[int, bytes] | None:
        """The address and the packet that go on the air now."""
        self._drop_stale(now)
        if not self._waiting:
            return None
        lowest = min(lane.priority for lane in self._waiting)

        def turn(lane: Lane) -> tuple[int, int]:
            urgent = lane.waited(now) > _URGENT_AFTER
            return -(lane.priority if urgent else lowest), lane.served

        lane = min(self._waiting, key=turn)
        epoch = lane.epochs[0]
        epoch.begun = True
        packet = epoch.packets.popleft()
        cost = self._medium.cost(packet)
        self._served = min(waiting.served for waiting in self._waiting)
        lane.served += cost
        lane.backlog -= cost
        lane.sent_bytes += len(packet)
        if not epoch.packets:
            lane.sent_epochs += 1
            lane.delay = now - epoch.arrived + cost / self._medium.capacity
            lane.max_delay = max(lane.max_delay, lane.delay)
            self._remove(lane, 0)
        return lane.address, packet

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
