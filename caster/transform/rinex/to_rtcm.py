"""RINEX records as the MSM7 stream that a base would have sent."""

from collections import Counter
from collections.abc import Mapping, Sequence

from caster.errors import DataError
from caster.gnss.observation import Observation
from caster.gnss.signals import GLONASS_CHANNELS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite, System
from caster.gnss.time import BEIDOU_LAG_MS, from_utc_ms, to_calendar, to_gps_ms
from caster.rinex import Epoch, Event, Header, Record
from caster.rinex.records import (
    HALF_CYCLE,
    POWER_FAILURE,
    SLIP,
    Measured,
    ObservationTypes,
    label_of,
)
from caster.rinex.site import Site, time_system
from caster.rtcm3 import Frame, signals
from caster.rtcm3.observations import out_of_reach, to_msm
from caster.transform.rinex.arcs import Arcs, Tracked, by_range
from caster.transform.rinex.columns import signal_columns
from caster.transform.rinex.readings import NO_CHANNEL
from caster.transform.rinex.station import station_frames

STATION_INTERVAL_MS = 10_000
_STATION_ID = 0
_MSM_KIND, _MSM_SATELLITES = 7, 64
# Neighbouring GLONASS channels put a phase range 7 km apart.
_CHANNEL_FIT = 300.0  # m
_SYSTEMS = {system.value: system for system in System} | {" ": System.GPS}
_UTC_SCALES = ("GLO", "UTC")
_NO_SUCH_SIGNAL = "observations left out of signals or satellites that MSM has no number for"
_ROUNDED = (
    "epochs moved to the nearest millisecond, which is all that MSM holds; "
    "that puts their ranges off by up to 0.4 m"
)


class RtcmWriter:
    """Gives a stream's bytes piece by piece: `start`, then `write` for each record."""

    def __init__(self, header: Header, notes: Counter[str] | None = None) -> None:
        # How many of what were left out or changed.
        self.notes: Counter[str] = Counter() if notes is None else notes
        self._version = header.version
        self._time_system = time_system(header)
        self._site = Site()
        self._types = ObservationTypes()
        self._columns: dict[System, dict[str, dict[str, int]]] = {}
        self._divisors: dict[tuple[str, str], int] = {}
        self._scaled = "", 1
        self._squared: dict[tuple[str, str], bool] = {}
        self._arcs = Arcs(self.notes)
        self._announced_ms: int | None = None
        self._read(header.lines)

    def start(self) -> bytes:
        return b""

    def write(self, record: Record) -> bytes:
        if isinstance(record, Event):
            if record.after_loss:
                self._arcs.break_all()
            self._read(record.lines)
            return b""
        gps_ms = self._time_ms(record)
        if record.flag == POWER_FAILURE:
            self._arcs.break_all()
        frames = self._frames(record, gps_ms)
        last = self._announced_ms
        if frames and (last is None or not 0 <= gps_ms - last < STATION_INTERVAL_MS):
            frames = station_frames(self._site, _STATION_ID) + frames
            self._announced_ms = gps_ms
        return b"".join(frame.data for frame in frames)

    def _frames(self, epoch: Epoch, gps_ms: int) -> list[Frame]:
        """A satellite's second group of signals, if it has one, goes into further messages."""
        groups = [by_range(self._tracked(name, row)) for name, row in epoch.satellites.items()]
        depths = [depth for each in groups for depth in range(len(each))]
        placed = self._arcs.place([group for each in groups for group in each], gps_ms)
        layers: dict[int, list[Observation]] = {}
        for depth, observations in zip(depths, placed, strict=True):
            layers.setdefault(depth, []).extend(observations)
            if count := out_of_reach(observations):
                self.notes["values left out that are beyond the range of MSM's fields"] += count
        frames = [
            f for each in layers.values() for f in to_msm(each, gps_ms, _STATION_ID, _MSM_KIND)
        ]
        return [frame.with_more(True) for frame in frames[:-1]] + frames[-1:]

    def _read(self, lines: Sequence[str]) -> None:
        self._site.read(lines)
        self._announced_ms = None
        for line in lines:
            self._types.read(line)
            try:
                if label_of(line) == "SYS / SCALE FACTOR":
                    self._read_scale(line)
                elif label_of(line) == "WAVELENGTH FACT L1/2":
                    self._read_wavelength_factors(line)
            except ValueError:
                raise DataError(f"the {label_of(line)} record cannot be read") from None
        by_system = self._types.by_system
        for system in System:
            names = by_system.get(system, by_system.get("", []))
            self._columns[system] = signal_columns(system, names, self._version)

    def _read_scale(self, line: str) -> None:
        if line[0] != " ":
            self._scaled = line[0], max(1, int(line[2:6]))
        system, divisor = self._scaled
        for name in line[10:60].split() or [""]:
            self._divisors[system, name] = divisor

    def _read_wavelength_factors(self, line: str) -> None:
        """A factor of 2 is that of a squaring receiver, whose GPS phase has half cycles."""
        names = [
            f"G{int(line[at + 1 : at + 3]):02d}" for at in range(21, 60, 6) if line[at:][:3].strip()
        ]
        for band, factor in (("1", line[:6]), ("2", line[6:12])):
            for name in names or [""]:
                self._squared[name, band] = factor.strip() == "2"

    def _time_ms(self, epoch: Epoch) -> int:
        ms = to_gps_ms(time := epoch.time)
        if to_calendar(ms) != time:
            self.notes[_ROUNDED] += 1
        if self._time_system in _UTC_SCALES:
            return from_utc_ms(ms)
        return ms + (BEIDOU_LAG_MS if self._time_system == "BDT" else 0)

    def _tracked(self, name: str, row: Measured) -> list[Tracked]:
        system = _SYSTEMS.get(name[0])
        satellite = Satellite(system or System.GPS, int(name[1:]))
        if system is None or not 1 <= signals.id_of(satellite) <= _MSM_SATELLITES:
            self.notes[_NO_SUCH_SIGNAL] += 1
            return []
        found = {}
        for code, columns in self._columns[system].items():
            # RINEX writes a missing value as a blank or as zero.
            values = {k: v / 1000 for k, index in columns.items() if (v := row.values[index])}
            if self._divisors:
                usual = self._divisors.get((system, ""), 1)
                values = {
                    k: v / self._divisors.get((system, k + code), usual) for k, v in values.items()
                }
            if values and code in signals.SIGNAL_IDS[system]:
                found[code] = values
            elif values:
                self.notes[_NO_SUCH_SIGNAL] += 1
        channel = self._channel(satellite, found) if system is System.GLONASS else None
        return [self._cell(satellite, code, values, row, channel) for code, values in found.items()]

    def _channel(
        self, satellite: Satellite, found: Mapping[str, Mapping[str, float]]
    ) -> int | None:
        """RINEX 2 lists no channels, but most receivers start each phase at its code."""
        channels = self._site.channels
        distance = next((values["C"] for values in found.values() if "C" in values), None)
        phases = {code: values["L"] for code, values in found.items() if "L" in values}
        if satellite.number not in channels and distance and phases:
            for channel in GLONASS_CHANNELS:
                ranges = (phases[code] * _wavelength(satellite, code, channel) for code in phases)
                if all(abs(phase_range - distance) < _CHANNEL_FIT for phase_range in ranges):
                    channels[satellite.number] = channel
        return channels.get(satellite.number)

    def _cell(
        self,
        satellite: Satellite,
        code: str,
        values: Mapping[str, float],
        row: Measured,
        channel: int | None,
    ) -> Tracked:
        wavelength = _wavelength(satellite, code, channel)
        if "L" in values and not wavelength:
            self.notes[NO_CHANNEL] += 1
        column = self._columns[satellite.system][code].get("L")
        flag = 0 if column is None else int(row.flags[2 * column].replace(" ", "0"))
        half_cycle = bool(flag & HALF_CYCLE)
        if self._squared and satellite.system is System.GPS:
            # In RINEX 2 the bit means "the other wavelength factor".
            usual = self._squared.get(("", code[0]), False)
            half_cycle ^= self._squared.get((str(satellite), code[0]), usual)
        observation = Observation(
            satellite,
            code,
            pseudorange=values.get("C"),
            phase_range=values.get("L", 0) * wavelength or None,
            range_rate=-values.get("D", 0) * wavelength or None,
            strength=values.get("S"),
            half_cycle=half_cycle,
            channel=channel,
        )
        return Tracked(observation, wavelength, bool(flag & SLIP))


def _wavelength(satellite: Satellite, code: str, channel: int | None) -> float:
    """Zero if it is not known."""
    hertz = frequency(satellite.system, code, channel)
    return SPEED_OF_LIGHT / hertz if hertz else 0.0
