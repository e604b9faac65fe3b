"""One of a service's `[[outputs]]`."""

from functools import partial
from pathlib import Path

from caster.capture.opening import file_chunks
from caster.capture.unpack import unpack
from caster.config.fields import NEAREST
from caster.config.output import OutputConfig
from caster.config.station import as_ecef
from caster.errors import DataError, UsageError
from caster.gnss.orbit import Ephemerides, Ephemeris
from caster.links import Output, Peer, describe
from caster.links.url import TcpServerUrl
from caster.rinex.navigation import read_navigation
from caster.service.health import position_at
from caster.service.parts import link_status
from caster.service.serving.feeds import Feed, Feeds, Wishes
from caster.service.serving.nmea import NmeaRelay
from caster.service.status import OutputStatus
from caster.stream.station import WITHHELD

NAVIGATION_DEPTH = 64  # ephemerides of a satellite; GPS has about 13 a day


def load_navigation(path: Path) -> list[Ephemeris]:
    try:
        return list(read_navigation(unpack(file_chunks(path))))
    except DataError as error:
        raise UsageError(f"navigation: {path}: {error}") from None
    except OSError as error:
        raise UsageError(f"navigation: {describe(error)}") from None


class ReceiverOutput:
    """Its options can change without its link or its peers noticing."""

    def __init__(self, config: OutputConfig, feeds: Feeds) -> None:
        self.config = config
        self.link = Output(config.link, label=config.station, on_peer=self._connected)
        self.nmea = NmeaRelay()
        self._latest: Feed | None = None
        self._feeds = feeds
        self._navigation = Ephemerides(depth=NAVIGATION_DEPTH)

    def configure(self, config: OutputConfig, ephemerides: list[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            self._navigation.add(ephemeris)
        if config != self.config:
            self.config = config
            for feed in self._active:
                self._latest = self._feeds.serve(feed.peer, self._wishes, feed)

    def status(self) -> OutputStatus:
        config, feeds = self.config, self._active
        stations = (feed.station for feed in feeds if feed.station and not feed.station.absence)
        status = OutputStatus(
            station=config.station,
            serving=", ".join(sorted({station.name for station in stations})) or None,
            link=link_status(self.link.status),
            nmea=self.nmea.links.status(),
            altered=config.fkp or config.ssr is not None,
        )
        places = (feed.place for feed in feeds if feed.place)
        if place := next(places, self._wishes.position):
            status.position = position_at(place)
        status.notes = list(dict.fromkeys(note for feed in feeds for note in _notes(feed)))
        if translators := [feed.ssr for feed in feeds if feed.ssr]:
            status.counts = {
                "ssr_translated": sum(each.translated for each in translators),
                "ssr_left_out": sum(each.left_out.total() for each in translators),
            }
        return status

    def _connected(self, peer: Peer) -> None:
        peer.on_heard = partial(self.nmea.hear, peer)
        # Behind a link that we open, it is the same receiver each time.
        earlier = None if isinstance(self.link.url, TcpServerUrl) else self._latest
        self._latest = self._feeds.serve(peer, self._wishes, earlier)

    @property
    def _active(self) -> list[Feed]:
        return [feed for peer in self.link.peers if (feed := self._feeds.by_peer.get(peer))]

    @property
    def _wishes(self) -> Wishes:
        config = self.config
        return Wishes(
            config.station,
            as_ecef(config.position) if config.position else None,
            config.ssr,
            config.ssr_reference,
            self._navigation if config.fkp else None,
            config.fkp_from,
        )


def _notes(feed: Feed) -> list[str]:
    notes = []
    if feed.wishes.station != NEAREST:
        if feed.station and feed.station.absence:
            notes.append(f"{feed.station.name} {feed.station.absence}")
    elif feed.station is None:
        notes.append("waiting for a live base with a position")
    elif feed.place is None:
        notes.append("no GGA from the receiver yet, so this may not be the nearest base")
    if feed.gate.withholding:
        notes.append(WITHHELD)
    if feed.fkp and feed.wishes.navigation is not None:
        notes.append(f"FKP {feed.fkp.status}")
    return notes + feed.ssr.report() if feed.ssr else notes
