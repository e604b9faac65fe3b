"""What a mux with a radius hears of every base on its broker, so that its site can choose."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from caster.air.channels import Channel
from caster.air.multiplexer import USABLE
from caster.air.queue import Medium
from caster.air.siting import Sighting, Site
from caster.analysis.airtime import directory_load
from caster.analysis.soundness import is_sound
from caster.codec.methods import air_format_of
from caster.config import MuxConfig
from caster.gnss.geodesy import Ecef, ground_distance, to_geodetic
from caster.links.mqtt.freshness import StationFeed
from caster.links.mqtt.messages import EpochMessage


@dataclass(slots=True)
class _Heard:
    position: Ecef | None = None
    cost: float = 0.0
    air_format: int = 1


class Survey:
    def __init__(self, on_air: Iterable[str]) -> None:
        self.site = Site(on_air)
        self._heard: dict[str, _Heard] = {}

    def hear(self, name: str, message: EpochMessage, medium: Medium) -> None:
        heard = self._heard.setdefault(name, _Heard())
        heard.position = message.position or heard.position
        heard.cost += sum(map(medium.cost, message.packets))
        heard.air_format = max(map(air_format_of, message.packets), default=1)

    def choose(
        self,
        config: MuxConfig,
        channel: Channel,
        feeds: Mapping[str, StationFeed],
        why_silent: Callable[[str], str | None],
        now: float,
    ) -> None:
        assert config.mux.ecef and config.mux.radius_km
        here, sightings = to_geodetic(config.mux.ecef), {}
        for name, heard in self._heard.items():
            if heard.position is None or name not in feeds:
                continue
            distance = ground_distance(here, to_geodetic(heard.position))
            if distance <= 1000 * config.mux.radius_km:
                unsound = _why_unsound(heard, feeds[name], config.air_format)
                sightings[name] = Sighting(distance, heard.cost, why_silent(name), unsound)
        share = USABLE - directory_load(channel, len(self.site.on_air))
        self.site.choose(sightings, share * channel.multiplexer.medium.capacity, now)


def _why_unsound(heard: _Heard, feed: StationFeed, air_format: int) -> str | None:
    if heard.air_format > air_format:
        return f"its method needs air_format = {heard.air_format}"
    reasons = feed.presence.reasons if feed.presence and feed.presence.online else []
    return next((reason for reason in reasons if not is_sound([reason])), None)
