"""Made-up bases that slip, jump and lose satellites on demand."""

import math
import random
from dataclasses import dataclass, field

from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.gnss.observation import Observation
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite, System
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import biases, station
from caster.rtcm3.observations import to_msm
from caster.stream import Epoch

START_MS = 2300 * WEEK_MS + 86_400_000
HERE = (3_100_000.0, 1_000_000.0, 5_460_000.0)
_CODES = {
    System.GPS: ("1C", "2W"),
    System.GALILEO: ("1C", "7Q"),
    System.BEIDOU: ("2I", "6I"),
    System.GLONASS: ("1C", "2C"),
}


@dataclass
class _Signal:
    cycles: float = 0.0
    since: int = -1_000_000
    half_until: int = 0
    away_until: int = 0


@dataclass
class Base:
    """`trouble` is the chance, for each signal and epoch, of a slip, a half cycle or a gap."""

    seed: int = 0
    satellites: int = 12
    kind: int = 7
    trouble: float = 0.0
    clock_jumps: float = 0.0  # the chance for each epoch
    start_ms: int = START_MS
    position: tuple | None = HERE
    station: int = 7
    _signals: dict = field(default_factory=dict)

    def __post_init__(self):
        self._rng = rng = random.Random(self.seed)
        systems = list(_CODES)
        self._orbits = {
            Satellite(systems[n % 4], n // 4 + 1): (rng.uniform(0, 7), rng.uniform(35, 50))
            for n in range(self.satellites)
        }
        self._clock, self._clock_rate, self._last = 0.0, rng.uniform(-200, 200), 0

    def epoch(self, ms):
        """So many ms after the start."""
        rng, step, self._last = self._rng, (ms - self._last) / 1000, ms
        self._clock_rate += rng.gauss(0, 0.05) * math.sqrt(abs(step))
        self._clock += self._clock_rate * step
        if rng.random() < self.clock_jumps:
            self._clock += math.copysign(METRES_PER_MS, -self._clock)
        found = [o for satellite in self._orbits for o in self._observe(satellite, ms)]
        frames = to_msm(found, self.start_ms + ms, self.station, self.kind)
        if ms % 10_000 == 0:
            frames = [*self.station_messages(), *frames]
        return Epoch(tuple(frames), ms / 1000)

    def epochs(self, seconds, step_ms=1000):
        return [self.epoch(ms) for ms in range(0, round(1000 * seconds), step_ms)]

    def station_messages(self):
        equipment = station.Equipment(self.station, "ADVNULLANTENNA  NONE", "12", "A RECEIVER")
        frames = [station.build_equipment(equipment, number) for number in (1008, 1033)]
        frames.append(biases.build(self.station, biases.Biases(True, {"1C": 0.1})))
        if self.position:
            frames.insert(0, station.build_position(station.Position(self.station, self.position)))
        return frames

    def _observe(self, satellite, ms):
        rng, (angle, strength) = self._rng, self._orbits[satellite]
        distance = 23e6 + 2.8e6 * math.sin(angle + ms * 2.5e-7) + self._clock
        channel = satellite.number % 14 - 7 if satellite.system is System.GLONASS else None
        for code in _CODES[satellite.system]:
            signal = self._signals.setdefault((satellite, code), _Signal(rng.randint(-500, 500)))
            self._disturb(signal, ms)
            if ms < signal.away_until:
                continue
            hertz = frequency(satellite.system, code, channel)
            delay = (4 + 2 * math.sin(angle + ms * 5e-7)) * (1575.42e6 / hertz) ** 2
            half = ms < signal.half_until
            phase = distance - delay + (signal.cycles + half / 2) * SPEED_OF_LIGHT / hertz
            yield Observation(
                satellite, code, distance + delay + rng.gauss(0, 0.4), phase + rng.gauss(0, 0.001),
                None, strength, ms - signal.since, half, channel,
            )  # fmt: skip

    def _disturb(self, signal, ms):
        rng = self._rng
        if rng.random() >= self.trouble:
            return
        slips, half, gap = rng.choice([(1, 0, 0), (1, 1, 0), (1, 0, 1), (0, 0, 1)])
        signal.away_until = max(signal.away_until, ms + gap * rng.choice([1000, 3000, 20_000]))
        if slips:
            signal.cycles += rng.choice([-1, 1, 2, 77])
            signal.since = signal.away_until if gap else ms - rng.randrange(100)
            signal.half_until = ms + half * rng.randrange(1000, 8000)


def encode(epochs, run_id=1, **settings):
    """Each epoch with its packets."""
    encoder = EpochEncoder(CodecSettings("iar3", run_id=run_id, **settings))
    return [(epoch, [packet.data for packet in encoder.encode(epoch, 0)]) for epoch in epochs]


def packets_of(sent):
    return [packet for _, packets in sent for packet in packets]
