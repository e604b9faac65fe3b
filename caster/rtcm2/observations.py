"""What the fields of types 18 to 21 stand for."""

from collections.abc import Iterable
from contextlib import suppress

from caster.bits import BitReader
from caster.errors import DataError
from caster.gnss.system import Satellite, System
from caster.gnss.time import Stamp
from caster.rtcm2.content import Content, parse
from caster.rtcm2.layouts import RTK_SIGNAL
from caster.rtcm2.message import (
    PHASE_CORRECTIONS,
    RANGE_CORRECTIONS,
    RTK_TYPES,
    WORD_BYTES,
    Message,
)

BANDS = {0: "1", 2: "2"}  # by the frequency field; its other values are reserved
RANGE_UNIT = 0.02  # m
STEPS_PER_CYCLE = 256


def prn_of(satellite_id: int) -> int:
    """Five bits hold 1 to 32, in every message type."""
    return satellite_id or 32


def satellite_of(item: dict[str, int]) -> Satellite:
    return Satellite(System.GLONASS if item["glonass"] else System.GPS, prn_of(item["satellite"]))


def band_of(content: Content) -> str | None:
    return BANDS.get(content.fields["frequency"])


def code_of(content: Content, item: dict[str, int]) -> str:
    """The signal's name in RINEX 3; empty on a reserved frequency."""
    band = band_of(content)
    return "" if band is None else band + ("P" if item["p_code"] else "C")


# One word of time comes first. Then each satellite has two, whose first byte names it.
_SATELLITES = [satellite_of(BitReader(bytes([head])).fields(RTK_SIGNAL)) for head in range(256)]


def observed(message: Message) -> tuple[list[Satellite], set[str]]:
    """The satellites and the band, without reading a value."""
    if message.number not in RTK_TYPES or message.words % 2 == 0:
        raise DataError(f"type {message.number} with {message.words} words holds no observations")
    data = message.data
    band = BANDS.get(data[0] >> 6)
    satellites = [_SATELLITES[head] for head in data[WORD_BYTES :: 2 * WORD_BYTES]]
    return satellites, set() if band is None else {band}


def corrected(messages: Iterable[object], stamp: Stamp) -> dict[Satellite, int]:
    """The issue of data of each satellite that types 20 and 21 correct at that time."""
    issues: dict[Satellite, int] = {}
    for message in messages:
        if (
            isinstance(message, Message)
            and message.number in (PHASE_CORRECTIONS, RANGE_CORRECTIONS)
            and message.stamp == stamp
        ):
            with suppress(DataError):
                issues |= {satellite_of(item): item["iod"] for item in parse(message).items}
    return issues
