"""Long messages in, one block for every 18 ms slot out."""

from collections import deque
from collections.abc import Iterable, Iterator

from caster.darc.block import BLOCK_SECONDS, join_block, make_body
from caster.darc.frames import LAYOUTS, FrameType, Role
from caster.darc.message import COUNTER_MODULUS, LongMessage, block_header, fragments
from caster.darc.service import Network, ServiceChannel
from caster.darc.vertical import PROTECTED_ROWS, parity_rows
from caster.errors import UsageError

_IDLE = 0  # the body of 176 zero bits, on channel 0, which decoders ignore
_LISTED_FRAMES = 12  # a service stays in the channel organisation table for a minute of silence
_UNNAMED = Network()


class Transmitter:
    """Sends messages in the order given, each as early as the frame allows.

    The caller keeps the queue short, by sending when `backlog` is 0. `share` is the part of the
    data blocks that we may use; the others go out idle, evenly spread. The tables of `network`
    go out once a frame, in blocks of our share that no message needs; None sends no tables.
    """

    def __init__(
        self, frame: FrameType = "C", share: float = 1.0, network: Network | None = _UNNAMED
    ) -> None:
        if frame not in LAYOUTS:
            raise UsageError(f"the frame type is one of {', '.join(LAYOUTS)}, not {frame!r}")
        if not 0 < share <= 1:
            raise UsageError(f"the share of the blocks is above 0 and at most 1, not {share}")
        self._layout = LAYOUTS[frame]
        self._share = share
        self._service = ServiceChannel(network, frame) if network else None
        self._queue: deque[tuple[bytes, bool]] = deque()
        self._last_sent: dict[int, int] = {}  # the frame, by address
        self._slot = self._counter = 0
        self._credit = 0.0
        self._rows: list[int] = []
        self._parity: deque[int] = deque()
        # Frame B's parity goes out among the data that it covers, so all of it waits a frame.
        self._delayed = deque([_IDLE] * PROTECTED_ROWS if frame == "B" else [])
        if self._delayed:
            self._parity.extend(parity_rows(self._delayed))

    @property
    def backlog(self) -> int:
        """The blocks of the messages sent that have no slot yet."""
        return len(self._queue)

    @property
    def latency(self) -> float:
        """Seconds from a block's getting its slot to the air: a frame for B, else none."""
        return len(self._layout) * BLOCK_SECONDS if self._layout.name == "B" else 0.0

    @property
    def data_blocks_per_second(self) -> float:
        data_blocks = len(self._layout) - len(self._layout.places_of(Role.PARITY))
        return self._share * data_blocks / len(self._layout) / BLOCK_SECONDS

    def send(self, message: LongMessage) -> None:
        *others, last = fragments(message)
        self._queue.extend([*((fragment, False) for fragment in others), (last, True)])
        self._last_sent[message.address] = self._slot // len(self._layout)

    def next_block(self, unix_seconds: float | None = None) -> bytes:
        """The 36 bytes for the next slot. Given the time, the service channel tells it."""
        frame, place = divmod(self._slot, len(self._layout))
        self._slot += 1
        if place == len(self._layout) // 2 and self._service:
            self._service.renew(self._recent_addresses(frame))
        bic, role = self._layout.places[place]
        if role is Role.PARITY:
            return join_block(bic, self._parity.popleft())
        body = self._next_body(role, unix_seconds)
        return join_block(bic, self._protect(body) if role is Role.PROTECTED else body)

    def _recent_addresses(self, frame: int) -> Iterable[int]:
        self._last_sent = {
            address: sent
            for address, sent in self._last_sent.items()
            if frame - sent <= _LISTED_FRAMES
        }
        return self._last_sent

    def _next_body(self, role: Role, unix_seconds: float | None) -> int:
        self._credit += self._share
        if self._credit < 1:
            return _IDLE
        self._credit -= 1
        # In frame C the flag means nothing, and the open decoders were tried with it clear.
        real_time = role is Role.REAL_TIME and self._layout.name != "C"
        if self._queue:
            fragment, last = self._queue.popleft()
            header = block_header(self._counter, last=last, real_time=real_time)
            self._counter = (self._counter + 1) % COUNTER_MODULUS
            return make_body(header + fragment)
        if self._service and not real_time:
            on_air = None if unix_seconds is None else unix_seconds + self.latency
            if information := self._service.next_information(on_air):
                return make_body(information)
        return _IDLE

    def _protect(self, body: int) -> int:
        """Enter a body into the vertical code, and give the one to send in its slot."""
        self._rows.append(body)
        if len(self._rows) == PROTECTED_ROWS:
            self._parity.extend(parity_rows(self._rows))
            self._rows.clear()
        self._delayed.append(body)
        return self._delayed.popleft()


def frame_messages(messages: Iterable[LongMessage], frame: FrameType) -> Iterator[bytes]:
    """The blocks of these messages back to back, and then the rest of a frame that has parity."""
    transmitter = Transmitter(frame, network=None)
    lead_in = round(transmitter.latency / BLOCK_SECONDS)
    slots = 0
    for message in messages:
        transmitter.send(message)
        while transmitter.backlog:
            block = transmitter.next_block()
            slots += 1
            if slots > lead_in:
                yield block
    if slots and frame != "C":
        for slot in range(slots, slots + -slots % len(LAYOUTS[frame]) + lead_in):
            block = transmitter.next_block()
            if slot >= lead_in:
                yield block
