"""A network of bases, as far as a rover sees it: one known field of errors, and its FKP."""

import math
import random

from caster.gnss.geodesy import Geodetic
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS
from caster.rtcm2 import fkp
from caster.rtcm2.fkp import Gradient
from caster.rtcm2.message import Z_COUNT_MS
from caster.sim import sky
from caster.sim.atmosphere import Delays
from caster.sim.base import Format, SimulatedBase
from caster.stream import Message
from caster.stream.contents import observed

PERIOD_MS = 10_000  # between data sets

_ORIGIN = Geodetic(59.3, 18.0)  # where the field is zero
_METRES_PER_DEGREE = 6_370_000 * math.pi / 180
# The steepest gradients, in ppm, of a disturbed day; the ionosphere's is of the vertical L1 delay.
_GEOMETRIC, _IONOSPHERIC = 1.0, 3.0
_TURN_MS = 3 * HOUR_MS  # each gradient turns once in this time
_NARROW_LANE = 154 / 120  # its ionospheric delay over that of L1


class NetworkStation(SimulatedBase):
    """A receiver in the field. Any two make a base and a rover; in RTCM 2 it also sends FKP."""

    def __init__(
        self,
        format: Format = "rtcm2",
        seed: int = 0,
        *,
        position: Geodetic | None = None,
        satellites: int | None = None,
    ) -> None:
        super().__init__(format, seed, position=position, satellites=satellites, extra_errors=field)
        self._sends_fkp = format == "rtcm2"
        self._fkp_turn: int | None = None

    def messages(self, gps_ms: int) -> list[Message]:
        messages = super().messages(gps_ms)
        if not self._sends_fkp or gps_ms // PERIOD_MS == self._fkp_turn:
            return messages
        self._fkp_turn = gps_ms // PERIOD_MS
        tracked = {one for m in messages if m.more is not None for one in observed(m)[0]}
        parameters = {one.number: self._parameters(one, gps_ms) for one in tracked}
        z_count, data_set = gps_ms % HOUR_MS // Z_COUNT_MS, self._fkp_turn % fkp.DATA_SETS
        return [*fkp.build(fkp.Fkp(self.station, z_count, 0, data_set, parameters)), *messages]

    def _parameters(self, satellite: Satellite, gps_ms: int) -> fkp.Parameters:
        geometric, delay = _gradients(satellite, gps_ms)
        widening = _east_per_degree(_ORIGIN) / _east_per_degree(self.position)
        return fkp.Parameters.from_ppm(
            sky.ephemeris(satellite, gps_ms).issue,
            Gradient(geometric.north, geometric.east * widening),
            # FKP speak of the phase, which the ionosphere advances.
            Gradient(-_NARROW_LANE * delay.north, -_NARROW_LANE * delay.east * widening),
        )


def field(satellite: Satellite, gps_ms: int, place: Geodetic, elevation: float) -> Delays:
    """Stated as delays of the code, so that it shares no sign with what applies the FKP."""
    if satellite.system is not System.GPS:
        return Delays()
    north = _METRES_PER_DEGREE * (place.latitude - _ORIGIN.latitude)
    east = _east_per_degree(_ORIGIN) * (place.longitude - _ORIGIN.longitude)
    geometric, vertical = (
        1e-6 * (slope.north * north + slope.east * east) for slope in _gradients(satellite, gps_ms)
    )
    return Delays(geometric, vertical * (1 + 16 * (0.53 - elevation / 180) ** 3))


def _east_per_degree(place: Geodetic) -> float:
    return _METRES_PER_DEGREE * math.cos(math.radians(place.latitude))


def _gradients(satellite: Satellite, gps_ms: int) -> tuple[Gradient, Gradient]:
    chance = random.Random(satellite.number)

    def gradient(steepest: float) -> Gradient:
        size = steepest * chance.uniform(0.3, 1)
        angle = math.tau * (chance.random() + gps_ms % _TURN_MS / _TURN_MS)
        return Gradient(size * math.cos(angle), size * math.sin(angle))

    return gradient(_GEOMETRIC), gradient(_IONOSPHERIC)
