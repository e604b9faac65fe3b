"""The codec for use on any link: bytes in, packets out, and back."""

from collections.abc import Collection

from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.packet import Packet
from caster.codec.settings import MAX_PACKET, CodecSettings, Method, check_profile
from caster.errors import DataError, UsageError
from caster.stream import Epoch, EpochReader, MessageWriter
from caster.stream.continuity import Continuity, Verdict
from caster.transform.bands import Bands
from caster.transform.preparation import PreparationSettings, Preparer, Profile, systems_named

_MIN_PACKET = 64


class Encoder:
    """Compresses one base station's RTCM 2 or RTCM 3 stream into packets.

    It reads no clock: `now` is in seconds on any steady clock of the caller's.
    """

    def __init__(
        self,
        method: Method = "iar2",
        *,
        ids_interval: float = 10.0,
        profile: Profile = "lossless",
        bands: Bands = "l1l2",
        max_packet: int = MAX_PACKET,
        run_id: int | None = None,
        max_satellites: int | None = None,
        interval: float | None = None,
        systems: Collection[str] | None = None,
        signals: Collection[str] | None = None,
        drop_messages: Collection[int] = (),
        elevation_mask: float | None = None,
    ) -> None:
        """Raises `UsageError` for a setting that is not allowed.

        `ids_interval` is the longest time, in seconds, that a rover which tunes in waits for a
        satellite. `bands` applies to `iar3` and to the `lean` profile. `run_id` is a 24-bit number
        that tells this encoder from any other. Leave it random, unless a test needs the same
        packets again. The settings after it are a station's filters, as in a config.
        """
        if method != "iar3" and not _MIN_PACKET <= max_packet <= MAX_PACKET:
            raise UsageError(
                f"max_packet must be {_MIN_PACKET} to {MAX_PACKET} bytes, not {max_packet}"
            )
        self._preparation = PreparationSettings(
            profile, bands, systems_named(systems), signals, drop_messages, interval,
            elevation_mask, ids_interval=ids_interval,
        )  # fmt: skip
        check_profile(method, profile)
        self._encoder = EpochEncoder(
            CodecSettings(
                method, ids_interval, max_packet, run_id, bands=bands, max_satellites=max_satellites
            )
        )
        self._preparer = Preparer(self._preparation)
        self._continuity = Continuity(only_after_breaks=True)
        self._reader = EpochReader()
        self._now = 0.0

    @property
    def deadline(self) -> float | None:
        """When to call `poll` if nothing is fed before; None while nothing waits."""
        return self._reader.deadline

    def feed(self, data: bytes, now: float) -> list[Packet]:
        """Take any slice of the stream. An epoch's packets come with its closing message.

        Raises `DataError`, which names the method to use, while `iar3` cannot carry the base.
        """
        self._now = now
        return self._encode(self._reader.feed(bytes(data), now))

    def poll(self, now: float) -> list[Packet]:
        """The packets of what has waited past `deadline`."""
        self._now = now
        return self._encode(self._reader.poll(now))

    def flush(self) -> list[Packet]:
        """The packets of all that waits, for when the stream ends or its connection drops.

        If other ranges follow, they are not sent under the position that was given before.
        """
        try:
            return self._encode(self._reader.flush(), ended=True)
        finally:
            self._continuity.interrupt()

    def _encode(self, epochs: list[Epoch], *, ended: bool = False) -> list[Packet]:
        packets = []
        for epoch in epochs:
            if self._continuity.judge(epoch) is Verdict.OTHER:
                self._encoder.restart()
                self._preparer = Preparer(self._preparation)
            if prepared := self._preparer.apply(epoch):
                packets += self._encoder.encode(prepared, self._now)
        if (epochs or ended) and not packets and (reason := self._encoder.refusal(ended=ended)):
            raise DataError(reason)
        return packets


class Decoder:
    """Gives one station's RTCM back, whichever method made the packets.

    Packets may be lost, repeated, reordered or damaged: what cannot be decoded is left out, and
    nothing is raised. Only the thesis's methods rely on the link to discard damaged packets.
    Observations are left out too while the last position given out may not be theirs.
    """

    def __init__(self) -> None:
        self._decoder = MessageDecoder()
        self._writer = MessageWriter()

    @property
    def deadline(self) -> float | None:
        """When to call `poll` if nothing is fed before; None while nothing waits."""
        return self._decoder.deadline

    def feed(self, data: bytes, now: float) -> bytes:
        """Take one packet's `data`, and give whole RTCM messages or nothing."""
        return self._writer.write(self._decoder.feed(bytes(data), now))

    def poll(self, now: float) -> bytes:
        """What has waited past `deadline` for a packet that did not come."""
        return self._writer.write(self._decoder.poll(now))

    def flush(self) -> bytes:
        """All that waits, for when the packets end."""
        return self._writer.write(self._decoder.flush())
