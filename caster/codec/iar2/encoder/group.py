"""A few satellites of one header, whose anchor is renewed, sent and lost together."""

from dataclasses import dataclass

from caster.codec.ans import Writer
from caster.codec.iar2.encoder import clock
from caster.codec.iar2.encoder.motion import fit_group
from caster.codec.iar2.encoder.noise import Correlations, Grid
from caster.codec.iar2.encoder.tracker import Clock, Tracker
from caster.codec.iar2.format.anchor import Anchor, Model
from caster.codec.iar2.format.quantities import Header, Observed, SlotList
from caster.codec.iar2.format.syntax import BLANK, code_anchor, link_sources
from caster.codec.iar2.format.update import Measured, measure, write_update
from caster.gnss.time import WEEK_MS

# Noise changes slowly. After a group's first anchors, only one in so many has its residuals
# studied, unless its signals change...
_STUDIED_ANCHORS, _STUDY_EVERY = 3, 4
# ...or updates come out larger than expected by so many bits for each quantity.
_SURPRISING_BITS = 0.25
_STEADY = Clock()
_ESTIMATE_MARGIN = 96  # bits; nearer to a limit than this, a size is found exactly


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


@dataclass(slots=True, eq=False)
class Chunk:
    """A group's part of one epoch: perhaps an anchor, and an update.

    Its integer depends on what follows it in its bundle, so until then its size is an estimate.
    """

    group: "Group"
    update: Writer
    bits: int
    age_ms: int  # of the anchor
    anchor: Writer | None = None
    bridged: bool = False  # whether the anchor is given as a difference from the one before
    anchor_bits: int = 0
    _last: tuple[int, int] | None = None  # the latest rest, and the integer with it

    def before(self, rest: int) -> int:
        """This chunk and then the rest of its bundle, as one integer. Its size is now known."""
        if self._last is None or self._last[0] != rest:
            value = update = self.update.finish(rest)
            if self.anchor:
                value = self.anchor.finish(update)
            self.bits = value.bit_length() - rest.bit_length()
            self.anchor_bits = value.bit_length() - update.bit_length()
            self._last = rest, value
        return self._last[1]

    def fits(self, bits: int) -> bool:
        if self.bits > bits - _ESTIMATE_MARGIN:
            self.before(0)
        return self.bits <= bits


class Group:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.models: dict[int, Model] = {}  # empty while there is no anchor
        self.former: dict[int, Model] = {}
        self.anchored_at = 0  # on the station's clock, before it wraps
        self.name: int | None = None  # under which the anchor went on the air
        self.issued = 0  # the weight of all anchors before it
        self.whole_bits = 0  # of the latest chunk with a whole anchor
        self.excess = 0  # bits by which an update would shrink with a new anchor
        self.ends_bundle = False  # as its latest chunk did, and its next is likely to
        self._anchor = BLANK
        self._anchors = 0
        self._unstudied = 0  # anchors in a row
        self._slot_lists: list[SlotList] = []  # of the anchor's tracks
        self._unsent = _STEADY  # the variance of the clock that its commons leave in the quantities
        self._studying = True
        self._on_grid = False  # whether the latest epoch had the anchor's steps
        self._surplus = self._usual_bits = self._noisy = 0
        self._clock = _STEADY
        self._gauge = clock.Gauge()
        self._clock_noise = clock.ClockNoise()

    def observe(self, satellites: list[Observed], time: int) -> list[Measured] | None:
        """Learns from an epoch. None if there is no anchor that can serve it."""
        age_ms, (ranges, rates) = time - self.anchored_at, self._anchor.commons
        measured = measure(self._anchor, self.models, satellites, age_ms) if self.models else None
        self._on_grid = measured is not None
        needed = self._studying or ranges.level or rates.level
        self._clock = common = self._gauge.read(measured) if measured and needed else _STEADY
        if measured and age_ms:
            jumped = needed and self._clock_noise.observe(age_ms, common)
            trackers, studying = self.family.trackers, self._studying
            for entry in measured:
                tracker = trackers[entry[0].id]
                tracker.observe(entry, age_ms, common, studying)
                if jumped and not tracker.motion.doubt:
                    tracker.history.cut()
        return measured

    def update(self, measured: list[Measured], time: int) -> Chunk:
        writer = self._update(measured, time - self.anchored_at, self._clock)
        chunk = Chunk(self, writer, 0, time - self.anchored_at)
        if self.ends_bundle:
            chunk.before(0)
        else:
            chunk.bits = writer.estimate()
        # One large update may be chance; two in a row are what the next ones will be like.
        surplus = chunk.bits - self._usual_bits
        self.excess, self._surplus = min(surplus, self._surplus), surplus
        if self.excess > _SURPRISING_BITS * self._noisy:
            self._studying = True
        if self._anchors == 1:
            # Its turn comes early anyway, and a motion from so few epochs would not last.
            self.excess = 0
        return chunk

    def renew(
        self, satellites: list[Observed], time: int, lifetime_ms: int, *, bridged: bool
    ) -> Chunk:
        self.former, slot_lists = self.models, [satellite.slots for satellite in satellites]
        slots_changed, self._slot_lists = slot_lists != self._slot_lists, slot_lists
        self._anchor = anchor = self._next_anchor(
            satellites, time, lifetime_ms, slots_changed=slots_changed
        )
        self.models = {track.id: Model(anchor, track) for track in anchor.tracks}
        self.anchored_at = time
        self._anchors += 1
        self._unstudied = 0 if self._studying else self._unstudied + 1
        self._studying = (
            slots_changed
            or self._anchors <= _STUDIED_ANCHORS
            or self._unstudied + 1 >= _STUDY_EVERY
        )
        for number, model in self.models.items():
            self.family.trackers[number].follow(model)
        # A residual takes about as many bits as its level says.
        levels = [sum(track.levels) for track in anchor.tracks]
        self._usual_bits = sum(levels) + sum(common.level for common in anchor.commons)
        self._noisy = sum([len(model.keys) for model in self.models.values()])
        self.excess = self._surplus = 0
        measured = measure(anchor, self.models, satellites, 0) or []
        drift = self._gauge.read(measured).rate if anchor.commons[1].level else 0.0
        updater, writer = self._update(measured, 0, Clock(0.0, drift)), Writer()
        code_anchor(writer, anchor, self.former if bridged else None)
        bits = updater.estimate() + writer.estimate()
        if not bridged:
            self.whole_bits = bits
        return Chunk(self, updater, bits, 0, writer, bridged)

    def _update(self, measured: list[Measured], age_ms: int, common: Clock) -> Writer:
        writer, anchor = Writer(), self._anchor
        write_update(writer, anchor, measured, age_ms, clock.in_units(common, anchor.commons))
        return writer

    def _next_anchor(
        self, satellites: list[Observed], time: int, lifetime_ms: int, *, slots_changed: bool
    ) -> Anchor:
        family, dialect = self.family, self.family.header.dialect
        trackers = [family.trackers[satellite.id] for satellite in satellites]
        # What was chosen for the last anchor holds until there is something new to go by.
        steps, commons, links = self._anchor.steps, self._anchor.commons, self._anchor.links
        review = self._studying or slots_changed or not self._on_grid
        self._clock_noise.learn([tracker.motion for tracker in trackers])
        windows = [tracker.windows(family.correlations) for tracker in trackers]
        if review:
            links = family.correlations.links(link_sources(self._slot_lists))
        for tracker, own in zip(trackers, windows, strict=True):
            tracker.learn(own, links)
        if dialect.aligned and dialect.variants > 1:
            family.variant = int(2 * sum(tracker.variant for tracker in trackers) > len(trackers))
        members = [(tracker.history, tracker.variant) for tracker in trackers]
        motions, drift = fit_group(dialect, members, lifetime_ms / 1000)
        if self._studying or not self._on_grid:
            steps = family.grid.steps(family.satellites)
        if review:
            commons, self._unsent = self._clock_noise.choose(steps, trackers, motions)
        anchor = Anchor(family.header, time % WEEK_MS, steps, commons, links, [])
        for tracker, motion in zip(trackers, motions, strict=True):
            anchor.tracks.append(tracker.track(anchor, motion, drift, self._unsent, lifetime_ms))
        return anchor
