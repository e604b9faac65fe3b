"""What a stream's SSR corrections amount to at its end, in metres and TEC units."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from caster import ssr
from caster.errors import DataError
from caster.gnss.geodesy import Ecef, azimuth_elevation
from caster.gnss.signals import L1
from caster.gnss.system import Satellite
from caster.rtcm3 import Frame, numbers
from caster.rtcm3.station import parse_position
from caster.ssr import UNITS, Block, Kind, Layout, Message, ionosphere
from caster.ssr.context import StreamContext
from caster.ssr.corrections import Corrections, accuracy
from caster.ssr.reference import POINT_NAMES
from caster.ssr.signals import signal_name

Json = dict[str, Any]

_LENGTHS = {
    "radial": "radial_m",
    "along": "along_m",
    "cross": "cross_m",
    "c0": "clock_m",
    "high_rate": "high_rate_clock_m",
}
_BIASES = {Kind.CODE_BIAS: "code_bias", Kind.PHASE_BIAS: "phase_bias"}
_COLUMNS = ("radial_m", "along_m", "cross_m", "clock_m")
_GRID = [(north, east) for north in range(-80, 81, 10) for east in range(-180, 180, 15)]


class SsrSummary:
    """Feed it every RTCM 3 frame. It is false until one of them has been SSR.

    If the stream has a position, it also gives the electron content there.
    """

    def __init__(self) -> None:
        self._position: Ecef | None = None
        self._context = StreamContext()
        self._corrections = Corrections()
        self._counts: Counter[str] = Counter()
        self._unfit = 0
        self._latest: dict[str, Message] = {}
        self._blocks: dict[tuple[Satellite, Kind], tuple[Layout, Block]] = {}
        self._vtec: Message | None = None

    def __bool__(self) -> bool:
        return bool(self._counts or self._unfit)

    def feed(self, frame: Frame) -> None:
        message = self._context.feed(frame)
        if message is None:
            self._unfit += ssr.is_ssr(frame)
            if self._position is None and frame.number in numbers.POSITIONS:
                with suppress(DataError):
                    self._position = parse_position(frame).ecef
            return
        layout = message.layout
        self._counts[repr(layout)] += 1
        self._latest[repr(layout)] = message
        if layout.kind is Kind.VTEC:
            self._vtec = message
            return
        self._corrections.add(message)
        for block in message.blocks:
            self._blocks[message.satellite(block.values), layout.kind] = layout, block

    def summary(self) -> Json:
        return {
            "reference_point": self._context.reference_point,
            "unfit_frames": self._unfit,
            "messages": {name: self._describe(name) for name in sorted(self._counts)},
            "satellites": self._satellites(),
            "vtec": self._vtec and [self._layer(layer) for layer in self._vtec.blocks],
        }

    def lines(self) -> list[str]:
        summary = self.summary()
        lines = [f"SSR orbit reference point: {POINT_NAMES[summary['reference_point']]}"]
        for name, row in summary["messages"].items():
            lines.append(
                f"  {name:<9} {row['system'] or '':<8} {row['kind']:<16} {row['count']:>6} messages"
                f", interval {row['interval_s']} s, provider {row['provider']}/{row['solution']}"
            )
        if self._unfit:
            lines.append(f"  {self._unfit} messages fit no known layout")
        if summary["satellites"]:
            lines.append("Last corrections, in m:")
            lines.append("  sat  IOD   radial    along    cross    clock  ephemeris  code biases")
            lines += (_satellite_line(name, row) for name, row in summary["satellites"].items())
        lines += map(_layer_line, summary["vtec"] or ())
        return lines

    def _describe(self, name: str) -> Json:
        message = self._latest[name]
        kind = message.layout.kind
        return {
            "system": None if kind is Kind.VTEC else message.layout.system.name,
            "kind": str(kind),
            "count": self._counts[name],
            "interval_s": message.interval,
            **{key: message.header[key] for key in ("epoch", "provider", "solution", "iod_ssr")},
        }

    def _satellites(self) -> Json:
        rows: dict[Satellite, Json] = defaultdict(dict)
        for (satellite, _), (layout, block) in sorted(self._blocks.items(), key=lambda i: i[0]):
            rows[satellite].update(_quantities(layout, block))
        return {str(satellite): row | self._applied(satellite) for satellite, row in rows.items()}

    def _applied(self, satellite: Satellite) -> Json:
        now_ms = self._context.now_ms
        corrected = self._corrections.apply(satellite, now_ms, self._context.ephemerides)
        if corrected is None:
            return {}
        row: Json = {
            "position_m": [round(axis, 4) for axis in corrected.position],
            "clock_offset_s": corrected.clock,
            "orbit_shift_m": round(corrected.orbit_shift, 4),
            "clock_shift_m": round(corrected.clock_shift, 4),
        }
        place = self._position
        if place and self._vtec and azimuth_elevation(place, corrected.position)[1] > 0:
            tec = ionosphere.slant_tec(self._vtec, place, corrected.position, now_ms)
            row["slant_tecu"] = tec and round(tec, 2)
            row["l1_delay_m"] = tec and round(ionosphere.delay(tec, L1), 3)
        return row

    def _layer(self, layer: Block) -> Json:
        def content(latitude: float, longitude: float) -> float | None:
            tec = ionosphere.vertical_tec(layer, latitude, longitude, self._context.now_ms)
            return tec and round(tec, 2)

        known = [tec for place in _GRID if (tec := content(*place)) is not None]
        row = {
            "height_km": layer.values["height"] * UNITS["height"] / 1000,
            "degree": layer.values["degree"] + 1,
            "order": layer.values["order"] + 1,
            "mean_tecu": round(layer.parts[0]["coefficient"] * UNITS["coefficient"], 3),
            "min_tecu": min(known, default=None),
            "max_tecu": max(known, default=None),
        }
        if self._position:
            x, y, z = self._position
            angles = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
            row["overhead_tecu"] = content(*map(math.degrees, angles))
        return row


def _quantities(layout: Layout, block: Block) -> Iterator[tuple[str, Any]]:
    values = block.values
    if "issue" in values:
        yield "issue", values["issue"]
    for field, name in _LENGTHS.items():
        if field in values:
            yield name, round(values[field] * UNITS[field], 4)
    if "yaw" in values:
        yield "yaw_deg", 180 * values["yaw"] * UNITS["yaw"]
    if "ura" in values:
        yield "accuracy_m", accuracy(values["ura"])
    if field := _BIASES.get(layout.kind, ""):
        names = (signal_name(layout.dialect, layout.system, p["signal"]) for p in block.parts)
        metres = (round(part[field] * UNITS[field], 4) for part in block.parts)
        yield f"{field}es_m", dict(zip(names, metres, strict=True))


def _satellite_line(name: str, row: Json) -> str:
    lengths = "".join(f"{row[key]:9.4f}" if key in row else f"{'-':>9}" for key in _COLUMNS)
    biases = " ".join(f"{code} {m:+.2f}" for code, m in row.get("code_biases_m", {}).items())
    matched = "matched" if "position_m" in row else "-"
    if row.get("slant_tecu") is not None:
        biases += f"  slant {row['slant_tecu']:.1f} TECU"
    return f"  {name}{row.get('issue', '-'):>5}{lengths}  {matched:<9}  {biases}".rstrip()


def _layer_line(row: Json) -> str:
    line = f"VTEC at {row['height_km']:g} km, degree {row['degree']}, order {row['order']}: "
    if row["max_tecu"] is None:
        return line + "not available"
    line += f"mean {row['mean_tecu']:.1f} TECU, from {row['min_tecu']:.1f} to {row['max_tecu']:.1f}"
    return line + (f", {row['overhead_tecu']:.1f} overhead" if "overhead_tecu" in row else "")
