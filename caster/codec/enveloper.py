"""Numbers an encoder's packets and puts their envelopes on."""

from collections.abc import Sequence
from secrets import randbits

from caster.codec import envelope
from caster.codec.envelope import EPOCH_MARKS, OVERHEAD, SEAL_SIZE, SERIALS, Envelope, Format
from caster.codec.records import Cutter, Record
from caster.codec.runs import RUN_STEP
from caster.codec.settings import RUN_ID_BITS, CodecSettings

# After a pause of more seconds than this, a rover that tunes in must not wait for a second packet.
SEAL_AFTER = 1.5


class Enveloper:
    """For each epoch, call `begin`, fill payloads as far as `room` allows, and `wrap` them."""

    def __init__(self, settings: CodecSettings) -> None:
        run_id = randbits(RUN_ID_BITS) if settings.run_id is None else settings.run_id
        self.serial = envelope.first_serial(run_id)  # of the next packet; it does not wrap
        self._max_packet = settings.max_packet
        self._epoch = 0
        self._time: float | None = None
        self._seal = True

    def start_run(self) -> None:
        """Decoders take what follows for another run's, and believe its first packet at once."""
        self.serial += RUN_STEP
        self._seal = True

    def begin(self, time: float) -> None:
        self._seal = self._time is None or time - self._time > SEAL_AFTER or self._seal
        self._time = time

    def room(self, index: int) -> int:
        """Bytes for the payload of the epoch's packet with that index."""
        return self._max_packet - OVERHEAD - (SEAL_SIZE if self._seal and not index else 0)

    def fragments(self, records: Sequence[Record]) -> list[bytes]:
        """The payloads that carry these records in the verbatim format."""
        cutter = Cutter(records)
        payloads: list[bytes] = []
        while cutter.remaining:
            payloads.append(cutter.take(self.room(len(payloads))))
        return payloads

    def wrap(self, payloads: Sequence[tuple[Format, bytes]]) -> list[bytes]:
        packets = []
        for index, (form, payload) in enumerate(payloads):
            first, last = index == 0, index == len(payloads) - 1
            serial, mark = self.serial % SERIALS, self._epoch % EPOCH_MARKS
            packets.append(
                envelope.wrap(Envelope(form, serial, mark, first, last, self._seal, payload))
            )
            self._seal = False
            self.serial += 1
        self._epoch += bool(packets)
        return packets
