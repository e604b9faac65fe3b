"""`NEAREST` and the `[[outputs]]` of a service, followed through reloads."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from caster.config.fields import NEAREST
from caster.config.output import OutputConfig
from caster.gnss.geodesy import Geodetic, ground_distance
from caster.gnss.orbit import Ephemeris
from caster.links import Peer, Url
from caster.service.parts import NtripPart, Running
from caster.service.serving.bases import Bases
from caster.service.serving.feeds import Feeds
from caster.service.serving.outputs import ReceiverOutput, load_navigation
from caster.service.status import Position, Status

Navigation = dict[Path | None, list[Ephemeris]]


async def read_navigation_files(outputs: Sequence[OutputConfig]) -> Navigation:
    """Raises a `UsageError`, so it comes before any change."""
    navigation: Navigation = {None: []}
    for path in filter(None, {output.navigation for output in outputs}):
        navigation[path] = await asyncio.to_thread(load_navigation, path)
    return navigation


class ServingPart:
    def __init__(self, bases: Bases, ntrip: NtripPart) -> None:
        self._ntrip = ntrip
        ntrip.mounts[NEAREST] = self.feeds = Feeds(bases, self._may_have)
        self._outputs: dict[Url, tuple[ReceiverOutput, Running]] = {}

    async def keep_only(self, outputs: Sequence[OutputConfig]) -> None:
        """This comes first in a change: a port or a device may be wanted by something new."""
        nmea = {config.link: config.nmea for config in outputs}
        for url, (output, _) in self._outputs.items():
            await output.nmea.links.keep_only(nmea.get(url, []))
        gone = [url for url in self._outputs if url not in nmea]
        await asyncio.gather(*[self._outputs.pop(url)[1].stop() for url in gone])

    async def configure(self, outputs: Sequence[OutputConfig], navigation: Navigation) -> None:
        """After the listener, whose users may now have other stations."""
        self.feeds.reconsider()
        for config in outputs:
            if config.link not in self._outputs:
                new = ReceiverOutput(config, self.feeds)
                self._outputs[config.link] = new, await Running.start(new.link, config.station)
            output = self._outputs[config.link][0]
            output.configure(config, navigation[config.navigation])
            await output.nmea.links.open(config.nmea)

    def describe(self, status: Status) -> None:
        """After the stations."""
        status.ntrip = self._ntrip.status()
        status.outputs = [output.status() for output, _ in self._outputs.values()]
        status.clients = self._ntrip.clients()
        serving = {peer.name: feed.station for peer, feed in self.feeds.by_peer.items()}
        for client in status.clients:
            if client.mount == NEAREST:
                station = serving.get(client.peer)
                client.station = station.name if station else None
        bases = {each.name: each.position for each in status.stations}
        for client in status.clients:
            client.distance = _distance(client.position, bases.get(client.station or ""))
        for output in status.outputs:
            output.distance = _distance(output.position, bases.get(output.serving or ""))

    def _may_have(self, peer: Peer, station: str) -> bool:
        listener = self._ntrip.listener
        return listener is not None and listener.may_have(peer, station)


def _distance(here: Position | None, there: Position | None) -> float | None:
    if here is None or there is None:
        return None
    return round(ground_distance(*(Geodetic(at.latitude, at.longitude) for at in (here, there))))
