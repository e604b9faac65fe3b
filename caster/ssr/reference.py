"""The point of a satellite that a stream's orbits refer to.

Neither format has a field for it, though the two points are up to three metres apart. So whoever
knows it can state it in the stream as a text message (1029), which receivers show or ignore.
"""

from typing import Literal

from caster.bits import BitWriter
from caster.rtcm3 import Frame

ReferencePoint = Literal["apc", "com"]
POINT_NAMES: dict[ReferencePoint | None, str] = {
    "apc": "antenna phase centre",
    "com": "centre of mass",
    None: "not stated",
}

_TEXT_MESSAGE = 1029


def _text(point: ReferencePoint) -> bytes:
    return f"SSR orbit reference point: {POINT_NAMES[point]}".encode()


def statement(point: ReferencePoint) -> Frame:
    text = _text(point)
    writer = BitWriter()
    writer.unsigned(_TEXT_MESSAGE, 12)
    writer.unsigned(0, 12 + 16 + 17)  # no station, day or second: it holds for the whole stream
    writer.unsigned(len(text), 7)
    writer.unsigned(len(text), 8)
    writer.octets(text)
    return Frame.build(writer.to_bytes())


def stated_point(frame: Frame) -> ReferencePoint | None:
    """What a `statement` says; None for any other frame."""
    if frame.number != _TEXT_MESSAGE:
        return None
    return next((p for p in POINT_NAMES if p and frame.payload.endswith(_text(p))), None)
