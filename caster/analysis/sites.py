"""What each transmitter site of a network would carry."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from caster.air.channels import Channel
from caster.air.multiplexer import USABLE
from caster.air.siting import NO_ROOM, that_fit
from caster.analysis.airtime import directory_load, for_channel
from caster.analysis.trial import Recording, Trial, encode
from caster.codec.methods import METHOD_TABLE
from caster.gnss.geodesy import Ecef, ground_distance, to_geodetic
from caster.stream.contents import position_of


class SiteSettings(NamedTuple):
    name: str
    channel: Channel
    air_format: int
    stations: Collection[str] | None  # or else the nearest within the radius
    position: Ecef | None = None
    radius_km: float = math.inf


@dataclass(frozen=True, slots=True)
class SiteRow:
    name: str
    distance_km: float | None = None
    bit_rate: float | None = None
    share: float = 0.0  # of the channel
    left_out: str | None = None  # why


@dataclass(frozen=True, slots=True)
class SiteReport:
    name: str
    stations: list[SiteRow]
    load: float  # with the directory
    fits: bool


def plan_sites(
    sites: Sequence[SiteSettings], recordings: Sequence[Recording], on_step: Callable[[str], None]
) -> list[SiteReport]:
    """A head end encodes each station once for all sites, so we do too."""
    trials = {}
    for recording in for_channel(recordings, sites[0].channel):
        on_step(recording.name)
        trials[recording.name] = encode(recording)
    return [_plan(site, [_row(site, r, trials[r.name]) for r in recordings]) for site in sites]


def _row(site: SiteSettings, recording: Recording, trial: Trial) -> SiteRow:
    medium = site.channel.multiplexer.medium
    share = sum(map(medium.cost, trial.packets)) / trial.duration / medium.capacity
    given = (position_of(message) for sent in trial.sent for message in sent.epoch.messages)
    position, km, left_out = next(filter(None, given), None), None, None
    if site.position and position:
        km = ground_distance(to_geodetic(site.position), to_geodetic(position)) / 1000
    elif site.stations is None:
        left_out = "it sent no position"
    if (needed := METHOD_TABLE[recording.codec.method].air_format) > site.air_format:
        left_out = f"its method needs air_format = {needed}"
    return SiteRow(recording.name, km, trial.bit_rate, share, left_out)


def _plan(site: SiteSettings, rows: list[SiteRow]) -> SiteReport:
    if site.stations is not None:
        known = {row.name: row for row in rows}
        absent = "no head end here has data for it"
        rows = [known.get(name) or SiteRow(name, left_out=absent) for name in site.stations]
    else:
        rows = [row for row in rows if (row.distance_km or 0) <= site.radius_km]
        rows.sort(key=lambda row: math.inf if row.distance_km is None else row.distance_km)
        demands = [(row.name, row.share) for row in rows if not row.left_out]
        listed = len(that_fit(demands, USABLE))
        taken = that_fit(demands, USABLE - directory_load(site.channel, listed))
        rows = [
            row if row.left_out or row.name in taken else replace(row, left_out=NO_ROOM)
            for row in rows
        ]
    shares = [row.share for row in rows if not row.left_out]
    load = sum(shares) + directory_load(site.channel, len(shares))
    return SiteReport(site.name, rows, load, load <= USABLE)
