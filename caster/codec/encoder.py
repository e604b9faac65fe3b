"""Epochs to packets, by any method."""

from collections import Counter
from dataclasses import replace

from caster.codec.iar3.encoder import Iar3Encoder
from caster.codec.methods import METHOD_TABLE
from caster.codec.packet import Packet
from caster.codec.settings import RUN_ID_BITS, CodecSettings
from caster.stream import Epoch

_RUN_ID_STEP = 0x5BD1E9  # odd, so that no id comes twice


class EpochEncoder:
    """One for each station, and each link whose settings differ."""

    def __init__(self, settings: CodecSettings) -> None:
        self.settings = settings
        self.bits: Counter[str] = Counter()  # where the bits of all packets so far went
        self._method = METHOD_TABLE[settings.method].encoder(settings, self.bits)
        self._epochs = 0

    def encode(self, epoch: Epoch, now: float, *, spare: bool = False) -> list[Packet]:
        """All of an epoch's packets, at once. Anchors are scheduled by the epoch's own time.

        `spare` says that the link has room to send station messages more often.
        """
        counted = self.bits.total()
        packets = self._method.encode(epoch, spare=spare)
        self.bits["headers and checks"] += 8 * sum(map(len, packets)) + counted - self.bits.total()
        number = self._epochs
        self._epochs += bool(packets)
        return [Packet(data, number, at == len(packets)) for at, data in enumerate(packets, 1)]

    def restart(self) -> None:
        """Forget the base, in a new run."""
        settings = self.settings
        if settings.run_id is not None:
            run_id = (settings.run_id + _RUN_ID_STEP) % (1 << RUN_ID_BITS)
            self.settings = settings = replace(settings, run_id=run_id)
        self._method = METHOD_TABLE[settings.method].encoder(settings, self.bits)

    def limit_satellites(self, max_satellites: int | None) -> None:
        """Change `max_satellites` from the next epoch on. Those that stay keep their lock."""
        self.settings = replace(self.settings, max_satellites=max_satellites)
        if isinstance(self._method, Iar3Encoder):
            self._method.max_satellites = max_satellites

    def refusal(self, *, ended: bool = False) -> str | None:
        """Why the method cannot carry this base, if so. `ended` says that no more will come."""
        if isinstance(self._method, Iar3Encoder):
            return self._method.fitness.refusal(ended=ended)
        return None

    def anchor_ages(self) -> dict[str, float]:
        """Seconds from each satellite's anchor to the latest epoch, by names such as "G05"."""
        return self._method.anchor_ages()
