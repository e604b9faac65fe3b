"""A multiplexer on its channel's clock. Call `poll` at `deadline`, and write what it returns."""

from dataclasses import replace

from caster import darc
from caster.air import radio
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.broadcast import Broadcast, Identity, broadcast_for
from caster.air.format2 import BEACON
from caster.air.multiplexer import Multiplexer
from caster.air.queue import Medium
from caster.codec.methods import METHOD_TABLE
from caster.codec.settings import CodecSettings
from caster.darc.frames import LAYOUTS, Role
from caster.errors import UsageError

# After a stall of more than so many seconds, the blocks that were due are not made up for.
_MAX_CATCH_UP = 1.0
SLOW_RATE = 1200  # bit/s; below it, air format 2 saves bytes on a radio


def _fitted(
    settings: CodecSettings, broadcast: Broadcast, room: int, *, blocks: bool
) -> CodecSettings:
    added = broadcast.overhead(iar3=settings.method == "iar3")
    return replace(settings, max_packet=room - added, block_aligned=blocks)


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
        self,
        frame: darc.FrameType = "C",
        share: float = 1.0,
        network: darc.Network | None = None,
        identity: Identity | None = None,
    ) -> None:
        """With an `identity` it sends air format 2."""
        broadcast = broadcast_for(identity)
        self._transmitter = darc.Transmitter(frame, share, network or darc.Network())
        self.multiplexer = Multiplexer(
            Medium(
                capacity=self._transmitter.data_blocks_per_second,
                cost=lambda packet: darc.blocks_needed(broadcast.size(packet)),
                unit_bytes=darc.FRAGMENT_BYTES,
                max_packet=darc.MAX_PAYLOAD,
                pause=_longest_pause(frame),
                latency=self._transmitter.latency,
            ),
            broadcast,
        )
        self._start: float | None = None
        self._slots = 0

    def fitted(self, settings: CodecSettings) -> CodecSettings:
        """Those settings, with packets that suit this channel."""
        return _fitted(settings, self.multiplexer.broadcast, darc.MAX_PAYLOAD, blocks=True)

    @property
    def deadline(self) -> float:
        if self._start is None:
            return float("-inf")
        return self._start + self._slots * darc.BLOCK_SECONDS

    def poll(self, now: float, unix_seconds: float | None = None) -> bytes:
        """The blocks whose slots have begun. `unix_seconds` is for the time tables and beacons."""
        if now - self.deadline > _MAX_CATCH_UP:
            self._start, self._slots = now, 0
        blocks = []
        while self.deadline <= now:
            if not self._transmitter.backlog and (
                message := self.multiplexer.pop(now, unix_seconds or 0.0)
            ):
                self._transmitter.send(message)
            blocks.append(self._transmitter.next_block(unix_seconds))
            self._slots += 1
        return b"".join(blocks)


class RadioChannel:
    """Gives a frame only when the one before has left the air, and nothing while idle.

    Queueing an epoch moves `deadline`, so ask again after that. Each `poll` gives what the radio
    should send as one packet: a frame, or on a slow radio also a frame with the directory's.
    """

    def __init__(
        self, rate: float, max_frame: int = radio.MAX_FRAME, identity: Identity | None = None
    ) -> None:
        """`rate` is in bit/s, at 8 bits a byte. `max_frame` includes our framing.

        With an `identity` it sends air format 2.
        """
        if not rate > 0:
            raise UsageError(f"a radio's rate is above 0 bit/s, not {rate:g}")
        least = radio.MIN_FRAME if identity is None else radio.MIN_FRAME_2
        if not least <= max_frame <= radio.MAX_FRAME:
            raise UsageError(f"max_packet is {least} to {radio.MAX_FRAME} bytes, not {max_frame}")
        self._max_frame = max_frame
        self._bytes_per_second = rate / 8
        self._wraps = identity is not None
        self._slow = self._wraps and rate < SLOW_RATE
        self.multiplexer = Multiplexer(
            Medium(
                capacity=self._bytes_per_second,
                cost=self._frame_size if self._wraps else radio.frame_size,
                unit_bytes=1,
                max_packet=radio.packet_room(max_frame, checked=True),
                slow=self._slow,
            ),
            broadcast_for(identity),
        )
        self._busy_until = float("-inf")
        self._waiting: darc.LongMessage | None = None  # it did not fit beside the one before

    def fitted(self, settings: CodecSettings) -> CodecSettings:
        """Those settings, with room for the air format, or for the check on a thesis's packet."""
        checked = self._wraps or METHOD_TABLE[settings.method].checked
        room = radio.packet_room(self._max_frame, checked=checked)
        return _fitted(settings, self.multiplexer.broadcast, room, blocks=False)

    @property
    def deadline(self) -> float:
        return (
            self._busy_until if self._waiting else max(self._busy_until, self.multiplexer.next_due)
        )

    def poll(self, now: float, unix_seconds: float | None = None) -> bytes:
        if now < self._busy_until:
            return b""
        data, sharing = b"", False
        while message := self._waiting or self.multiplexer.pop(now, unix_seconds or 0.0):
            frame = radio.frame(message, short=self._slow)
            sharing |= message.address == DIRECTORY_ADDRESS
            if data and not (sharing and len(data) + len(frame) <= self._max_frame):
                self._waiting = message
                break
            data, self._waiting = data + frame, None
            if not self._slow:
                break
        if data:
            self._busy_until = now + len(data) / self._bytes_per_second
        return data

    def _frame_size(self, packet: bytes) -> int:
        """On a slow radio, a second station's frames are 2 bytes longer than this."""
        size = self.multiplexer.broadcast.size(packet)
        short = self._slow and size <= radio.MAX_SHORT_PACKET and packet[0] != BEACON
        return size + (radio.SHORT_FRAMING_SIZE if short else radio.FRAMING_SIZE)


Channel = DarcChannel | RadioChannel
