"""How a simulated base words its position, ephemerides and observations in each RTCM version."""

from collections import Counter
from collections.abc import Sequence

from caster import rtcm2
from caster.bits import BitReader, wrap_signed
from caster.gnss.geodesy import Ecef
from caster.gnss.observation import Observation
from caster.gnss.orbit import Kepler
from caster.gnss.signals import SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite
from caster.gnss.time import HOUR_MS
from caster.rtcm2.layouts import EPHEMERIS_NAMES
from caster.rtcm2.message import EPHEMERIS, PHASES, PSEUDORANGES, Z_COUNT_MS
from caster.rtcm2.observations import BANDS, STEPS_PER_CYCLE
from caster.rtcm3 import ephemeris as ephemeris3
from caster.rtcm3 import station as station3
from caster.rtcm3.ephemeris_layouts import LAYOUTS
from caster.rtcm3.observations import to_msm
from caster.stream import Message

RTCM2_SATELLITES = 15  # what 31 words hold


class Rtcm3Report:
    def __init__(self, station: int, kind: int) -> None:
        self._station = station
        self._kind = kind

    def station(self, position: Ecef, gps_ms: int) -> list[Message]:
        equipment = station3.Equipment(
            self._station, antenna="ADVNULLANTENNA", receiver="SIMULATED", firmware="1"
        )
        return [
            station3.build_position(station3.Position(self._station, position, height=0.0)),
            station3.build_equipment(equipment),
        ]

    def ephemeris(self, ephemeris: Kepler, gps_ms: int) -> Message:
        return ephemeris3.build(ephemeris)

    def observations(self, observations: Sequence[Observation], gps_ms: int) -> Sequence[Message]:
        return to_msm(observations, gps_ms, self._station, self._kind)


class Rtcm2Report:
    def __init__(self, station: int) -> None:
        self._station = station
        self._locked_at_ms: dict[tuple[Satellite, str], int] = {}
        self._continuity_losses: Counter[tuple[Satellite, str]] = Counter()

    def station(self, position: Ecef, gps_ms: int) -> list[Message]:
        coarse, fine = {}, {"glonass": 0, "no_height": 0, "height": 0}
        fine |= {"antenna_type_follows": 0, "reference_point_follows": 0}
        for axis, metres in zip("xyz", position, strict=True):
            # Type 3 has whole centimetres, and type 22 the rest in steps of 1/256 cm.
            coarse[axis], rest = divmod(round(metres * 25_600) + 128, 256)
            fine[f"d{axis}"] = rest - 128
        return [self._message(3, gps_ms, coarse), self._message(22, gps_ms, fine)]

    def ephemeris(self, ephemeris: Kepler, gps_ms: int) -> Message:
        """Type 17 and message 1019 both have the integers of the GPS navigation message."""
        reader = BitReader(ephemeris3.build(ephemeris).payload)
        counts = reader.fields([line.field for line in LAYOUTS[reader.unsigned(12)]])
        fields = {EPHEMERIS_NAMES.get(name, name): count for name, count in counts.items()}
        fields.update(satellite=ephemeris.satellite.number % 32, fill=0b101)
        return self._message(EPHEMERIS, gps_ms, fields)

    def observations(self, observations: Sequence[Observation], gps_ms: int) -> Sequence[Message]:
        parts = []
        for number, item in ((PHASES, self._phase), (PSEUDORANGES, _pseudorange)):
            for field, band in BANDS.items():
                head = {"frequency": field, "smoothing": 0, "time": 1000 * (gps_ms % Z_COUNT_MS)}
                items = [_signal(o) | item(o, gps_ms) for o in observations if o.code[0] == band]
                for first in range(0, len(items), RTCM2_SATELLITES):
                    parts.append((number, head, items[first : first + RTCM2_SATELLITES]))
        return [
            self._message(number, gps_ms, head, items).with_more(count < len(parts))
            for count, (number, head, items) in enumerate(parts, start=1)
        ]

    def _phase(self, observation: Observation, gps_ms: int) -> dict[str, int]:
        signal = observation.satellite, observation.code
        locked_at_ms = gps_ms - observation.lock_ms
        if self._locked_at_ms.get(signal, locked_at_ms) != locked_at_ms:
            self._continuity_losses[signal] += 1
        self._locked_at_ms[signal] = locked_at_ms
        carrier = frequency(observation.satellite.system, observation.code)
        assert carrier is not None and observation.phase_range is not None
        cycles = observation.phase_range * carrier / SPEED_OF_LIGHT
        return {
            "quality": 2,
            "continuity_losses": self._continuity_losses[signal] % 32,
            "phase": wrap_signed(round(-STEPS_PER_CYCLE * cycles), 32),
        }

    def _message(
        self, number: int, gps_ms: int, fields: dict[str, int], items: Sequence[dict[str, int]] = ()
    ) -> rtcm2.Message:
        z_count = gps_ms % HOUR_MS // Z_COUNT_MS
        return rtcm2.build(rtcm2.Content(number, self._station, z_count, 0, fields, list(items)))


def _signal(observation: Observation) -> dict[str, int]:
    return {
        "more": 1,
        "p_code": int(observation.code != "1C"),
        "glonass": 0,
        "satellite": observation.satellite.number % 32,
    }


def _pseudorange(observation: Observation, gps_ms: int) -> dict[str, int]:
    assert observation.pseudorange is not None
    # A multipath of 15 is "not determined".
    return {"quality": 6, "multipath": 15, "pseudorange": round(observation.pseudorange * 50)}
