"""Several recordings on one real channel, as a head end would send them."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from caster.air.addresses import FIRST_ADDRESS, stagger
from caster.air.channels import Channel
from caster.air.directory import Entry
from caster.analysis.trial import Recording
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.gnss.geodesy import Geodetic
from caster.stream import Epoch

START = 30.0  # s
_DRAIN = 10.0  # seconds for the queue to empty at the end
# The recordings' own names may be those of files, so they go on the air under typical ones.
_NAME = "BASE{:04d}"
_SOMEWHERE = Geodetic(0, 0)


@dataclass(frozen=True, slots=True)
class Airing:
    """Counted from the end of the start, which is told apart because every anchor is new then."""

    sent_epochs: int
    lost_epochs: int  # thinned or dropped
    max_wait: float  # from an epoch's arrival to the start of its air time, in seconds
    max_delay: float  # to the end of it
    start: "Airing | None" = None


def for_channel(recordings: Sequence[Recording], channel: Channel) -> list[Recording]:
    """With the packet size of this channel, and with the stations' anchors spread out."""

    def settings(codec: CodecSettings, index: int) -> CodecSettings:
        return channel.fitted(replace(codec, stagger=stagger(FIRST_ADDRESS + index)))

    return [replace(r, codec=settings(r.codec, index)) for index, r in enumerate(recordings)]


def directory_load(channel: Channel, stations: int) -> float:
    """The share of the channel that the directory takes."""
    medium = channel.multiplexer.medium
    entries = [Entry(_NAME.format(n), FIRST_ADDRESS + n, _SOMEWHERE) for n in range(stations)]
    return channel.multiplexer.broadcast.upkeep(entries, medium) / medium.capacity


def air(
    recordings: Sequence[Recording], channel: Channel, seconds: float, names: Sequence[str] = ()
) -> Airing:
    """The first `seconds` of each. All epochs arrive at once, as those of real bases do."""
    multiplexer = channel.multiplexer
    names = names or [_NAME.format(index) for index in range(len(recordings))]
    encoders = [EpochEncoder(r.codec) for r in for_channel(recordings, channel)]
    for index, recording in enumerate(recordings):
        multiplexer.add(names[index], FIRST_ADDRESS + index, recording.priority)
        multiplexer.locate(names[index], _SOMEWHERE)
        multiplexer.attach(names[index], encoders[index], recording.codec.max_satellites)

    def arrivals(index: int) -> Iterator[tuple[float, int, Epoch]]:
        origin = recordings[index].epochs[0].time
        for epoch in recordings[index].prepared():
            if epoch.time - origin >= seconds:
                return
            yield epoch.time - origin, index, epoch

    def encode(encoder: EpochEncoder, epoch: Epoch, spare: bool) -> list[bytes]:
        return [packet.data for packet in encoder.encode(epoch, now, spare=spare)]

    def run_until(end: float) -> None:
        due = now
        while (due := max(due, channel.deadline)) < end:
            channel.poll(due)

    def so_far() -> Airing:
        reports = [multiplexer.report(name, now) for name in names]
        return Airing(
            sum(report.sent_epochs for report in reports),
            sum(report.thinned_epochs + report.dropped_epochs for report in reports),
            max(report.max_wait for report in reports),
            max(report.max_delay for report in reports),
        )

    now, start = 0.0, None
    for time, index, epoch in heapq.merge(*map(arrivals, range(len(names))), key=lambda a: a[0]):
        run_until(time)
        now = time
        if start is None and now >= START:
            start = so_far()
            multiplexer.forget_peaks()
        multiplexer.offer(names[index], epoch, partial(encode, encoders[index]), now)
    run_until(now + _DRAIN)
    end = so_far()
    if start is None:
        return end
    sent, lost = end.sent_epochs - start.sent_epochs, end.lost_epochs - start.lost_epochs
    return Airing(sent, lost, end.max_wait, end.max_delay, start)
