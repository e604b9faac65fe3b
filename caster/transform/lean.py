"""The lean profile: what RTK needs of a stream, and no more."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from caster import rtcm3
from caster.errors import DataError
from caster.gnss.signals import GLONASS_CHANNELS
from caster.gnss.system import System
from caster.rtcm3 import ephemeris, legacy, msm, numbers
from caster.rtcm3.signals import CHANNEL_OFFSET
from caster.stream import Message
from caster.stream.kinds import StationKey, is_ephemeris, is_position, station_key
from caster.transform.bands import Bands
from caster.transform.lean_msm import LeanMsm
from caster.transform.rounding import round_legacy, round_rtcm2

DESCRIPTOR_INTERVAL = 30.0  # s
# Legacy observations return if their system has had no MSM for so many seconds.
_MSM_GONE = 65.0
_SYSTEM_PARAMETERS = 1013
_FIRST_STANDARD = 1001


def _is_unneeded(message: Message) -> bool:
    if is_ephemeris(message):
        return True
    if not isinstance(message, rtcm3.Frame) or message.number == numbers.IGS_SSR:
        return False
    number = message.number
    proprietary = number in numbers.PROPRIETARY or number < _FIRST_STANDARD
    return proprietary or number == _SYSTEM_PARAMETERS or numbers.MSM.get(number) is System.SBAS


class _StationMessages:
    """Lets a change through at once, and a repeat only when a new rover would miss it."""

    def __init__(self, position_interval: float) -> None:
        self._position_interval = position_interval
        self._sent: dict[StationKey, tuple[bytes, int | None, float]] = {}
        self._held: dict[StationKey, Message] = {}

    def passes(self, key: StationKey, message: Message, time: float) -> bool:
        data, station, sent = self._sent.get(key, (b"", None, time))
        if (data, station) != (message.data, message.station):
            self._sent[key] = message.data, message.station, time
            self._held.pop(key, None)
            return True
        interval = self._position_interval if is_position(message) else DESCRIPTOR_INTERVAL
        # A base that sends at just this interval may be a little early.
        if time - sent >= interval - 0.5:
            self._sent[key] = data, station, time
            self._held[key] = message
        return False

    def release(self) -> list[Message]:
        """The repeats that are due. They wait for other messages, so as to need no packet."""
        due, self._held = list(self._held.values()), {}
        return due


class Lean:
    """Its observations all say "more follows": the caller closes the epoch."""

    def __init__(self, bands: Bands, ids_interval: float) -> None:
        self._msm = LeanMsm(bands)
        self._stations = _StationMessages(ids_interval)
        self._msm_seen: dict[System, float] = {}
        self._channels: dict[int, int] = {}

    def learn(self, messages: Sequence[Message]) -> None:
        """Take the GLONASS channels from a stream, before any filter has been at it."""
        for message in messages:
            if isinstance(message, rtcm3.Frame):
                with suppress(DataError):
                    found = _channels_in(message).items()
                    self._channels |= {i: c for i, c in found if c in GLONASS_CHANNELS}

    def apply(self, messages: Sequence[Message], time: float) -> list[Message]:
        self._msm_seen |= {numbers.MSM[m.number]: time for m in messages if m.number in numbers.MSM}
        others: list[Message] = []
        old_style: list[Message] = []
        by_system: dict[tuple[System, int, int, int], list[msm.Msm]] = {}
        for message in messages:
            if _is_unneeded(message):
                continue
            if message.more is None:
                key = station_key(message)
                if key is None or self._stations.passes(key, message, time):
                    others.append(message)
                continue
            # Observations that do not fit their layout are of no use to a receiver either.
            with suppress(DataError):
                if isinstance(message, rtcm3.Frame) and message.number in numbers.MSM:
                    parsed = msm.parse(message)
                    group = parsed.system, parsed.station, parsed.time, min(parsed.kind, 4)
                    by_system.setdefault(group, []).append(parsed)
                elif rounded := self._old_style(message, time):
                    old_style.append(rounded.with_more(True))
        kept = [*others, *old_style]
        for parts in by_system.values():
            kept += self._msm.convert(parts, self._channels, time)
        return [*self._stations.release(), *kept] if kept else []

    def _old_style(self, message: Message, time: float) -> Message | None:
        if not isinstance(message, rtcm3.Frame):
            return round_rtcm2(message)
        parsed = legacy.parse(message)
        system = parsed.system
        if time - self._msm_seen.get(system, -_MSM_GONE) < _MSM_GONE:
            return None
        rows = [
            r
            for r in parsed.satellites
            if legacy.satellite_of(system, r["satellite"]).system is system
        ]
        return round_legacy(replace(parsed, satellites=rows))


def _channels_in(frame: rtcm3.Frame) -> dict[int, int]:
    """By satellite."""
    number = frame.number
    if number == numbers.GLONASS_EPHEMERIS:
        satellite, channel = ephemeris.glonass_channel(frame)
        return {satellite.number: channel}
    if numbers.LEGACY.get(number) is System.GLONASS:
        rows = legacy.parse(frame).satellites
        return {row["satellite"]: row["channel"] - CHANNEL_OFFSET for row in rows}
    if numbers.MSM.get(number) is System.GLONASS and msm.INFO in msm.SATELLITE_FIELDS[number % 10]:
        message = msm.parse(frame)
        infos = zip(message.satellite_ids, message.columns["info"], strict=True)
        return {satellite_id: info - CHANNEL_OFFSET for satellite_id, info in infos}
    return {}
