"""What header records say about the station and about how to read its values."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from caster.gnss.geodesy import Ecef, to_geodetic
from caster.gnss.signals import GLONASS_CHANNELS
from caster.rinex.records import (
    HEADER_RECORDS,
    NEW_SITE,
    PROGRAM,
    RINEX_3,
    TYPES_LABEL_3,
    Event,
    Header,
    header_line,
    label_of,
)

WRITTEN_VERSION = 3.04
BIAS_CODES = ("C1C", "C1P", "C2C", "C2P")

_RECEIVER, _ANTENNA = "REC # / TYPE / VERS", "ANT # / TYPE"
_POSITION, _DELTA = "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N"
_CHANNELS, _BIASES = "GLONASS SLOT / FRQ #", "GLONASS COD/PHS/BIS"
_FIRST = "TIME OF FIRST OBS"
# RTCM 2 gives a position to the centimetre first, and the rest in a later message.
_SAME_PLACE = 0.01  # m
_NO_OFFSET = (0.0, 0.0, 0.0)


def moved(position: Ecef, up: float, east: float = 0.0, north: float = 0.0) -> Ecef:
    place = to_geodetic(position)
    latitude, longitude = math.radians(place.latitude), math.radians(place.longitude)
    outward = up * math.cos(latitude) - north * math.sin(latitude)
    return (
        position[0] + outward * math.cos(longitude) - east * math.sin(longitude),
        position[1] + outward * math.sin(longitude) + east * math.cos(longitude),
        position[2] + up * math.sin(latitude) + north * math.cos(latitude),
    )


@dataclass(slots=True)
class Site:
    marker: str = ""
    receiver: tuple[str, ...] = ("", "", "")  # serial number, type, firmware
    antenna: tuple[str, ...] = ("", "")  # serial number, type
    position: Ecef | None = None  # of the marker
    delta: Ecef = _NO_OFFSET  # up, east and north from there to the antenna reference point
    channels: dict[int, int] = field(default_factory=dict)  # GLONASS, by slot
    biases: dict[str, float] = field(default_factory=dict)  # GLONASS code less phase, in metres

    def read(self, lines: Iterable[str]) -> None:
        """Take in header records. One that cannot be read says nothing."""
        for line in lines:
            with suppress(ValueError):
                self._read(line, label_of(line))

    def _read(self, line: str, label: str) -> None:
        texts = tuple(line[at : at + 20].strip() for at in (0, 20, 40))
        if label == "MARKER NAME":
            self.marker = line[:60].strip()
        elif label == _RECEIVER:
            self.receiver = texts
        elif label == _ANTENNA:
            self.antenna = texts[:2]
        elif label == _POSITION:
            position = _vector(line)
            self.position = position if 6e6 < math.hypot(*position) < 7e6 else None
        elif label == _DELTA:
            self.delta = _vector(line)
        elif label == _CHANNELS:
            for entry in (line[at : at + 7] for at in range(4, 60, 7)):
                if (channel := int(entry[3:])) in GLONASS_CHANNELS:
                    self.channels[int(entry[1:3])] = channel
        elif label == _BIASES:
            for entry in (line[at : at + 13] for at in range(0, 52, 13)):
                if entry[1:4] in BIAS_CODES and entry[4:].strip():
                    self.biases[entry[1:4]] = _number(entry[4:])

    @property
    def reference_point(self) -> Ecef | None:
        return self.position and moved(self.position, *self.delta)

    def contradicts(self, later: "Site") -> bool:
        """Whether the station has changed, rather than told more about itself."""
        old, new = self.reference_point, later.reference_point
        texts = zip(self._texts(), later._texts(), strict=True)
        return any(a and b and a != b for a, b in texts) or bool(
            old and new and math.dist(old, new) > _SAME_PLACE
        )

    def _texts(self) -> tuple[str, ...]:
        return self.marker, *self.receiver, *self.antenna

    def complete(self, later: "Site") -> None:
        """Take over all that `later` knows."""
        texts = [b or a for a, b in zip(self._texts(), later._texts(), strict=True)]
        self.marker, self.receiver, self.antenna = texts[0], tuple(texts[1:4]), tuple(texts[4:])
        if later.position:
            self.position, self.delta = later.position, later.delta
        self.channels |= later.channels
        self.biases |= later.biases

    def change_to(self, later: "Site") -> Event:
        """Take over what `later` knows, and give the record that says so in mid-file."""
        stays = later.position in (None, self.position) or self.position is None
        self.complete(later)
        return Event.of(RINEX_3, HEADER_RECORDS if stays else NEW_SITE, self.station_lines())

    def station_lines(self) -> list[str]:
        return [
            header_line(self.marker, "MARKER NAME"),
            header_line("".join(f"{text:20.20}" for text in self.receiver), _RECEIVER),
            header_line("".join(f"{text:20.20}" for text in self.antenna), _ANTENNA),
            header_line("".join(f"{x:14.4f}" for x in self.position or _NO_OFFSET), _POSITION),
            header_line("".join(f"{x:14.4f}" for x in self.delta), _DELTA),
        ]

    def glonass_lines(self) -> list[str]:
        slots = [f"R{slot:02d}{channel:3d} " for slot, channel in sorted(self.channels.items())]
        biases = (f"{self.biases[c]:8.3f}" if c in self.biases else "" for c in BIAS_CODES)
        entries = (f" {code} {bias:8}" for code, bias in zip(BIAS_CODES, biases, strict=True))
        return [
            *_continued(f"{len(slots):3d} ", slots, 8, _CHANNELS),
            header_line("".join(entries), _BIASES),
        ]


def _number(text: str) -> float:
    if not abs(number := float(text)) < 1e8:
        raise ValueError(text)
    return number


def _vector(line: str) -> Ecef:
    try:
        x, y, z = (_number(line[at : at + 14].strip() or "0") for at in (0, 14, 28))
    except ValueError:
        # A position that was typed in by hand seldom keeps to the columns.
        x, y, z = map(_number, line[:60].split())
    return x, y, z


def _continued(lead: str, entries: Sequence[str], per_line: int, label: str) -> Iterator[str]:
    for at in range(0, len(entries) or 1, per_line):
        yield header_line(
            (" " * len(lead) if at else lead) + "".join(entries[at:][:per_line]), label
        )


def type_lines(types: Mapping[str, Sequence[str]]) -> Iterator[str]:
    for system, names in types.items():
        entries = [f" {name}" for name in names]
        yield from _continued(f"{system}  {len(names):3d}", entries, 13, TYPES_LABEL_3)


def build_header(
    site: Site,
    types: Mapping[str, Sequence[str]],
    created: datetime,
    first: datetime,
    last: datetime | None = None,
) -> Header:
    """A RINEX 3 header with every record that the format requires. Epochs are in GPS time."""
    marker, *station = site.station_lines()
    phases = [f"{system} {name}" for system in types for name in types[system] if name[0] == "L"]
    return Header(
        (
            header_line(
                f"{WRITTEN_VERSION:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"
            ),
            header_line(f"{PROGRAM:40}{created:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
            marker,
            header_line("", "OBSERVER / AGENCY"),
            *station,
            *type_lines(types),
            header_line("DBHZ", "SIGNAL STRENGTH UNIT"),
            *(
                header_line(
                    "".join(f"{part:6d}" for part in time.timetuple()[:5])
                    + f"{time.second + time.microsecond / 1e6:13.7f}     GPS",
                    label,
                )
                for time, label in ((first, _FIRST), (last, "TIME OF LAST OBS"))
                if time is not None
            ),
            *(header_line(phase, "SYS / PHASE SHIFT") for phase in phases),
            *site.glonass_lines(),
            header_line("", "END OF HEADER"),
        )
    )


def time_system(header: Header) -> str:
    """As in TIME OF FIRST OBS. A file of one system may leave it out, and means that system's."""
    stated = "".join(line[48:51] for line in header.lines if label_of(line) == _FIRST).strip()
    return stated[:3].upper() or {"R": "GLO", "C": "BDT"}.get(header.lines[0][40].upper(), "GPS")
