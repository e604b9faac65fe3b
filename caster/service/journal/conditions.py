"""A status as a list of things that are well or not. Events and alerts come from its changes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from caster.service.health import why_no_transmitter
from caster.service.status import ChannelStatus, LinkStatus, StationStatus, Status

_NO_WAY_OUT = "nothing is sent: the config has no [darc], [radio] or [mqtt]"
_NAMED = 6  # stations
_NUMBER = re.compile(r"(?<![\w.-])\d[\d.,]*")


class Condition(NamedTuple):
    kind: str
    subject: str  # tells it from the others of its kind
    sound: bool
    message: str
    cause: object = None  # what must differ for a fault to be news
    station: str | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.kind, self.subject

    def ended(self) -> "Condition":
        """What to say once it is missing from the status."""
        message = "no longer listed" if self.station else f"no longer so: {self.message}"
        return self._replace(sound=True, message=message, cause=None)


def conditions(status: Status) -> Iterator[Condition]:
    yield from map(_station, status.stations)
    links = [condition for channel in status.channels for condition in _channel(channel)]
    if status.mqtt:
        links.append(_link("the broker", status.mqtt))
    yield from links
    for output in status.outputs:
        yield _link(f"the output for {output.station}", output.link)
    if status.archive:
        error = status.archive.error
        message = f"the archive fails: {error}" if error else "the archive works"
        yield Condition("archive", "", error is None, message)
    ways_out = status.channels, status.mqtt, status.ntrip, status.outputs, status.archive
    if status.service == "head-end" and not any(ways_out):
        yield Condition("channel", "", False, _NO_WAY_OUT)
    said = {link.message for link in links}
    warnings = [warning for warning in status.warnings if warning not in said]
    # Otherwise a station or a link has said why.
    if status.reason and not status.stations and all(link.sound for link in links):
        warnings = [*warnings, f"not ready: {status.reason}"]
    for warning in warnings:
        yield Condition("warning", _NUMBER.sub("", warning), False, warning)


def _station(station: StationStatus) -> Condition:
    state, reasons = station.state, station.reasons
    message = f"{state}: {'; '.join(reasons)}" if reasons else state
    # What follows a colon is detail.
    cause = state, [_NUMBER.sub("", reason.partition(":")[0]) for reason in reasons]
    return Condition("station", station.name, state == "ok", message, cause, station.name)


def _channel(channel: ChannelStatus) -> Iterator[Condition]:
    def condition(subject: str, sound: bool, well: str, unwell: str) -> Condition:
        message = f"the {channel.kind} channel {well if sound else unwell}"
        return Condition("channel", f"{channel.kind} {subject}", sound, message)

    error = next((f": {link.error}" for link in channel.links if link.error), "")
    if channel.reception is not None:
        found = channel.reception.synchronised
        yield condition("signal", found, "is received", f"has no signal{error}")
        return
    missing = why_no_transmitter(channel.kind, channel.links)
    transmitter = condition("transmitter", not missing, "has a transmitter", "")
    yield transmitter._replace(message=missing or transmitter.message)
    names = channel.dropping
    who = ", ".join(names) if len(names) <= _NAMED else f"{len(names)} stations"
    full = ": ".join(filter(None, [f"is full, and drops epochs of {who}", channel.overload]))
    yield condition("room", not names, "has room again", full)._replace(cause=not channel.overload)


def _link(name: str, link: LinkStatus) -> Condition:
    sound = link.state in ("connected", "listening")
    state = "is up" if sound else f"is down: {link.error or link.state}"
    return Condition("link", link.url, sound, f"{name} at {link.url} {state}")
