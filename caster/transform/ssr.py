"""Translates between IGS SSR (4076) and RTCM SSR, message for message."""

from collections import Counter
from collections.abc import Mapping

from caster import ssr
from caster.gnss.system import System
from caster.gnss.time import BEIDOU_LAG_MS, DAY_MS, WEEK_MS, leap_seconds, scale_lead_ms
from caster.rtcm3 import Frame
from caster.ssr import Block, Dialect, Kind, Layout, Message
from caster.ssr.context import StreamContext
from caster.ssr.corrections import issue_of, matching_ephemeris
from caster.ssr.layouts import ORBIT_KINDS
from caster.ssr.reference import POINT_NAMES, ReferencePoint, statement
from caster.ssr.signals import signal_id, signal_name

IGS_VERSION = 1
STATEMENT_PERIOD_MS = 30_000
_TOE_MODULUS_MS, _TOE_UNIT_MS = 8_192_000, 8000  # DF470


class SsrTranslator:
    """Pass it every frame of one stream, in order: ephemerides and observations help it.

    GLONASS epochs need the leap seconds, so a date: `near_gps_ms`, a full time on the stream's
    day, or else a Galileo or BeiDou ephemeris in the stream. Orbits are never moved between
    reference points; a `reference_point` that is given is stated in the output.
    """

    def __init__(
        self,
        target: Dialect,
        near_gps_ms: int | None = None,
        reference_point: ReferencePoint | None = None,
    ) -> None:
        self.target = target
        self.translated = 0
        self.untouched = 0  # SSR frames that fit no layout
        self.left_out: Counter[str] = Counter()  # by what it was, and why
        self._context = StreamContext(near_gps_ms)
        self._given_point = reference_point
        self._stated_ms: int | None = None

    @property
    def reference_point(self) -> ReferencePoint | None:
        return self._context.reference_point or self._given_point

    def translate(self, frame: Frame) -> list[Frame]:
        """What to send in its place: the frame itself unless it is SSR of the other kind."""
        message = self._context.feed(frame)
        if message is None:
            self.untouched += ssr.is_ssr(frame)
            return [frame]
        frames = self._statement() if message.layout.kind in ORBIT_KINDS else []
        if message.layout.dialect == self.target:
            return [*frames, frame]
        translation = self._message(message)
        if translation is not None:
            self.translated += 1
            frames += map(ssr.build, ssr.split(translation))
        return frames

    def report(self) -> list[str]:
        """Lines for a person."""
        lines = [f"{self.translated} messages translated to {self.target.upper()} SSR"]
        lines.append(
            f"reference point of the orbits, unchanged: {POINT_NAMES[self.reference_point]}"
        )
        if self.untouched:
            lines.append(f"{self.untouched} SSR messages fit no known layout and are untouched")
        return lines + [f"left out: {n} {what}" for what, n in sorted(self.left_out.items())]

    def _statement(self) -> list[Frame]:
        now_ms = self._context.now_ms
        recent = self._stated_ms is not None and abs(now_ms - self._stated_ms) < STATEMENT_PERIOD_MS
        if self._given_point is None or self._context.reference_point or recent:
            return []
        self._stated_ms = now_ms
        return [statement(self._given_point)]

    def _message(self, message: Message) -> Message | None:
        system, kind = message.layout.system, message.layout.kind
        if obstacle := self._obstacle(message):
            self.left_out[obstacle] += 1
            return None
        layout = ssr.LAYOUTS[self.target, system, kind]
        header = {**message.header, "version": IGS_VERSION, "epoch": self._epoch(message)}
        if kind is Kind.VTEC:
            return Message(layout, header, message.blocks)
        blocks = (self._block(message, block, layout) for block in message.blocks)
        return Message(layout, header, tuple(block for block in blocks if block is not None))

    def _obstacle(self, message: Message) -> str | None:
        system, stamp = message.layout.system, message.stamp
        if stamp.ms >= stamp.period_ms:
            return "messages whose epoch is out of range"
        if system is System.GLONASS and not self._context.dated:
            return "GLONASS messages, whose leap seconds need a date"
        if system is System.SBAS and message.layout.kind in ORBIT_KINDS:
            return "SBAS orbit messages, whose issue of data has no equivalent"
        return None

    def _epoch(self, message: Message) -> int:
        gps_ms = message.stamp.nearest(self._context.now_ms)
        system = message.layout.system if self.target == "rtcm" else System.GPS
        period_ms = DAY_MS if system is System.GLONASS else WEEK_MS
        return (gps_ms + scale_lead_ms(system, leap_seconds(gps_ms))) % period_ms // 1000

    def _block(self, message: Message, block: Block, layout: Layout) -> Block | None:
        values = dict(block.values)
        if values["satellite"] >> layout.block[0].width:
            self.left_out[f"corrections of {message.satellite(values)}, which has no number"] += 1
            return None
        if layout.kind in ORBIT_KINDS:
            values.update(self._issue(message, values))
        return Block(values, tuple(self._parts(message.layout, block)))

    def _issue(self, message: Message, values: Mapping[str, int]) -> dict[str, int]:
        if self.target == "igs":
            return {"issue": values["issue"] & 0xFF}
        # RTCM has more bits for Galileo and BeiDou. The ephemeris gives them; without it they are
        # zero, as providers send them. Either way the eight bits that name the ephemeris stay.
        gps_ms = message.stamp.nearest(self._context.now_ms)
        orbit = matching_ephemeris(self._context.ephemerides, message, values, gps_ms)
        if orbit is None:
            return {"toe_modulo": 0}
        toe_ms = (orbit.toe_ms - BEIDOU_LAG_MS) % WEEK_MS
        return {"issue": issue_of(orbit), "toe_modulo": toe_ms % _TOE_MODULUS_MS // _TOE_UNIT_MS}

    def _parts(self, source: Layout, block: Block) -> list[Mapping[str, int]]:
        parts: list[Mapping[str, int]] = []
        for part in block.parts:
            name = signal_name(source.dialect, source.system, part["signal"])
            signal = signal_id(self.target, source.system, name)
            if signal is None:
                what = f"{source.kind}es of signal {source.system} {name}, which has no identifier"
                self.left_out[what] += 1
            else:
                parts.append({**part, "signal": signal})
        return parts
