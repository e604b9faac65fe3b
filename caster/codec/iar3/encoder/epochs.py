"""Epochs to iar3 packets."""

from collections import Counter, deque
from hashlib import blake2s
from secrets import randbits
from statistics import median_low

from caster.codec.iar3.encoder.fitness import Fitness
from caster.codec.iar3.encoder.readings import CARRIED, ObservationReader
from caster.codec.iar3.encoder.slots import Moment, Slots
from caster.codec.iar3.encoder.station import StationTexts
from caster.codec.iar3.encoder.timing import Timing
from caster.codec.iar3.encoder.tracks import Arc, Track
from caster.codec.iar3.encoder.writing import EpochWriter
from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.anchor import ROUNDS, Subject
from caster.codec.iar3.format.decoder import REACH_MS, satellite_name
from caster.codec.iar3.format.syntax import Anchor, Header, Repair
from caster.codec.settings import RUN_ID_BITS, CodecSettings
from caster.darc import blocks_needed
from caster.gnss.time import WEEK_MS
from caster.rtcm3.frame import Frame
from caster.stream import Epoch
from caster.stream.station import JUMP_METRES

# A burst of anchors fills about two packets.
_BURST_BYTES = 8
_MAX_HELD = 64


class Iar3Encoder:
    def __init__(self, settings: CodecSettings, bits: Counter[str]) -> None:
        self.max_satellites = settings.max_satellites  # may be changed between epochs
        self.fitness = Fitness()
        self._settings = settings
        self._bits = bits
        self._interval = round(1000 * settings.ids_interval)
        self._seed = randbits(RUN_ID_BITS) if settings.run_id is None else settings.run_id
        self._reader = ObservationReader(settings.bands)
        self._texts = StationTexts(self._interval, settings.stagger)
        self._timing = Timing()
        self._slots: Slots | None = None
        self._run = self._first_change = 0
        self._sequence = 1
        self._station: int | None = None
        self._time: int | None = None  # of the latest epoch that was taken
        self._steps = deque([1000], maxlen=3)
        # Some bases close an epoch several times. Its parts are then held until all have come.
        self._held: tuple[int, list[Frame]] | None = None
        self._frames_taken = self._frames_expected = 0

    def encode(self, epoch: Epoch, *, spare: bool) -> list[bytes]:
        frames = []
        for message in epoch.messages:
            if not isinstance(message, Frame):
                self.fitness.skipped(message, epoch.time)
            elif message.number in CARRIED and message.more is not None:
                frames.append(message)
            else:
                self.fitness.skipped(message, epoch.time)
                self._reader.learn(message)
                if metres := self._texts.learn(message):
                    self.fitness.moved(epoch.time)
                if metres >= JUMP_METRES:  # another antenna, whose lock times say nothing of ours
                    self._slots = None
        self.fitness.advance(epoch.time, carried=bool(frames), placed=self._texts.has_position)
        if not frames or self.fitness.moving:
            return []
        return [
            packet
            for time, whole in self._whole_epochs(frames)
            for packet in self._encode(time, whole, spare=spare)
        ]

    def anchor_ages(self) -> dict[str, float]:
        anchors, now = self._slots.anchors() if self._slots is not None else [], self._time or 0
        return {satellite_name(subject): max(0, now - time) / 1000 for subject, time in anchors}

    def _whole_epochs(self, frames: list[Frame]) -> list[tuple[int, list[Frame]]]:
        time, ready = self._timing.time_of(frames), []
        held, self._held = self._held, None
        if held and held[0] == time:
            frames = held[1] + frames
        elif held:
            ready.append(held)
            self._frames_expected = len(held[1])
        elif time == self._time:
            self._frames_taken += len(frames)
            self._frames_expected = min(_MAX_HELD, self._frames_taken)
            return []
        elif len(frames) >= self._frames_expected:
            self._frames_expected = 0
        if len(frames) < self._frames_expected:
            self._held = time, frames
            return ready
        self._frames_taken = len(frames)
        return [*ready, (time, frames)]

    def _encode(self, time: int, frames: list[Frame], *, spare: bool) -> list[bytes]:
        station = frames[0].station or 0
        slots = self._slots_for(time, station, frames, spare=spare)
        readings = [
            reading
            for system, own in self._timing.by_system(frames, time).items()
            for reading in self._reader.read(system, own, time / 1000)
        ]
        now = Moment(time, (time + 500) // 1000 * 1000, median_low(self._steps), spare)
        tracks = slots.sky.update(readings, self._reader.channel, time)
        records, updates = slots.plan(tracks, now, self.max_satellites or syntax.MAX_SLOTS)
        if not updates.slots:
            return []
        texts = self._texts.due(station, time, now.step, spare=spare)
        edition = self._texts.changes - self._first_change
        if edition >= syntax.EDITIONS:
            self._slots = None
            return self._encode(time, frames, spare=spare)

        header = Header(
            edition, (self._run + now.second // 1000) % syntax.STAMPS, time - now.second,
            self._sequence, 0, slots.span, len(slots), slots.cursor, slots.round % ROUNDS,
        )  # fmt: skip

        def write(records: list[Anchor | Repair]) -> EpochWriter:
            writer = EpochWriter(header, self._settings.max_packet)
            for text, data in texts:
                writer.add_text(text, data, now.second % WEEK_MS // 1000)
            for record in records:
                writer.add_record(record)
            writer.finish(updates)
            return writer

        written = write(records)
        if self._settings.block_aligned and not spare:
            patient = [record for record in records if slots.can_wait(record, now)]
            if put_off := self._overhang(written, patient):
                shorter = write([record for record in records if record not in put_off])
                if self._blocks(shorter) < self._blocks(written):
                    written = shorter
                    for record in put_off:
                        slots.put_off(record)
        self._bits.update(written.bits)
        self._sequence = (self._sequence + len(written.packets)) % syntax.SEQUENCES
        return written.packets

    def _blocks(self, written: EpochWriter) -> int:
        return sum(blocks_needed(len(packet)) for packet in written.packets)

    def _overhang(
        self, written: EpochWriter, patient: list[Anchor | Repair]
    ) -> list[Anchor | Repair]:
        """The fewest of those records without which the epoch may take a block less."""
        size = len(written.packets[-1])
        for count, record in enumerate(reversed(patient), 1):
            size -= written.sizes[record.slot]
            if blocks_needed(size) < blocks_needed(len(written.packets[-1])):
                return patient[-count:]
        return []

    def _slots_for(self, time: int, station: int, frames: list[Frame], *, spare: bool) -> Slots:
        """Those of the present run, or of a new one if this epoch does not continue it."""
        step = time - self._time if self._time is not None else 0
        if self._station not in (None, station):
            self._texts.keep_only(station)
            self._slots = None
        self._time, self._station = time, station
        changed, self._timing.changed = self._timing.changed, False
        if self._slots is not None and not changed and 0 < step < REACH_MS:
            if len(self._steps) == 1:
                self._steps.extend((step, step))
            self._steps.append(step)
            return self._slots
        # The observations go in, so that encoders with one `run_id` still tell two bases apart.
        seed = f"{self._seed} {self._run} {self._settings}".encode()
        digest = int.from_bytes(blake2s(seed + b"".join(f.data for f in frames)).digest()[:4])
        self._run = digest % syntax.STAMPS
        self._first_change = self._texts.changes
        gentle = self._settings.multiplexed and not spare
        self._texts.send_again(time, gentle=gentle)
        burst = self._settings.max_packet // _BURST_BYTES
        first_round = digest // syntax.STAMPS % ROUNDS
        self._slots = Slots(self._interval, burst, first_round, self._subject, gentle=gentle)
        return self._slots

    def _subject(self, track: Track, second: Arc | None) -> Subject:
        key, second_id = track.key, second.signal if second else 0
        channel, skew = self._reader.channel(key), self._timing.skews.get(key[0], 0)
        return Subject(*key, track.first.signal, second_id, channel, skew, track.ambiguous)
