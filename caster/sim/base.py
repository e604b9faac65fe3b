"""A base station's RTCM stream: its receiver's measurements, and what it sends beside them."""

import math
import random
from collections.abc import Iterable
from typing import Literal

from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.system import Satellite, System
from caster.sim import sky
from caster.sim.receiver import ExtraErrors, Receiver
from caster.sim.reports import Rtcm2Report, Rtcm3Report
from caster.stream import Message, MessageWriter

Format = Literal["rtcm2", "msm4", "msm7"]

_SIGNALS: dict[Format, dict[System, tuple[str, ...]]] = {
    "rtcm2": {System.GPS: ("1C", "2W")},
    "msm4": {System.GPS: ("1C", "2W"), System.GALILEO: ("1C", "7Q"), System.BEIDOU: ("2I", "6I")},
    "msm7": {
        System.GPS: ("1C", "2W", "5Q"),
        System.GALILEO: ("1C", "7Q", "5Q"),
        System.BEIDOU: ("2I", "6I"),
    },
}
FORMATS = tuple(_SIGNALS)

_STATION_PERIOD_MS = 10_000
_EPHEMERIS_PERIOD_MS = 120_000  # for each satellite...
_EPHEMERIS_SPACING_MS = 1000  # ...but they go one at a time, not in a burst
_REGION = Geodetic(59.3, 18.0)  # seeds spread the bases over a transmitter's footprint around this


class SimulatedBase:
    """The same seed and the same times give the same bytes.

        base = SimulatedBase("msm7", seed=3)
        stream = b"".join(base.epoch(start_ms + 1000 * second) for second in range(60))

    All bases see one sky through one atmosphere, so any two of them make a base and a rover.
    `satellites` makes it track exactly so many, the highest, even if some are below the horizon.
    `extra_errors` adds to each satellite's delays, and changes nothing else, not even the noise.
    """

    def __init__(
        self,
        format: Format = "msm4",
        seed: int = 0,
        *,
        position: Geodetic | None = None,
        satellites: int | None = None,
        extra_errors: ExtraErrors | None = None,
    ) -> None:
        if format not in FORMATS:
            raise UsageError(f"unknown format {format!r}; use one of {', '.join(FORMATS)}")
        most = sum(len(sky.satellites_of(system)) for system in _SIGNALS[format])
        if satellites is not None and not 1 <= satellites <= most:
            raise UsageError(f"a simulated {format} base has 1 to {most} satellites")
        chance = random.Random(seed)
        seeded = Geodetic(
            _REGION.latitude + chance.uniform(-0.4, 0.4),
            _REGION.longitude + chance.uniform(-0.8, 0.8),
            chance.uniform(30, 120),
        )
        self.position = position or seeded
        self.station = seed % 1024  # its id in the messages
        self._receiver = Receiver(self.position, _SIGNALS[format], chance, satellites, extra_errors)
        self._report = (
            Rtcm2Report(self.station)
            if format == "rtcm2"
            else Rtcm3Report(self.station, int(format[-1]))
        )
        self._writer = MessageWriter()
        self._station_turn: int | None = None
        self._ephemeris_turn: int | None = None
        self._ephemeris_sent_ms: dict[Satellite, int] = {}

    def epoch(self, gps_ms: int) -> bytes:
        """One closed epoch, at any distance from the last; for RTCM 2, on a multiple of 10 ms."""
        return self._writer.write(self.messages(gps_ms))

    def messages(self, gps_ms: int) -> list[Message]:
        """In place of `epoch`, for a caller that adds messages or does its own writing."""
        observations = self._receiver.observe(gps_ms)
        messages = []
        if (turn := gps_ms // _STATION_PERIOD_MS) != self._station_turn:
            self._station_turn = turn
            messages += self._report.station(to_ecef(self.position), gps_ms)
        for satellite in self._ephemerides_due((o.satellite for o in observations), gps_ms):
            self._ephemeris_sent_ms[satellite] = gps_ms
            messages.append(self._report.ephemeris(sky.ephemeris(satellite, gps_ms), gps_ms))
        return [*messages, *self._report.observations(observations, gps_ms)]

    def _ephemerides_due(self, tracked: Iterable[Satellite], gps_ms: int) -> list[Satellite]:
        turn = gps_ms // _EPHEMERIS_SPACING_MS
        room = 1 if self._ephemeris_turn is None else abs(turn - self._ephemeris_turn)
        self._ephemeris_turn = turn
        waited = {
            satellite: self._waited_ms(satellite, gps_ms) for satellite in dict.fromkeys(tracked)
        }
        longest_first = sorted(waited, key=waited.__getitem__, reverse=True)
        return [one for one in longest_first[:room] if waited[one] >= _EPHEMERIS_PERIOD_MS]

    def _waited_ms(self, satellite: Satellite, gps_ms: int) -> float:
        """Since the ephemeris that is now in force was last sent."""
        sent_ms = self._ephemeris_sent_ms.get(satellite)
        if sent_ms is None or sent_ms // sky.ISSUE_MS != gps_ms // sky.ISSUE_MS:
            return math.inf
        return abs(gps_ms - sent_ms)
