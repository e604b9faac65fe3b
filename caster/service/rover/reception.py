"""What stands between an input's link and the rover's stations: the demodulator, the receiver."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal, cast

import structlog

from caster import darc
from caster.air import tuner
from caster.air.keys import Key
from caster.air.receiver import Receiver
from caster.darc.subcarrier import SAMPLE_BYTES
from caster.links import Carrier
from caster.service.meters import HISTORY_SECONDS, Meter
from caster.service.rover.known_stations import KnownStations
from caster.service.rover.tuner import Tuner
from caster.service.status import ReceptionStatus
from caster.stream import Message

# Seconds without a byte. DARC never pauses; a radio is silent in a fade.
DARC_SILENCE = 5.0
RADIO_SILENCE = 30.0
_RADIO_REPLAY_RATE = 1200  # bytes a second
# Smaller pieces cost more in calls than in arithmetic.
_SIGNAL_PIECE = 6 * darc.BLOCK_SECONDS

_log = structlog.get_logger()


class Reception(Receiver):
    """The public receiver, which here hands its stations and their messages to the rover."""

    def __init__(self, link: Literal["radio", "darc"], known_stations: KnownStations) -> None:
        self._known_stations = known_stations
        self.load = Meter(time.monotonic(), HISTORY_SECONDS)  # blocks
        super().__init__(link)

    @property
    def carrier(self) -> Carrier:
        if isinstance(self._link, darc.Receiver):
            return Carrier(darc.BLOCK_BYTES / darc.BLOCK_SECONDS, DARC_SILENCE)
        return Carrier(_RADIO_REPLAY_RATE, RADIO_SILENCE)

    @property
    def data_blocks_per_second(self) -> float:
        frame = self._link.frame if isinstance(self._link, darc.Receiver) else None
        return darc.Transmitter(frame or "C").data_blocks_per_second

    @property
    def packet_heard(self) -> float:
        return self._packet_heard

    @property
    def directory_heard(self) -> float:
        return self._directory_heard

    @property
    def key(self) -> Key | None:
        """The one that the followed broadcast uses."""
        return self._followed.key if self._followed else None

    def listen_for(self, network: str | None, keys: list[Key]) -> None:
        self._configure(network, keys)

    def warnings(self) -> list[str]:
        return self._channel_problems()

    def close(self) -> None:
        self._start_over()

    def status(self) -> ReceptionStatus:
        counts = self.counts()
        status = ReceptionStatus(
            synchronised=False,
            blocks=counts["blocks"],
            blocks_lost=counts["blocks_lost"],
            packets_refused=counts["refused"],
        )
        if isinstance(link := self._link, darc.Receiver):
            status.synchronised, status.frame = link.in_sync, link.frame
            status.blocks_corrected, status.blocks_foreign = (
                link.counts.corrected,
                link.counts.other,
            )
        return status

    def _new_tuner(self, address: int, *, shared: bool) -> Tuner:
        return Tuner(address, self._now, shared=shared)

    def _on_packet(self, data: bytes) -> None:
        self.load.add(darc.blocks_needed(len(data)), self._now)

    def _on_listed(self, tuner: tuner.Tuner, *, first: bool) -> None:
        self._known_stations.join(cast(Tuner, tuner), self._now, first=first)

    def _on_dropped(self, tuner: tuner.Tuner) -> None:
        self._known_stations.leave(cast(Tuner, tuner))

    def _on_messages(self, tuner: tuner.Tuner, messages: list[Message]) -> None:
        ours = cast(Tuner, tuner)
        ours.station_messages.add(messages)
        ours.on_messages(ours, messages, self._now)

    def _run(self, tuner: tuner.Tuner, step: Callable[[], list[Message]]) -> None:
        try:
            super()._run(tuner, step)
        except Exception:
            # Whatever is on the air, the other stations go on.
            _log.exception("internal fault; starting the decoder again", address=tuner.address)
            self._drop(tuner.address)


class Demodulation:
    """The MPX signal to blocks, in a thread. The link is not read meanwhile."""

    def __init__(self, deliver: Callable[[bytes], None], sample_rate: int) -> None:
        from caster.modem import Demodulator

        self.carrier = Carrier(SAMPLE_BYTES * sample_rate, DARC_SILENCE, self._digest)
        self._deliver = deliver
        self._sample_rate = sample_rate
        self._demodulator = Demodulator(sample_rate)
        self._thread = ThreadPoolExecutor(1, "modem")
        self._job: Future[bytes] | None = None
        self._signal = b""

    @property
    def signal_quality(self) -> float | None:
        eb_n0 = self._demodulator.eb_n0_db
        return None if eb_n0 is None else round(eb_n0, 1)

    def feed(self, data: bytes) -> None:
        self._signal += data

    def flush(self) -> None:
        signal, self._signal = self._signal, b""
        if self._job is None:
            self._deliver(self._demodulator.feed(signal) + self._demodulator.flush())
        else:  # the thread may still be in it
            self._job, self._demodulator = None, type(self._demodulator)(self._sample_rate)

    async def _digest(self) -> None:
        if len(self._signal) >= _SIGNAL_PIECE * self.carrier.byte_rate:
            signal, self._signal = self._signal, b""
            self._job = self._thread.submit(self._demodulator.feed, signal)
            blocks = await asyncio.wrap_future(self._job)
            self._job = None
            self._deliver(blocks)
