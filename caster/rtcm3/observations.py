"""Between MSM's integers and observations in physical units."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low

from caster.gnss.observation import Observation
from caster.gnss.signals import METRES_PER_MS
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS, leap_seconds, scale_lead_ms
from caster.rtcm3 import msm, numbers, signals
from caster.rtcm3.frame import Frame

PHASE_REACH = METRES_PER_MS * 2**-8 - 0.001
_CODE_REACH = METRES_PER_MS * 2**-10
_RATE_REACH = 1.6383  # m/s

_RATE_UNIT = 1e-4  # m/s

# The observations of one satellite, by signal id.
_Signals = dict[int, Observation]


def _units(kind: int) -> tuple[float, float, float]:
    """Metres for a step of code and of phase, and dB-Hz for a step of strength."""
    if kind >= 6:
        return METRES_PER_MS * 2**-29, METRES_PER_MS * 2**-31, 2**-4
    return METRES_PER_MS * 2**-24, METRES_PER_MS * 2**-29, 1.0


def from_msm(message: msm.Msm) -> list[Observation]:
    """The cells whose signal has a name. MSM1 to MSM3 give their ranges modulo 1 ms."""
    system, kind, columns = message.system, message.kind, message.columns
    code_unit, phase_unit, strength_unit = _units(kind)
    lock_ms = signals.fine_lock_ms if kind >= 6 else signals.lock_ms
    invalid = {field.name: msm.invalid(field) for field in msm.CELL_FIELDS[kind]}
    satellites = [signals.satellite_of(system, number) for number in message.satellite_ids]

    def total(rough: float | None, name: str, cell: int, unit: float) -> float | None:
        if rough is None or name not in columns or columns[name][cell] == invalid[name]:
            return None
        return rough + columns[name][cell] * unit

    observations = []
    for cell, (index, signal) in enumerate(message.cells):
        if (code := signals.SIGNAL_CODES[system].get(signal)) is None:
            continue
        whole = columns["whole_ms"][index] if kind >= 4 else 0
        rough = rough_rate = channel = None
        if whole != msm.INVALID_WHOLE_MS:
            rough = whole * METRES_PER_MS + columns["rough_range"][index] / 1024 * METRES_PER_MS
        if "rough_rate" in columns:
            if columns["rough_rate"][index] != msm.invalid(msm.ROUGH_RATE):
                rough_rate = columns["rough_rate"][index]
            if system is System.GLONASS:
                channel = signals.channel_of(columns["info"][index])
        observations.append(
            Observation(
                satellites[index],
                code,
                total(rough, "code", cell, code_unit),
                total(rough, "phase", cell, phase_unit),
                total(rough_rate, "rate", cell, _RATE_UNIT),
                (columns["strength"][cell] * strength_unit or None) if kind >= 4 else None,
                lock_ms(columns["lock"][cell]) if kind >= 2 else 0,
                kind >= 2 and bool(columns["half_cycle"][cell]),
                channel,
            )
        )
    return observations


def msm_time(system: System, gps_ms: int) -> int:
    """The epoch time field of an MSM."""
    of_week = (gps_ms + scale_lead_ms(system, leap_seconds(gps_ms))) % WEEK_MS
    return of_week // DAY_MS << 27 | of_week % DAY_MS if system is System.GLONASS else of_week


def to_msm(
    observations: Iterable[Observation], gps_ms: int, station: int, kind: int
) -> list[Frame]:
    """One closed epoch, in as many messages as it takes.

    A signal that MSM has no id for is left out. A value too far from its satellite's rough range
    is marked invalid, so the caller keeps each phase range within about 1 km of the pseudorange.
    """
    by_system: dict[System, dict[int, _Signals]] = {system: {} for system in numbers.MSM_BASE}
    for observation in observations:
        system = observation.satellite.system
        satellite_id = signals.id_of(observation.satellite)
        signal = signals.SIGNAL_IDS[system].get(observation.code)
        if signal is not None and 1 <= satellite_id <= 64:
            by_system[system].setdefault(satellite_id, {})[signal] = observation
    parts = [(system, part) for system, found in by_system.items() for part in _split(found)]
    return [
        msm.build(_message(system, kind, station, gps_ms, part, more=count < len(parts)))
        for count, (system, part) in enumerate(parts, start=1)
    ]


def _split(satellites: dict[int, _Signals]) -> Iterator[dict[int, _Signals]]:
    part: dict[int, _Signals] = {}
    used: set[int] = set()
    for satellite_id, found in sorted(satellites.items()):
        if (len(part) + 1) * len(used | found.keys()) > msm.MAX_CELLS:
            yield part
            part, used = {}, set()
        part[satellite_id] = found
        used |= found.keys()
    if part:
        yield part


def _typical(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median_low(known) if known else None


def rough_range(cells: Sequence[Observation]) -> float | None:
    """What `to_msm` counts one satellite's ranges from; a phase may be `PHASE_REACH` away."""
    distance = _typical([o.pseudorange for o in cells]) or _typical([o.phase_range for o in cells])
    ticks = -1 if distance is None else round(distance / METRES_PER_MS * 1024)
    return ticks / 1024 * METRES_PER_MS if 0 <= ticks >> 10 < msm.INVALID_WHOLE_MS else None


def _rough_rate(cells: Sequence[Observation]) -> int:
    rates = [o.range_rate for o in cells if o.range_rate is not None]
    all_fit = rates and max(rates) - min(rates) < 2 * _RATE_REACH - 1
    centre = (min(rates) + max(rates)) / 2 if all_fit else _typical(rates)
    return _steps(centre, 0, 1, msm.invalid(msm.ROUGH_RATE))


def out_of_reach(cells: Sequence[Observation]) -> int:
    """How many of one satellite's values `to_msm` has to mark invalid."""
    rough, rate = rough_range(cells), _rough_rate(cells)
    return sum(
        value is not None and (origin is None or abs(value - origin) > reach)
        for o in cells
        for value, origin, reach in (
            (o.pseudorange, rough, _CODE_REACH),
            (o.phase_range, rough, PHASE_REACH),
            (o.range_rate, None if rate == msm.invalid(msm.ROUGH_RATE) else rate, _RATE_REACH),
        )
    )


def _steps(value: float | None, rough: float | None, unit: float, invalid: int) -> int:
    if value is None or rough is None:
        return invalid
    steps = round((value - rough) / unit)
    return steps if abs(steps) < -invalid else invalid


def _message(
    system: System, kind: int, station: int, gps_ms: int, part: dict[int, _Signals], *, more: bool
) -> msm.Msm:
    code_unit, phase_unit, strength_unit = _units(kind)
    fine = kind >= 6
    no_code = msm.invalid(msm.FINE_CODE if fine else msm.CODE)
    no_phase = msm.invalid(msm.FINE_PHASE if fine else msm.PHASE)
    no_rough_rate = msm.invalid(msm.ROUGH_RATE)
    top_strength = (1 << (msm.FINE_STRENGTH if fine else msm.STRENGTH).width) - 1
    lock_indicator = signals.fine_lock_indicator if fine else signals.lock_indicator
    used = sorted({signal for found in part.values() for signal in found})
    columns: dict[str, list[int]] = {
        field.name: [] for field in msm.SATELLITE_FIELDS[7] + msm.CELL_FIELDS[7]
    }
    cell_mask = 0
    for found in part.values():
        cells = [found[signal] for signal in used if signal in found]
        for signal in used:
            cell_mask = cell_mask << 1 | (signal in found)

        rough = rough_range(cells)
        ticks = round((rough or 0) / METRES_PER_MS * 1024)
        rough_rate = _rough_rate(cells)
        info = signals.channel_info(cells[0].channel) if system is System.GLONASS else 0
        columns["whole_ms"].append(msm.INVALID_WHOLE_MS if rough is None else ticks >> 10)
        columns["rough_range"].append(ticks & 1023)
        columns["rough_rate"].append(rough_rate)
        columns["info"].append(info)

        rate_origin = None if rough_rate == no_rough_rate else rough_rate
        for o in cells:
            columns["code"].append(_steps(o.pseudorange, rough, code_unit, no_code))
            columns["phase"].append(_steps(o.phase_range, rough, phase_unit, no_phase))
            columns["rate"].append(
                _steps(o.range_rate, rate_origin, _RATE_UNIT, msm.invalid(msm.RATE))
            )
            columns["lock"].append(lock_indicator(o.lock_ms))
            columns["half_cycle"].append(int(o.half_cycle))
            columns["strength"].append(
                max(0, min(top_strength, round((o.strength or 0) / strength_unit)))
            )

    return msm.Msm(
        number=numbers.MSM_BASE[system] + kind,
        station=station,
        time=msm_time(system, gps_ms),
        more=int(more),
        flags=0,
        satellite_mask=sum(1 << (64 - satellite_id) for satellite_id in part),
        signal_mask=sum(1 << (32 - signal) for signal in used),
        cell_mask=cell_mask,
        columns={
            f.name: columns[f.name] for f in msm.SATELLITE_FIELDS[kind] + msm.CELL_FIELDS[kind]
        },
    )
