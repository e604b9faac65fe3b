"""RINEX records as the MSM7 stream that a base would have sent."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import zip_longest

from caster.errors import DataError
from caster.gnss.observation import Observation
from caster.gnss.signals import GLONASS_CHANNELS, SPEED_OF_LIGHT, frequency
from caster.gnss.system import Satellite, System
from caster.gnss.time import BEIDOU_LAG_MS, from_utc_ms, to_calendar, to_gps_ms
from caster.rinex import DamageHandler, Epoch, Event, Header, Record, header_values, labels
from caster.rinex.records import (
    CYCLE_SLIPS,
    HALF_CYCLE,
    POWER_FAILURE,
    SLIP,
    Measured,
    ObservationTypes,
)
from caster.rinex.site import Site, UnusedValueError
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
_ABOUT_THE_POSITION = re.compile(r"DELTA|H/E/N|APPROX|POSITION")
_THREE_NUMBERS = re.compile(r"(\s*-?\d*[.,]\d++){3}")
_NO_SUCH_SIGNAL = "observations left out of signals or satellites that MSM has no number for"
_ROUNDED = (
    "epochs moved to the nearest millisecond, which is all that MSM holds; "
    "that puts their ranges off by up to 0.4 m"
)


class RtcmWriter:
    """Gives a stream's bytes piece by piece: `start`, then `write` for each record.

    A header value that cannot be used is a `DataError` that names its line. If the stream is still
    true without the value, the error goes to `on_unused`, where there is one.
    """

    def __init__(
        self,
        header: Header,
        notes: Counter[str] | None = None,
        on_unused: DamageHandler | None = None,
    ) -> None:
        # How many of what were left out or changed.
        self.notes: Counter[str] = Counter() if notes is None else notes
        self._version = header.version
        self._on_unused = on_unused
        # A file of one system may leave its time system out.
        self._time_system = {"R": "GLO", "C": "BDT"}.get(header.lines[0][40].upper(), "GPS")
        self._site = Site()
        self._types = ObservationTypes()
        self._columns: dict[System, dict[str, dict[str, int]]] = {}
        self._divisors: dict[tuple[str, str], int] = {}
        self._scaled = "", 1
        self._squared: dict[tuple[str, str], bool] = {}
        self._arcs = Arcs(self.notes)
        self._announced_ms: int | None = None
        self._read(header)

    def start(self) -> bytes:
        return b""

    def write(self, record: Record) -> bytes:
        if isinstance(record, Event):
            if record.after_loss:
                self._arcs.break_all()
            if record.flag != CYCLE_SLIPS:
                self._read(record)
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

    def _read(self, records: Header | Event) -> None:
        self._announced_ms = None
        for line, number in zip_longest(records.lines, records.numbers):
            self._types.read(line)
            content, label = labels.split_line(line)
            name = label if label in labels.KNOWN else ascii(" ".join(line.split())[:80])
            try:
                self._take(content, label)
            except ValueError as error:
                raise DataError(f"line {number}: {name} cannot be read: {error}") from None
            except UnusedValueError as error:
                unused = DataError(f"line {number}: {name} is not used in full: {error}")
                if self._on_unused is None:
                    raise unused from None
                self._on_unused(unused)
        by_system = self._types.by_system
        for system in System:
            names = by_system.get(system, by_system.get("", []))
            self._columns[system] = signal_columns(system, names, self._version)

    def _take(self, content: str, label: str) -> None:
        if label == labels.SCALE:
            system, divisor, names = header_values.scale(content)
            system, divisor = self._scaled = (system, divisor) if system else self._scaled
            self._divisors |= {(system, name): divisor for name in names or [""]}
        elif label == labels.WAVELENGTHS:
            # A factor of 2 is that of a squaring receiver, whose GPS phase has half cycles.
            l1, l2, satellites = header_values.wavelength_factors(content)
            for name in [f"G{number:02d}" for number in satellites] or [""]:
                self._squared |= {(name, "1"): l1 == 2, (name, "2"): l2 == 2}
        elif label == labels.FIRST:
            self._time_system = header_values.time_system(content) or self._time_system
        elif label in labels.KNOWN:
            self._site.take(content, label)
        elif content.strip():
            cause = "it has no known label in columns 61 to 80"
            if _ABOUT_THE_POSITION.search(label) or _THREE_NUMBERS.match(content):
                raise ValueError(f"{cause}, and may be the position or the antenna's height")
            raise UnusedValueError(cause)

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
