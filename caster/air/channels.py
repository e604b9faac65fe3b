"""A multiplexer on its channel's clock. Call `poll` at `deadline`, and write what it returns."""

from dataclasses import replace

from caster import darc
from caster.air import radio
from caster.air.multiplexer import Multiplexer
from caster.air.queue import Medium
from caster.codec.methods import METHOD_TABLE
from caster.codec.settings import CodecSettings
from caster.darc.frames import LAYOUTS, Role
from caster.errors import UsageError

# After a stall of more than so many seconds, the blocks that were due are not made up for.
_MAX_CATCH_UP = 1.0


def _longest_pause(frame: darc.FrameType) -> float:
    parity = [role is Role.PARITY for _, role in LAYOUTS[frame].places]
    slots_per_data_block = len(parity) / parity.count(False)
    longest = behind = 0.0
    for is_parity in parity * 2:
        behind = max(0.0, behind + 1 - (0 if is_parity else slots_per_data_block))
        longest = max(longest, behind)
    return longest * darc.BLOCK_SECONDS


class DarcChannel:
    """Gives a block for every 18 ms, idle if there is nothing to send."""

    def __init__(
        self, frame: darc.FrameType = "C", share: float = 1.0, network: darc.Network | None = None
    ) -> None:
        self._transmitter = darc.Transmitter(frame, share, network or darc.Network())
        self.multiplexer = Multiplexer(
            Medium(
                capacity=self._transmitter.data_blocks_per_second,
                cost=lambda packet: darc.blocks_needed(len(packet)),
                unit_bytes=darc.FRAGMENT_BYTES,
                max_packet=darc.MAX_PAYLOAD,
                pause=_longest_pause(frame),
                latency=self._transmitter.latency,
            )
        )
        self._start: float | None = None
        self._slots = 0

    def fitted(self, settings: CodecSettings) -> CodecSettings:
        """Those settings, with packets that suit this channel."""
        return replace(settings, max_packet=darc.MAX_PAYLOAD, block_aligned=True)

    @property
    def deadline(self) -> float:
        if self._start is None:
            return float("-inf")
        return self._start + self._slots * darc.BLOCK_SECONDS

    def poll(self, now: float, unix_seconds: float | None = None) -> bytes:
        """The blocks whose slots have begun. `unix_seconds` is for the service channel."""
        if now - self.deadline > _MAX_CATCH_UP:
            self._start, self._slots = now, 0
        blocks = []
        while self.deadline <= now:
            if not self._transmitter.backlog and (message := self.multiplexer.pop(now)):
                self._transmitter.send(message)
            blocks.append(self._transmitter.next_block(unix_seconds))
            self._slots += 1
        return b"".join(blocks)


class RadioChannel:
    """Gives a frame only when the one before has left the air, and nothing while idle.

    Queueing an epoch moves `deadline`, so ask again after that.
    """

    def __init__(self, rate: float, max_frame: int = radio.MAX_FRAME) -> None:
        """`rate` is in bit/s, at 8 bits a byte. `max_frame` includes our framing."""
        if not rate > 0:
            raise UsageError(f"a radio's rate is above 0 bit/s, not {rate:g}")
        if not radio.MIN_FRAME <= max_frame <= radio.MAX_FRAME:
            raise UsageError(
                f"max_packet is {radio.MIN_FRAME} to {radio.MAX_FRAME} bytes, not {max_frame}"
            )
        self._max_frame = max_frame
        self._bytes_per_second = rate / 8
        self.multiplexer = Multiplexer(
            Medium(
                capacity=self._bytes_per_second,
                cost=radio.frame_size,
                unit_bytes=1,
                max_packet=radio.packet_room(max_frame, checked=True),
            )
        )
        self._busy_until = float("-inf")

    def fitted(self, settings: CodecSettings) -> CodecSettings:
        """Those settings, with room for the check that the thesis's packets get in a frame."""
        room = radio.packet_room(self._max_frame, checked=METHOD_TABLE[settings.method].checked)
        return replace(settings, max_packet=room, block_aligned=False)

    @property
    def deadline(self) -> float:
        return max(self._busy_until, self.multiplexer.next_due)

    def poll(self, now: float, unix_seconds: float | None = None) -> bytes:
        if now < self._busy_until or (message := self.multiplexer.pop(now)) is None:
            return b""
        frame = radio.frame(message)
        self._busy_until = now + len(frame) / self._bytes_per_second
        return frame


Channel = DarcChannel | RadioChannel
