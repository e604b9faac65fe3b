"""A status as Prometheus text. Labels hold no URL and no client's address."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from caster.analysis.soundness import Fault, faults_in
from caster.service.status import LinkStatus, Status

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Labelled = Sequence[tuple[Mapping[str, str], Any]]


class _Series(NamedTuple):
    name: str  # a counter's ends in _total
    help: str
    read: str | Callable[[Any], float | None]  # an attribute's name, or a function

    def value(self, subject: object) -> float | None:
        return getattr(subject, self.read) if isinstance(self.read, str) else self.read(subject)


_SERVICE = (
    _Series("ready", "1 while data flows.", "ready"),
    _Series("uptime_seconds", "Time since the start.", "uptime"),
    _Series("warnings", "Things for the operator to act on.", lambda s: len(s.warnings)),
    _Series("ntrip_clients", "Clients of the NTRIP listener.", lambda s: len(s.clients)),
)
_STATION = (
    _Series("connected", "1 while connected.", "connected"),
    _Series("degraded", "1 while connected but of little use.", lambda s: s.state == "degraded"),
    _Series("down", "1 while nothing of it goes out.", lambda s: s.state == "down"),
    _Series("age_seconds", "Time since the newest observations.", "age"),
    _Series("satellites", "Satellites in the latest epoch.", lambda s: len(s.satellites)),
    _Series(
        "oldest_anchor_seconds",
        "Age of the oldest anchor.",
        lambda s: max(s.anchor_ages.values(), default=None),
    ),
    _Series("frames_in_total", "Good RTCM frames.", "frames_in"),
    _Series("bad_frames_total", "RTCM frames with a bad check.", "bad_frames"),
    _Series("skipped_bytes_total", "Input that was not RTCM.", "skipped_bytes"),
    _Series("bytes_in_total", "RTCM at a head end, else packets.", "bytes_in"),
    _Series("bytes_out_total", "RTCM at a rover, else packets.", "bytes_out"),
    _Series("epochs_total", "Epochs.", "epochs"),
    _Series("epochs_dropped_total", "Epochs that did not fit or were stale.", "epochs_dropped"),
    _Series("packets_total", "Packets.", "packets"),
    _Series("packets_lost_total", "Gaps in the sequence of packets.", "packets_lost"),
    _Series("packets_damaged_total", "Packets with a bad check.", "packets_damaged"),
    _Series("packets_duplicated_total", "Packets that came again.", "packets_duplicated"),
    _Series("packets_undecodable_total", "Packets that could not be used.", "packets_undecodable"),
    _Series("packets_unknown_format_total", "Packets of a newer format.", "packets_unknown_format"),
)
_FAULT = (_Series("fault", "1 while the base has this fault.", float),)
_ARCHIVE = (
    _Series("failing", "1 while the archive cannot be written.", lambda a: a.error is not None),
    _Series("epochs_total", "Epochs archived.", "epochs"),
    _Series("dropped_total", "Epochs that could not be archived.", "dropped"),
)
_CHANNEL = (
    _Series("capacity_bits_per_second", "Payload that the channel carries.", "capacity"),
    _Series("load_ratio", "Share of the capacity in use.", "load"),
    _Series("demand_ratio", "Share of the capacity that all epochs would take.", "demand"),
    _Series("air_time_ratio", "Share of the last hour for which a radio sent.", "air_time"),
    _Series("delay_seconds", "Longest recent wait for the channel.", "delay"),
    _Series("epochs_dropped_total", "Epochs that did not fit.", "epochs_dropped"),
)
_RECEPTION = (
    _Series("synchronised", "1 while blocks are being found.", "synchronised"),
    _Series("ebn0_decibels", "Signal quality as Eb/N0.", "signal_quality"),
    _Series("blocks_total", "Blocks received.", "blocks"),
    _Series("blocks_corrected_total", "Blocks with errors corrected.", "blocks_corrected"),
    _Series("blocks_lost_total", "Blocks beyond repair.", "blocks_lost"),
    _Series("blocks_foreign_total", "Blocks of other services.", "blocks_foreign"),
    _Series("packets_refused_total", "Foreign, forged or replayed packets.", "packets_refused"),
)
_LINK = (
    _Series("connected", "1 while connected.", "connected"),
    _Series("clients", "Peers of a link that listens.", "clients"),
    _Series("bytes_total", "Bytes carried.", "bytes"),
    _Series("dropped_total", "Writes dropped for a slow peer.", "dropped"),
    _Series("reconnects_total", "Connections made again.", "reconnects"),
)


def render(status: Status, tasks: int) -> bytes:
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Snapshot(status, tasks))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Snapshot(Collector):
    def __init__(self, status: Status, tasks: int) -> None:
        self._status = status
        self._tasks = tasks

    def collect(self) -> Iterator[Metric]:
        status = self._status
        stations = [({"station": each.name}, each) for each in status.stations]
        channels = [({"channel": each.kind}, each) for each in status.channels]
        about = {"service": status.service, "version": status.version}
        equipment = [
            ({**labels, "receiver": each.receiver or "", "antenna": each.antenna or ""}, each)
            for labels, each in stations
        ]
        info = [_Series("info", "Always 1; see the labels.", lambda _: 1)]
        yield from _families("caster", info, [(about, status)])
        yield from _families("caster", _SERVICE, [({}, status)])
        yield GaugeMetricFamily("caster_tasks", "Tasks on the event loop.", self._tasks)
        yield from _families("caster_station", info, equipment)
        yield from _families("caster_station", _STATION, stations)
        faults = [
            ({**labels, "fault": fault.name.lower()}, fault in faults_in(each.reasons))
            for labels, each in stations
            for fault in Fault
        ]
        yield from _families("caster_station", _FAULT, faults)
        yield from _families("caster_archive", _ARCHIVE, [({}, status.archive)])
        yield from _families("caster_channel", _CHANNEL, channels)
        yield from _families(
            "caster_reception", _RECEPTION, [(k, c.reception) for k, c in channels]
        )
        yield from _families("caster_link", _LINK, [({"link": n}, x) for n, x in _links(status)])


def _links(status: Status) -> Iterator[tuple[str, LinkStatus | None]]:
    """Each under its place in the config."""
    yield "mqtt", status.mqtt
    for station in status.stations:
        yield f"source/{station.name}", station.source
    for channel in status.channels:
        for index, link in enumerate(channel.links):
            yield f"{channel.kind}/{index}", link
    for index, output in enumerate(status.outputs):
        yield f"output/{index}", output.link


def _families(prefix: str, table: Iterable[_Series], subjects: _Labelled) -> Iterator[Metric]:
    """A subject or a value that is None is left out, as Prometheus expects of what is unknown."""
    for series in table:
        name = f"{prefix}_{series.name}"
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(name, series.help)
        for labels, subject in subjects:
            if subject is not None and (value := series.value(subject)) is not None:
                family.add_sample(name, dict(labels), value)
        if family.samples:
            yield family
