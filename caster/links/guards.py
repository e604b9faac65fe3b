"""How little and how much a source may send. The time is an argument, from a monotonic clock."""

from caster.links.link import FloodError

# Seconds without a valid message. Until a base has shown its rhythm, it may be one of 30 s.
FIRST_SILENCE = 35.0
MIN_SILENCE = 10.0
MAX_SILENCE = 75.0
_GAPS_ALLOWED = 2.5
_RHYTHM_SPAN = 2.0
_GAP_MEMORY = 300.0

MAX_INPUT_RATE = 65_536  # bytes a second; MSM7 of 45 satellites at 20 Hz is two thirds of it
MAX_INPUT_BURST = 4 << 20  # bytes


class Patience:
    """Learns how long a base pauses between its epochs, across its connections."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._latest = 0.0
        self._gap = 0.0
        self._gap_seen = 0.0

    @property
    def seconds(self) -> float:
        if self._first is None or self._latest - self._first < _RHYTHM_SPAN:
            return FIRST_SILENCE
        return min(max(MIN_SILENCE, _GAPS_ALLOWED * self._gap), MAX_SILENCE)

    def heard(self, now: float) -> None:
        gap, self._latest = now - self._latest, now
        if self._first is None or gap > MAX_SILENCE:
            self._first, self._gap = now, 0.0
        elif gap >= self._gap or now - self._gap_seen > _GAP_MEMORY:
            self._gap, self._gap_seen = gap, now


class Allowance:
    """A token bucket. It outlives a connection, so that calling again gains a flood nothing."""

    def __init__(self, now: float) -> None:
        self._left = float(MAX_INPUT_BURST)
        self._updated = now

    def spend(self, size: int, now: float) -> None:
        earned = (now - self._updated) * MAX_INPUT_RATE
        self._left, self._updated = min(self._left + earned, MAX_INPUT_BURST) - size, now
        if self._left < 0:
            raise FloodError(f"the input rate is over the limit of {MAX_INPUT_RATE} bytes a second")
