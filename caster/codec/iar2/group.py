"""A few satellites of one header, whose anchor is renewed, sent and lost together."""

from typing import NamedTuple

from caster.codec.ans import Writer
from caster.codec.iar2 import clock
from caster.codec.iar2.anchor import Anchor, Model
from caster.codec.iar2.channels import Header, Observed
from caster.codec.iar2.motion import fit_group
from caster.codec.iar2.noise import Correlations, Grid
from caster.codec.iar2.syntax import BLANK, code_anchor, link_sources
from caster.codec.iar2.tracker import Clock, Tracker
from caster.codec.iar2.update import Measured, measure, write_update
from caster.gnss.time import WEEK_MS


class Family:
    """What the groups of one header share."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.trackers: dict[int, Tracker] = {}
        self.groups: dict[int, Group] = {}  # by satellite
        self.satellites: list[Observed] = []  # of the latest epoch
        self.grid = Grid()
        self.correlations = Correlations()
        self.variances: dict[int, float] = {}
        self.variant = 0  # for a satellite that has not shown its own


class Chunk(NamedTuple):
    """A group's part of one epoch, as an integer."""

    group: "Group"
    writers: tuple[Writer, ...]  # of its parts, the last first
    value: int
    age_ms: int  # of the anchor that it needs
    anchored: bool  # whether it begins with that anchor...
    bridged: bool = False  # ...and gives it as a difference from the one before

    def before(self, value: int) -> int:
        """This chunk and then another, as one integer."""
        for writer in self.writers:
            value = writer.finish(value)
        return value


class Group:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.models: dict[int, Model] = {}  # empty while there is no anchor
        self.former: dict[int, Model] = {}
        self.anchor = BLANK
        self.anchored_at = 0  # on the encoder's clock, which does not wrap
        self.name: int | None = None  # under which the anchor went on the air
        self.issued = 0  # how many channels had been anchored before it
        self.anchor_bits = 0  # of its chunk
        self.own_bits = 0  # of the anchor itself
        self.excess = 0.0  # bits by which an update would shrink with a new anchor
        self._surplus = 0.0
        self._usual_bits = 0.0
        self._clock = Clock()
        self._clock_noise = clock.ClockNoise()

    def observe(self, satellites: list[Observed], time: int) -> list[Measured] | None:
        """Learns from an epoch. None if there is no anchor that can serve it."""
        age_ms = time - self.anchored_at
        measured = measure(self.anchor, self.models, satellites, age_ms) if self.models else None
        self._clock = clock.estimate(measured or [])
        if measured and age_ms:
            jumped = self._clock_noise.observe(age_ms, self._clock)
            for entry in measured:
                tracker = self.family.trackers[entry[0].id]
                tracker.observe(entry, age_ms, self._clock)
                if jumped and not tracker.motion.doubt:
                    tracker.history.cut()
        return measured

    def update(self, measured: list[Measured], time: int) -> Chunk:
        writer = self._update(measured, time - self.anchored_at, self._clock)
        value = writer.finish()
        # One large update may be chance; two in a row are what the next ones will be like.
        surplus = value.bit_length() - self._usual_bits
        self.excess, self._surplus = min(surplus, self._surplus), surplus
        return Chunk(self, (writer,), value, time - self.anchored_at, anchored=False)

    def renew(
        self, satellites: list[Observed], time: int, lifetime_ms: int, *, bridged: bool
    ) -> Chunk:
        self.former = self.models
        self.anchor = anchor = self._next_anchor(satellites, time, lifetime_ms)
        self.models = {track.id: Model(anchor, track) for track in anchor.tracks}
        self.anchored_at = time
        self.excess = self._surplus = 0.0
        levels = [level for track in anchor.tracks for level in track.levels if level]
        self._usual_bits = sum(levels) + sum(c.level for c in anchor.commons)
        measured = measure(anchor, self.models, satellites, 0) or []
        updater = self._update(measured, 0, Clock(0.0, clock.estimate(measured).rate))
        update = updater.finish()
        writer = Writer()
        code_anchor(writer, anchor, self.former if bridged else None)
        value = writer.finish(update)
        if not bridged:
            self.anchor_bits = value.bit_length()
        self.own_bits = value.bit_length() - update.bit_length()
        return Chunk(self, (updater, writer), value, 0, anchored=True, bridged=bridged)

    def _update(self, measured: list[Measured], age_ms: int, common: Clock) -> Writer:
        writer = Writer()
        write_update(
            writer, self.anchor, measured, age_ms, clock.in_units(common, self.anchor.commons)
        )
        return writer

    def _next_anchor(self, satellites: list[Observed], time: int, lifetime_ms: int) -> Anchor:
        family, dialect = self.family, self.family.header.dialect
        trackers = [family.trackers[satellite.id] for satellite in satellites]
        self._clock_noise.learn([tracker.motion for tracker in trackers])
        windows = [tracker.windows(family.correlations) for tracker in trackers]
        links = family.correlations.links(link_sources([s.shape for s in satellites]))
        for tracker, own in zip(trackers, windows, strict=True):
            tracker.learn(own, links)
        if dialect.aligned:
            family.variant = int(2 * sum(t.variant for t in trackers) > len(trackers))
        members = [(tracker.history, tracker.variant) for tracker in trackers]
        motions, drift = fit_group(dialect, members, lifetime_ms / 1000)
        steps = family.grid.steps(family.satellites)
        commons, unsent = self._clock_noise.choose(steps, trackers, motions)
        anchor = Anchor(family.header, time % WEEK_MS, steps, commons, links, [])
        for tracker, motion in zip(trackers, motions, strict=True):
            anchor.tracks.append(tracker.track(anchor, motion, drift, unsent, lifetime_ms))
        return anchor
