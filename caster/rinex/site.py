"""What header records say about the station and about how to read its values."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from caster.errors import DataError
from caster.gnss.geodesy import Ecef, to_geodetic
from caster.gnss.signals import GLONASS_CHANNELS
from caster.rinex import header_values, labels
from caster.rinex.records import (
    HEADER_RECORDS,
    NEW_SITE,
    PROGRAM,
    RINEX_3,
    Event,
    Header,
    header_line,
)

WRITTEN_VERSION = 3.04
BIAS_CODES = ("C1C", "C1P", "C2C", "C2P")

_CHANNEL = re.compile(r"R ?(\d\d?)(?:\s*([-+]\d+)|\s+(\d+))?", re.ASCII)
_BIAS = re.compile(r"(C\d[A-Z])\s*([-+.,\d]*)", re.ASCII)
_MAX_BIAS = 655.34  # m, DF423
_MAX_DELTA = 10_000.0  # m
# RTCM 2 gives a position to the centimetre first, and the rest in a later message.
_SAME_PLACE = 0.01  # m
_NO_OFFSET = (0.0, 0.0, 0.0)


class UnusedValueError(DataError):
    """Something in a header record was left out, which misleads nobody."""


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
        """Take in header records of our own, of which one that is of no use says nothing."""
        for line in lines:
            with suppress(ValueError, UnusedValueError):
                self.take(*labels.split_line(line))

    def take(self, content: str, label: str) -> None:
        """A `ValueError` means that the position would be wrong without this record."""
        texts = tuple(content[at : at + 20].strip() for at in (0, 20, 40))
        if label == "MARKER NAME":
            self.marker = content.strip()
        elif label == labels.RECEIVER:
            self.receiver = texts
        elif label == labels.ANTENNA:
            self.antenna = texts[:2]
        elif label == labels.POSITION:
            position = header_values.vector(content)
            self.position = position if 6e6 < math.hypot(*position) < 7e6 else None
            if any(position) and self.position is None:
                raise UnusedValueError("it is no X, Y and Z of a place on the Earth, in metres")
        elif label == labels.DELTA:
            if math.hypot(*(delta := header_values.vector(content))) > _MAX_DELTA:
                raise ValueError(f"the antenna is more than {_MAX_DELTA:.0f} m from the marker")
            self.delta = delta
        elif label == labels.DELTA_XYZ and re.search("[1-9]", content):
            raise UnusedValueError("the axes of a vehicle are not known")
        elif label == labels.CHANNELS:
            _take_each(_CHANNEL, content.lstrip().lstrip("0123456789"), self._take_channel)
        elif label == labels.BIASES:
            _take_each(_BIAS, content, self._take_bias)

    def _take_channel(self, entry: re.Match[str]) -> None:
        if text := entry[2] or entry[3]:
            if int(text) not in GLONASS_CHANNELS:
                raise ValueError(text)
            self.channels[int(entry[1])] = int(text)

    def _take_bias(self, entry: re.Match[str]) -> None:
        if entry[2]:
            bias = header_values.number(entry[2])
            if entry[1] not in BIAS_CODES or abs(bias) > _MAX_BIAS:
                raise ValueError(entry[2])
            self.biases[entry[1]] = bias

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
            header_line("".join(f"{text:20.20}" for text in self.receiver), labels.RECEIVER),
            header_line("".join(f"{text:20.20}" for text in self.antenna), labels.ANTENNA),
            header_line(
                "".join(f"{x:14.4f}" for x in self.position or _NO_OFFSET), labels.POSITION
            ),
            header_line("".join(f"{x:14.4f}" for x in self.delta), labels.DELTA),
        ]

    def glonass_lines(self) -> list[str]:
        slots = [f"R{slot:02d}{channel:3d} " for slot, channel in sorted(self.channels.items())]
        biases = (f"{self.biases[c]:8.3f}" if c in self.biases else "" for c in BIAS_CODES)
        entries = (f" {code} {bias:8}" for code, bias in zip(BIAS_CODES, biases, strict=True))
        return [
            *_continued(f"{len(slots):3d} ", slots, 8, labels.CHANNELS),
            header_line("".join(entries), labels.BIASES),
        ]


def _take_each(entry: re.Pattern[str], text: str, take: Callable[[re.Match[str]], None]) -> None:
    """A bad entry does not cost the good ones beside it."""

    def left_over(match: re.Match[str]) -> str:
        try:
            take(match)
        except ValueError:
            return match[0]
        return ""

    if rest := entry.sub(left_over, text.upper()).strip():
        raise UnusedValueError(f"{rest!a} is out of range, or cannot be read")


def _continued(lead: str, entries: Sequence[str], per_line: int, label: str) -> Iterator[str]:
    for at in range(0, len(entries) or 1, per_line):
        yield header_line(
            (" " * len(lead) if at else lead) + "".join(entries[at:][:per_line]), label
        )


def type_lines(types: Mapping[str, Sequence[str]]) -> Iterator[str]:
    for system, names in types.items():
        entries = [f" {name}" for name in names]
        yield from _continued(f"{system}  {len(names):3d}", entries, 13, labels.TYPES_LABEL_3)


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
                for time, label in ((first, labels.FIRST), (last, "TIME OF LAST OBS"))
                if time is not None
            ),
            *(header_line(phase, "SYS / PHASE SHIFT") for phase in phases),
            *site.glonass_lines(),
            header_line("", "END OF HEADER"),
        )
    )
