"""All that happens to a station's messages before they are encoded."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, get_args

from caster import rtcm2, rtcm3
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Ecef
from caster.gnss.system import System, system_named
from caster.rtcm2.message import POSITION
from caster.rtcm3 import station
from caster.stream import Epoch, Message
from caster.stream.contents import position_of
from caster.stream.epoch import close_epoch
from caster.stream.kinds import is_position
from caster.transform.bands import BANDS, Bands
from caster.transform.filters import ContentFilter, ElevationMask, EpochRate
from caster.transform.lean import Lean
from caster.transform.selection import emptied
from caster.transform.slips import SlipKeeper

Profile = Literal["lossless", "lean"]
PROFILES: tuple[Profile, ...] = get_args(Profile)

SIGNAL_PATTERN = r"[GRESJCI]?[1-9][A-Z]"


@dataclass(frozen=True, slots=True)
class PreparationSettings:
    profile: Profile = "lossless"
    bands: Bands = "l1l2"
    systems: Collection[System] | None = None  # those to keep
    signals: Collection[str] | None = None  # those to keep: "1C", or "G1C" for one system
    drop_messages: Collection[int] = ()
    interval: float | None = None  # seconds between the epochs that are kept
    elevation_mask: float | None = None  # degrees
    position: Ecef | None = None  # sent in the base's name for as long as it sends none
    ids_interval: float = 10.0  # a rover that tunes in gets the position within this time

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise UsageError(f"unknown profile {self.profile!r}; use {' or '.join(PROFILES)}")
        if self.bands not in BANDS:
            raise UsageError(f"unknown bands {self.bands!r}; use one of {', '.join(BANDS)}")
        for signal in self.signals or ():
            if not re.fullmatch(SIGNAL_PATTERN, signal):
                raise UsageError(f'{signal!r} is no signal; write a RINEX 3 code: "1C" or "G1C"')
        if self.elevation_mask is not None and not 0 <= self.elevation_mask < 90:
            raise UsageError(f"the elevation mask must be 0 to 90°, not {self.elevation_mask:g}")
        if self.interval is not None and not 0.01 <= self.interval <= 3600:
            raise UsageError(f"the epoch interval must be 0.01 to 3600 s, not {self.interval:g}")


def systems_named(names: Collection[str] | None) -> list[System] | None:
    if names is None:
        return None
    if isinstance(names, str) or not names:
        raise UsageError(f'systems must be a list such as ["GPS", "Galileo"], not {names!r}')
    try:
        return list(map(system_named, names))
    except UsageError as error:
        raise UsageError(f"each of systems {error}") from None


class Preparer:
    """With the default settings, every epoch passes as it is."""

    def __init__(self, settings: PreparationSettings) -> None:
        self._settings = settings
        self._rate = None if settings.interval is None else EpochRate(settings.interval)
        mask = settings.elevation_mask
        self._mask = None if mask is None else ElevationMask(mask)
        self._filter = ContentFilter(
            settings.systems, settings.signals, settings.drop_messages, self._mask
        )
        self._lean = (
            Lean(settings.bands, settings.ids_interval) if settings.profile == "lean" else None
        )
        self._slips = SlipKeeper() if self._rate or self._mask else None
        self._idle = not (self._filter.active or self._rate or self._lean or settings.position)
        self._own_position: Ecef | None = None
        self._position_sent: float | None = None
        self._left_open: tuple[float, Message] | None = None

    def apply(self, epoch: Epoch) -> Epoch | None:
        """None if nothing is left. An epoch that the base closed stays closed."""
        if self._idle:
            return epoch
        self._learn(epoch)
        messages = self._rate.apply(epoch) if self._rate else list(epoch.messages)
        closed = any(message.more is False for message in messages)
        messages = self._filter.apply(messages)
        if self._slips:
            self._slips.watch(epoch)
            messages = self._slips.show(messages, epoch.time)
        if self._lean:
            messages = self._lean.apply(messages, epoch.time)
        messages = self._with_position(messages, epoch.time)
        messages = self._closed(messages, epoch.time) if closed else messages
        last = next((m for m in reversed(messages) if m.more is not None), None)
        if last is not None:
            self._left_open = (epoch.time, last) if last.more else None
        return Epoch(tuple(messages), epoch.time) if messages else None

    def _learn(self, epoch: Epoch) -> None:
        for message in filter(is_position, epoch.messages):
            if message.number not in self._settings.drop_messages:
                self._own_position = position_of(message) or self._own_position
        if self._mask:
            self._mask.learn(epoch, self._own_position or self._settings.position)
        if self._lean:
            self._lean.learn(epoch.messages)

    def _closed(self, messages: list[Message], time: float) -> list[Message]:
        observed = any(message.more is not None for message in messages)
        if not observed and self._left_open and self._left_open[0] == time:
            # The start of this epoch has gone out already, and all of its end was filtered.
            try:
                messages.append(emptied(self._left_open[1]))
            except DataError:
                return messages
        return close_epoch(messages)

    def _with_position(self, messages: list[Message], time: float) -> list[Message]:
        position = self._settings.position
        if position is None or self._own_position is not None:
            return messages
        # A base that has not surveyed itself in yet sends zeros, which would undo ours.
        messages = [message for message in messages if not is_position(message)]
        sample = next((message for message in messages if message.more is not None), None)
        sent = self._position_sent
        if sample is None or (sent is not None and time - sent < self._settings.ids_interval - 0.5):
            return messages
        self._position_sent = time
        return [_position_message(position, sample), *messages]


def _position_message(position: Ecef, sample: Message) -> Message:
    """In the RTCM version, and under the station id, of the base's own messages."""
    if isinstance(sample, rtcm3.Frame):
        return station.build_position(station.Position(sample.station or 0, position))
    centimetres = dict(zip("xyz", (round(100 * axis) for axis in position), strict=True))
    content = rtcm2.Content(POSITION, sample.station, sample.z_count, sample.health, centimetres)
    return rtcm2.build(content)
