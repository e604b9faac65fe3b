"""From an input's bytes to addressed packets: DARC blocks, the MPX signal, or a serial radio."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from caster import darc
from caster.air.radio import RadioReceiver
from caster.config.rover import DarcInputConfig, InputConfig
from caster.darc.subcarrier import SAMPLE_BYTES
from caster.links import Carrier
from caster.service.status import ReceptionStatus

# Seconds without a byte. DARC never pauses; a radio is silent in a fade.
DARC_SILENCE = 5.0
RADIO_SILENCE = 30.0
_RADIO_REPLAY_RATE = 1200  # bytes a second
# Smaller pieces cost more in calls than in arithmetic.
_SIGNAL_PIECE = 6 * darc.BLOCK_SECONDS

Deliver = Callable[[int, bytes], None]


class Reception(ABC):
    carrier: Carrier

    @abstractmethod
    def feed(self, data: bytes) -> None: ...

    @abstractmethod
    def flush(self) -> None:
        """The link has dropped. Nothing may be joined to what comes next."""

    @abstractmethod
    def status(self) -> ReceptionStatus: ...


class RadioReception(Reception):
    def __init__(self, deliver: Deliver) -> None:
        self.carrier = Carrier(_RADIO_REPLAY_RATE, RADIO_SILENCE)
        self._deliver = deliver
        self._receiver = RadioReceiver()

    def feed(self, data: bytes) -> None:
        for message in self._receiver.feed(data):
            self._deliver(message.address, message.data)

    def flush(self) -> None:
        self.feed(b"\0")

    def status(self) -> ReceptionStatus:
        good, bad = self._receiver.packets, self._receiver.bad_frames
        return ReceptionStatus(synchronised=good > 0, blocks=good + bad, blocks_lost=bad)


class BlockReception(Reception):
    def __init__(self, deliver: Deliver) -> None:
        self.carrier = Carrier(darc.BLOCK_BYTES / darc.BLOCK_SECONDS, DARC_SILENCE)
        self._deliver = deliver
        self._receiver = darc.Receiver()

    @property
    def data_blocks_per_second(self) -> float:
        return darc.Transmitter(self._receiver.frame or "C").data_blocks_per_second

    def feed(self, data: bytes) -> None:
        for message in self._receiver.feed(data):
            self._deliver(message.address, message.data)

    def flush(self) -> None:
        for message in self._receiver.flush():
            self._deliver(message.address, message.data)

    def status(self) -> ReceptionStatus:
        counts = self._receiver.counts
        return ReceptionStatus(
            synchronised=self._receiver.in_sync,
            frame=self._receiver.frame,
            blocks=counts.blocks,
            blocks_corrected=counts.corrected,
            blocks_lost=counts.lost,
            blocks_foreign=counts.other,
        )


class SignalReception(BlockReception):
    """Demodulates in a thread. The link is not read meanwhile, so nothing piles up here."""

    def __init__(self, deliver: Deliver, sample_rate: int) -> None:
        from caster.modem import Demodulator

        super().__init__(deliver)
        self.carrier = Carrier(SAMPLE_BYTES * sample_rate, DARC_SILENCE, self._digest)
        self._sample_rate = sample_rate
        self._demodulator = Demodulator(sample_rate)
        self._thread = ThreadPoolExecutor(1, "modem")
        self._job: Future[bytes] | None = None
        self._signal = b""

    def feed(self, data: bytes) -> None:
        self._signal += data

    def flush(self) -> None:
        signal, self._signal = self._signal, b""
        if self._job is None:
            super().feed(self._demodulator.feed(signal) + self._demodulator.flush())
        else:  # the thread may still be in it
            self._job, self._demodulator = None, type(self._demodulator)(self._sample_rate)
        super().flush()

    def status(self) -> ReceptionStatus:
        status, eb_n0 = super().status(), self._demodulator.eb_n0_db
        status.signal_quality = None if eb_n0 is None else round(eb_n0, 1)
        return status

    async def _digest(self) -> None:
        if len(self._signal) >= _SIGNAL_PIECE * self.carrier.byte_rate:
            signal, self._signal = self._signal, b""
            self._job = self._thread.submit(self._demodulator.feed, signal)
            blocks = await asyncio.wrap_future(self._job)
            self._job = None
            super().feed(blocks)


def reception_for(section: InputConfig, deliver: Deliver) -> Reception:
    if not isinstance(section, DarcInputConfig):
        return RadioReception(deliver)
    if section.signal == "mpx":
        return SignalReception(deliver, section.sample_rate)
    return BlockReception(deliver)
