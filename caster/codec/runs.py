"""Tells which encoder run a packet belongs to, and puts each run's packets in order."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from caster.codec.envelope import SERIALS, Envelope
from caster.gnss.time import wrap

# A packet at most this far ahead of a believed one is believed too. Of 2^29 serials, that leaves
# a damaged packet one chance in 2^24.
WINDOW = 32
# So far from where a run stands, a packet is still taken for one of that run.
RUN_REACH = 4096
# An encoder that starts another run skips so many serials.
RUN_STEP = 4 * RUN_REACH
MAX_RUNS = 3
_MAX_RUNS_MISSED = 4
MAX_DOUBTFUL = 8
# A link that has reordered packets is given this long, and this many packets, to fill a gap...
REORDER_SECONDS = 1.5
REORDER_PACKETS = 16
# ...until it has kept the order for so many packets.
REORDER_MEMORY = 1000
# Nothing but old packets for so many seconds is a recording that has started again.
REPLAY_SECONDS = 5.0

State = TypeVar("State")


@dataclass(slots=True)
class Counts:
    """What became of the packets that a decoder was fed, or should have been."""

    packets: int = 0
    lost: int = 0  # missing from the sequence when their turn came
    duplicates: int = 0  # those that came after their turn, too
    damaged: int = 0
    undecodable: int = 0  # intact, but some of it needs a packet that was lost
    unknown_format: int = 0


class Run(Generic[State]):
    """Its serials count on from the first one seen, without wrapping."""

    def __init__(self, serial: int, state: State, counts: Counts) -> None:
        self.state = state
        self.encoder = object()  # the same for runs that one encoder made in a row
        self.deadline: float | None = None
        self.stale_since: float | None = None
        self._counts = counts
        self._next = serial
        self._missed: deque[int] = deque(maxlen=WINDOW)
        self._early: dict[int, Envelope] = {}
        self._patient_until = serial

    def distance(self, envelope: Envelope) -> int:
        return wrap(envelope.serial - self._next, SERIALS)

    def add(self, envelope: Envelope, now: float) -> list[Envelope]:
        serial = self._next + self.distance(envelope)
        if serial < self._next or serial in self._early:
            self._counts.duplicates += 1
            if serial in self._missed:
                self._patient_until = self._next + REORDER_MEMORY
            if self.stale_since is None:
                self.stale_since = now
            return []
        self.stale_since = None
        if serial != envelope.serial:
            envelope = envelope._replace(serial=serial)
        if serial == self._next and not self._early:
            self._next += 1
            return [envelope]
        self._early[serial] = envelope
        ready = self.release(REORDER_PACKETS if self._next < self._patient_until else 0)
        if self._early and (ready or self.deadline is None):
            self.deadline = now + REORDER_SECONDS
        return ready

    def release(self, keep: int = 0) -> list[Envelope]:
        """The packets whose turn it is, giving up on gaps until at most `keep` wait."""
        ready = []
        while self._next in self._early or len(self._early) > keep:
            serial = min(self._early)
            self._counts.lost += serial - self._next
            self._missed.extend(range(self._next, serial)[-WINDOW:])
            ready.append(self._early.pop(serial))
            self._next = serial + 1
        if not self._early:
            self.deadline = None
        return ready


class Runs(Generic[State]):
    """Gives each run a `State` of its own, so that no packet is read with another run's anchors."""

    def __init__(self, new_state: Callable[[], State], counts: Counts) -> None:
        self.runs: deque[Run[State]] = deque(maxlen=MAX_RUNS)  # the latest first
        self._new_state = new_state
        self._counts = counts
        self._doubtful: deque[Envelope] = deque(maxlen=MAX_DOUBTFUL)

    def add(self, envelope: Envelope, now: float) -> list[Envelope]:
        """The packets that can now be decoded, in order. They belong to `runs[0]`."""
        run = self._run_of(envelope, now)
        believed = [envelope]
        if run is None or run.distance(envelope) >= WINDOW:
            believed = self._confirm(envelope)
            if not believed:
                return []
        if run is None:
            run = Run(believed[0].serial, self._new_state(), self._counts)
            for former in self.runs:
                steps, rest = divmod(former.distance(envelope), RUN_STEP)
                if 0 < steps <= _MAX_RUNS_MISSED and rest < RUN_REACH:
                    run.encoder = former.encoder
        else:
            self.runs.remove(run)
        self.runs.appendleft(run)
        return [ready for packet in believed for ready in run.add(packet, now)]

    def _run_of(self, envelope: Envelope, now: float) -> Run[State] | None:
        for run in self.runs:
            distance = run.distance(envelope)
            if abs(distance) > RUN_REACH:
                continue
            since = run.stale_since
            if distance < -1 and since is not None and now - since > REPLAY_SECONDS:
                self.runs.remove(run)
                return None
            return run
        return None

    def _confirm(self, envelope: Envelope) -> list[Envelope]:
        """The packets that vouch for each other. One in doubt counts as damaged until then."""

        def distance(other: Envelope) -> int:
            return wrap(other.serial - envelope.serial, SERIALS)

        if envelope in self._doubtful:
            self._counts.duplicates += 1
            return []
        near = [other for other in self._doubtful if 0 < abs(distance(other)) <= WINDOW]
        if not near and not envelope.sealed:
            self._counts.damaged += 1
            self._doubtful.append(envelope)
            return []
        for other in near:
            self._doubtful.remove(other)
        self._counts.damaged -= len(near)
        return sorted([*near, envelope], key=distance)
