"""A multiplexer on its channel's clock. Call `poll` at `deadline`, and write what it returns."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from caster import darc
from caster.air import radio
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.airtime import MAX_LORA_FRAME, AirTimeMeter, DutyCycle, Lora, PlainRate, Speed
from caster.air.broadcast import Broadcast, Identity, broadcast_for
from caster.air.fitting import ids_interval_for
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
_ROUNDING = 1e-6  # s


def _fitted(
    settings: CodecSettings, broadcast: Broadcast, room: int, *, blocks: bool
) -> CodecSettings:
    added = broadcast.overhead(iar3=settings.method == "iar3")
    return replace(settings, max_packet=room - added, block_aligned=blocks, multiplexed=True)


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
        self,
        rate: float | Speed,
        max_frame: int = radio.MAX_FRAME,
        identity: Identity | None = None,
        *,
        duty_cycle: float = 100.0,
        fit: bool = False,
    ) -> None:
        """A plain `rate` is in bit/s, at 8 bits a byte. `max_frame` includes our framing.

        With an `identity` it sends air format 2. `duty_cycle` is in per cent. `fit` lets the
        multiplexer choose each station's satellites and interval.
        """
        if isinstance(rate, float | int) and not rate > 0:
            raise UsageError(f"a radio's rate is above 0 bit/s, not {rate:g}")
        least = radio.MIN_FRAME if identity is None else radio.MIN_FRAME_2
        if not least <= max_frame <= radio.MAX_FRAME:
            raise UsageError(f"max_packet is {least} to {radio.MAX_FRAME} bytes, not {max_frame}")
        self.duty_cycle = duty_cycle
        self.air_time = AirTimeMeter()
        self.held = 0.0  # seconds for which the latest write waited for the duty cycle
        self._speed = speed = PlainRate(rate) if isinstance(rate, float | int) else rate
        self._max_frame = max_frame
        limited = duty_cycle < 100
        self._duty = DutyCycle(duty_cycle / 100, speed.seconds(max_frame)) if limited else None
        share = self._duty.share if self._duty else 1.0
        self._format_2 = identity is not None
        self._slow = self._format_2 and round(8 * share / speed.byte_seconds, 6) < SLOW_RATE
        self.multiplexer = Multiplexer(
            Medium(
                capacity=share / speed.byte_seconds,
                cost=lambda packet: round(self._in_bytes(speed.seconds(self._frame_size(packet)))),
                unit_bytes=1,
                max_packet=radio.packet_room(max_frame, checked=True),
                slow=self._slow,
                duty=share,
                credit=self._credit if limited else None,
                lead_in=self._in_bytes(speed.seconds(0)),
                fits=fit,
            ),
            broadcast_for(identity),
        )
        self._busy_until = float("-inf")
        self._waiting: darc.LongMessage | None = None  # it did not fit beside the one before
        self._write, self._write_made = b"", 0.0  # it waits for the duty cycle

    def fitted(self, settings: CodecSettings) -> CodecSettings:
        """Those settings, with room for the air format, or for the check on a thesis's packet."""
        checked = self._format_2 or METHOD_TABLE[settings.method].checked
        room = radio.packet_room(self._max_frame, checked=checked)
        if (medium := self.multiplexer.medium).fits:
            ids_interval = max(settings.ids_interval, ids_interval_for(medium.capacity))
            settings = replace(settings, ids_interval=ids_interval)
        return _fitted(settings, self.multiplexer.broadcast, room, blocks=False)

    @property
    def deadline(self) -> float:
        if self._write and self._duty:
            return self._duty.affordable_at(self._speed.seconds(len(self._write)))
        return (
            self._busy_until if self._waiting else max(self._busy_until, self.multiplexer.next_due)
        )

    def poll(self, now: float, unix_seconds: float | None = None) -> bytes:
        self.air_time.begin(now)
        if now < self._busy_until:
            return b""
        if not self._write:
            self._write, self._write_made = self._next_write(now, unix_seconds or 0.0), now
        if not self._write:
            return b""
        seconds = self._speed.seconds(len(self._write))
        if self._duty:
            if self._duty.credit(now) < seconds - _ROUNDING:
                return b""
            self._duty.spend(seconds, now)
        self.air_time.add(seconds, now)
        self._busy_until, self.held = now + seconds, now - self._write_made
        data, self._write = self._write, b""
        return data

    def _next_write(self, now: float, utc: float) -> bytes:
        data, sharing = b"", False
        while message := self._waiting or self.multiplexer.pop(now, utc):
            frame = radio.frame(message, short=self._slow)
            sharing |= message.address == DIRECTORY_ADDRESS
            if data and not (sharing and len(data) + len(frame) <= self._max_frame):
                self._waiting = message
                break
            data, self._waiting = data + frame, None
            if not self._slow:
                break
        return data

    def _credit(self, now: float) -> float:
        """Without what has left the queue and is yet to be sent. Full savings pay for anything."""
        assert self._duty is not None
        credit = self._duty.credit(now)
        sizes = len(self._write), self._waiting and len(self._waiting.data)
        owed = sum(self._speed.seconds(size) for size in sizes if size)
        return inf if credit == self._duty.savings and not owed else self._in_bytes(credit - owed)

    def _in_bytes(self, seconds: float) -> float:
        """The medium's unit is the air time of a byte."""
        return seconds / self._speed.byte_seconds

    def _frame_size(self, packet: bytes) -> int:
        """On a slow radio, a second station's frames are 2 bytes longer than this."""
        if not self._format_2:
            return radio.frame_size(packet)
        size = self.multiplexer.broadcast.size(packet)
        short = self._slow and size <= radio.MAX_SHORT_PACKET and packet[0] != BEACON
        return size + (radio.SHORT_FRAMING_SIZE if short else radio.FRAMING_SIZE)


class RadioLink(NamedTuple):
    """What the operator says of a radio."""

    speed: Speed
    max_frame: int = radio.MAX_FRAME
    duty_cycle: float = 100.0  # per cent
    fit: bool = False

    def __str__(self) -> str:
        return f"{self.speed}, {self.duty_cycle:g} %" if self.duty_cycle < 100 else str(self.speed)

    def check(self) -> None:
        if isinstance(self.speed, Lora) and self.max_frame > MAX_LORA_FRAME:
            raise UsageError(f"with lora, max_packet is at most {MAX_LORA_FRAME}")
        if self.duty_cycle < 100:
            DutyCycle(self.duty_cycle / 100, self.speed.seconds(self.max_frame))

    def channel(self, identity: Identity | None) -> RadioChannel:
        return RadioChannel(
            self.speed, self.max_frame, identity, duty_cycle=self.duty_cycle, fit=self.fit
        )


Channel = DarcChannel | RadioChannel
