"""Keeps corrections young when a radio takes bytes more slowly than its `rate` says."""

from collections import deque
from collections.abc import Sequence

from caster.links import Peer

MAX_QUEUE = 0.5  # seconds of data that may wait in the port, beside one frame
_RETRY = 0.02  # seconds
_WINDOW = 20  # seconds over which a radio is judged
_SLOW_AFTER = 3  # of them in which it was found full


class _Radio:
    def __init__(self, peer: Peer, rate: float) -> None:
        self.full_at: deque[int] = deque(maxlen=_WINDOW)  # whole seconds
        self._peer = peer
        self._rate = rate
        self._taken: deque[tuple[float, int]] = deque(maxlen=_WINDOW + 1)

    def is_full(self, now: float) -> bool:
        if not self._taken or now - self._taken[-1][0] >= 1:
            self._taken.append((now, self._peer.bytes))
        rate = min(self._rate, self.throughput) if self.seconds_full(now) else self._rate
        full = self._peer.is_behind(round(MAX_QUEUE * rate))
        if full and int(now) not in self.full_at:
            self.full_at.append(int(now))
        return full

    def seconds_full(self, now: float) -> int:
        return sum(now - second <= _WINDOW for second in self.full_at)

    @property
    def throughput(self) -> float:
        """Bytes a second."""
        (began, before), (ended, after) = self._taken[0], self._taken[-1]
        return (after - before) / (ended - began) if ended > began else self._rate


class Backpressure:
    """While every radio is full the channel waits, so epochs are thinned before they are encoded.

    One that is full while another has room loses frames, and does not hold that one up.
    """

    def __init__(self, rate: float) -> None:
        """`rate` is in bytes a second."""
        self.deadline = float("-inf")  # when to ask again
        self._rate = rate
        self._radios: dict[Peer, _Radio] = {}
        self._full: set[Peer] = set()

    def may_send(self, peers: Sequence[Peer], now: float) -> bool:
        self._radios = {peer: self._radios.get(peer) or _Radio(peer, self._rate) for peer in peers}
        self._full = {peer for peer, radio in self._radios.items() if radio.is_full(now)}
        if peers and len(self._full) == len(peers):
            self.deadline = now + _RETRY
            return False
        return True

    def send(self, frame: bytes) -> None:
        """To the peers that `may_send` was just asked about."""
        for peer in self._radios:
            if peer in self._full:
                peer.drop()
            else:
                peer.write(frame)

    def faults(self, now: float) -> list[str]:
        return [
            f"rate is too high: {peer.name} takes about {8 * radio.throughput:.0f} bit/s; "
            "lower rate, or check the radio, its baud and its flow control"
            for peer, radio in self._radios.items()
            if radio.seconds_full(now) >= _SLOW_AFTER
        ]
