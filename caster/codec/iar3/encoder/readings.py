"""An epoch's messages as two signals for each satellite, in the format's steps."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from caster.codec.iar3.encoder.signals import SignalChooser
from caster.codec.iar3.format.anchor import NO_CHANNEL, STEP
from caster.codec.iar3.format.syntax import GLONASS
from caster.codec.iar3.format.tables import SYSTEMS
from caster.errors import DataError
from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import System
from caster.rtcm3 import ephemeris, legacy, msm, numbers, signals
from caster.rtcm3.frame import Frame
from caster.transform.bands import Bands

MILLISECOND = 2**29 / STEP
METRE = MILLISECOND / METRES_PER_MS

SYSTEM_PLACES = {system: place for place, system in enumerate(SYSTEMS)}
CARRIED = frozenset(
    number
    for number, system in numbers.OBSERVATIONS.items()
    if system in SYSTEM_PLACES and (number in numbers.LEGACY or number % 10 >= 3)
)

_LOCKS = tuple(map(signals.lock_ms, range(16)))
_FINE_LOCKS = tuple(map(signals.fine_lock_ms, range(1024)))
_RECHOOSE = 5.0  # s
_LEGACY_ROLLOVER = 1500  # cycles

# The system's place in `SYSTEMS`, and MSM's satellite id.
Key = tuple[int, int]
# The signal id; code and phase; the least lock time in ms; dB-Hz, or 0.
Signal = tuple[int, float, float, int, float]


class Reading(NamedTuple):
    key: Key
    first: Signal
    second: Signal | None
    ambiguous: bool  # its ranges lack their whole milliseconds
    rollover: bool = False  # its phases jump by whole cycles to stay near their code


# A satellite's index in the columns, and the signal id and the cell of its two signals.
_Pick = tuple[Key, int, int, int, int, int]
# A message's number and its three masks.
_Layout = tuple[int, int, int, int]


@lru_cache(maxsize=256)
def wavelength(system: int, signal: int, channel: int) -> float | None:
    """In steps."""
    code = signals.SIGNAL_CODES[SYSTEMS[system]][signal]
    hertz = frequency(SYSTEMS[system], code, signals.channel_of(channel))
    return METRE * SPEED_OF_LIGHT / hertz if hertz else None


def unrolled(jump: float, system: int, signal: int, channel: int) -> float:
    """The part of a legacy phase's jump that is a rollover of its field."""
    period = _LEGACY_ROLLOVER * (wavelength(system, signal, channel) or 0)
    return period * round(jump / period) if period else 0.0


class _Plan(NamedTuple):
    layouts: tuple[_Layout, ...]
    made: float
    picks: list[list[_Pick]]  # for each message


class ObservationReader:
    def __init__(self, bands: Bands) -> None:
        self.channels: dict[int, int] = {}  # DF419 by GLONASS satellite
        self._choosers = [SignalChooser(bands, system) for system in SYSTEMS]
        self._plans: dict[int, _Plan] = {}

    def channel(self, key: Key) -> int:
        return self.channels.get(key[1], NO_CHANNEL) if key[0] == GLONASS else 0

    def learn(self, frame: Frame) -> None:
        if frame.number == numbers.GLONASS_EPHEMERIS:
            with suppress(DataError):
                satellite, channel = ephemeris.glonass_channel(frame)
                self._learn_channels([(satellite.number, channel + signals.CHANNEL_OFFSET)])

    def read(self, system: int, frames: Sequence[Frame], time: float) -> list[Reading]:
        """From one system's messages. Those that do not fit their layout are left out."""
        modern = [frame for frame in frames if frame.number in numbers.MSM]
        readings: list[Reading] = []
        if len(modern) < len(frames) and (system == GLONASS or not modern):
            # Beside MSM, these still tell the GLONASS channels.
            richest = max(frame.number for frame in frames if frame.number in numbers.LEGACY)
            for frame in frames:
                if frame.number == richest:
                    with suppress(DataError):
                        readings += self._read_legacy(system, legacy.parse(frame))
        return self._read_msm(system, modern, time) if modern else readings

    def _learn_channels(self, channels: Iterable[tuple[int, int]]) -> None:
        self.channels.update(c for c in channels if signals.channel_of(c[1]) is not None)

    def _read_msm(self, system: int, frames: Sequence[Frame], time: float) -> list[Reading]:
        layouts: list[_Layout] = []
        columns = []
        for frame in frames:
            try:
                reader, head, packing = msm.read_head(frame)
                columns.append(packing.unpack(reader.unsigned(packing.width)))
            except DataError:
                continue
            layouts.append((head[0], head[5], head[6], head[7]))
        plan = self._plans.get(system)
        if plan is None or plan.layouts != tuple(layouts) or not 0 <= time - plan.made < _RECHOOSE:
            picks = self._choose(system, layouts, time)
            plan = self._plans[system] = _Plan(tuple(layouts), time, picks)
        readings: list[Reading] = []
        for layout, values, picked in zip(layouts, columns, plan.picks, strict=True):
            if system == GLONASS and layout[0] % 10 in (5, 7):
                ids = msm.mask_ids(layout[1], 64)
                self._learn_channels(zip(ids, values[len(ids) :], strict=False))
            readings += _msm_readings(layout, values, picked)
        return readings

    def _choose(self, system: int, layouts: Sequence[_Layout], time: float) -> list[list[_Pick]]:
        named = signals.SIGNAL_CODES[SYSTEMS[system]]
        # A satellite may stand in several messages. The one with most of its signals counts.
        homes: dict[int, tuple[int, int, dict[int, int]]] = {}
        for at, (_, *masks) in enumerate(layouts):
            found: dict[int, dict[int, int]] = {}
            for cell, (index, signal) in enumerate(msm.cells_of(*masks)):
                if signal in named:
                    found.setdefault(index, {})[signal] = cell
            ids = msm.mask_ids(masks[0], 64)
            for index, cells in found.items():
                if ids[index] not in homes or len(cells) > len(homes[ids[index]][2]):
                    homes[ids[index]] = at, index, cells
        present = {satellite: cells for satellite, (_, _, cells) in homes.items()}
        picks: list[list[_Pick]] = [[] for _ in layouts]
        for satellite, first, second in self._choosers[system].choose(present, time):
            at, index, cells = homes[satellite]
            if first in cells:
                key = system, satellite
                picks[at].append((key, index, first, cells[first], second, cells.get(second, -1)))
        return picks

    def _read_legacy(self, system: int, message: legacy.Legacy) -> list[Reading]:
        named, glonass = message.system, system == GLONASS
        ids = signals.SIGNAL_IDS[named]
        rows = [
            row
            for row in message.satellites
            if row["satellite"] and legacy.satellite_of(named, row["satellite"]).system is named
        ]
        if glonass:
            self._learn_channels((row["satellite"], row["channel"]) for row in rows)
        # One code for L2, as for MSM: the commonest.
        seconds = Counter(_legacy_second(named, row) for row in rows if "l2_signal" in row)
        common = max(filter(None, seconds), key=lambda s: (seconds[s], s), default=0)
        readings = []
        for row in rows:
            if row["l1_code"] == legacy.INVALID_L1_CODE or row["l1_phase"] == legacy.INVALID_PHASE:
                continue
            code = row["l1_code"] * legacy.CODE_UNIT * METRE
            code += row.get("ambiguity", 0) * (1 + glonass) * MILLISECOND
            first, second = _legacy_signal(row, "l1", ids[legacy.l1_code_of(row)], code, 0), None
            if common and _legacy_second(named, row) == common:
                second = _legacy_signal(row, "l2", common, code, row["l2_code"])
            key = system, row["satellite"]
            readings.append(Reading(key, first, second, "ambiguity" not in row, rollover=True))
        return readings


def _legacy_second(system: System, row: dict[str, int]) -> int:
    """The signal id of a row's L2, or 0 if it has no code and phase there."""
    if row["l2_code"] == legacy.INVALID_L2_CODE or row["l2_phase"] == legacy.INVALID_PHASE:
        return 0
    ids = signals.SIGNAL_IDS[system]
    return ids.get(legacy.l2_code_of(system, row)) or ids["2W"]  # MSM has no id for 2D


def _legacy_signal(row: dict[str, int], band: str, signal: int, code: float, lag: int) -> Signal:
    return (
        signal,
        code + lag * legacy.CODE_UNIT * METRE,
        code + row[f"{band}_phase"] * legacy.PHASE_UNIT * METRE,
        legacy.lock_ms(row[f"{band}_lock"]),
        row.get(f"{band}_strength", 0) / 4,
    )


def _msm_readings(layout: _Layout, values: Sequence[int], picks: list[_Pick]) -> list[Reading]:
    kind, satellites, cells = layout[0] % 10, layout[1].bit_count(), layout[3].bit_count()
    fields = msm.SATELLITE_FIELDS[kind]
    rough_at, code_at = fields.index(msm.ROUGH_RANGE) * satellites, len(fields) * satellites
    phase_at, lock_at, half_at, strength_at = (code_at + n * cells for n in range(1, 5))
    code_field, phase_field = msm.CELL_FIELDS[kind][:2]
    no_code, no_phase = msm.invalid(code_field), msm.invalid(phase_field)
    if kind >= 6:
        code_unit, phase_unit, strength_unit, locks = 1 / STEP, 0.25 / STEP, 1 / 16, _FINE_LOCKS
    else:
        code_unit, phase_unit, strength_unit, locks = 32 / STEP, 1 / STEP, 1.0, _LOCKS
    ambiguous = kind == 3

    def signal_at(signal: int, cell: int, rough: float) -> Signal | None:
        code, phase = values[code_at + cell], values[phase_at + cell]
        if code == no_code or phase == no_phase or values[half_at + cell]:
            return None
        strength = 0.0 if ambiguous else values[strength_at + cell] * strength_unit
        lock = locks[values[lock_at + cell]]
        return signal, rough + code * code_unit, rough + phase * phase_unit, lock, strength

    readings = []
    for key, index, first_id, first_cell, second_id, second_cell in picks:
        whole = 0 if ambiguous else values[index]
        rough = (whole << 10 | values[rough_at + index]) * (MILLISECOND / 1024)
        if whole != msm.INVALID_WHOLE_MS and (first := signal_at(first_id, first_cell, rough)):
            second = signal_at(second_id, second_cell, rough) if second_cell >= 0 else None
            readings.append(Reading(key, first, second, ambiguous))
    return readings
