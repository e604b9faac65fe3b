"""Gives satellites their slots, renews the anchors in turn, and repeats them against loss."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from caster.codec.iar3.encoder.fitting import CODE_STEPS, fit
from caster.codec.iar3.encoder.readings import METRE, Key
from caster.codec.iar3.encoder.repeats import precious, repeat_delays
from caster.codec.iar3.encoder.selection import is_steady, ranked, worthwhile
from caster.codec.iar3.encoder.tracks import Arc, Sky, Track, Trend
from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.anchor import (
    LONGEST_QUIET,
    REVISIONS,
    ROUNDS,
    SPANS,
    Span,
    Subject,
    Terms,
    quiet_ms,
)
from caster.codec.iar3.format.rangecoder import MAX_NUMBER
from caster.codec.iar3.format.syntax import Anchor, Repair, Update, Updates

# A repeat may be put off by so many ms, where that saves a block.
_PATIENCE_MS = 2000
_JITTER_MS = 20
# A satellite that is away keeps its slot for so long.
_HOLD_MS = 12_000
_CODE_TOLERANCE = 0.75 * METRE
# Absorbing the clock's trend makes a round's repairs dear. So it is done once while they are dear
# anyway, and then waits until the clock is large, in steps, and so many epochs have passed; or
# until the clock is huge.
_LARGE_CLOCK, _ABSORB_EPOCHS = 1 << 12, 300
_HUGE_CLOCK = 1 << 21
# A trend needs three epochs, and is a guide for long only if they cover so many ms.
_TREND_EPOCHS, _TREND_MS = 3, 8000
# An anchor whose residual passes this, by span, is dearer to keep than to revise.
_LARGE_RESIDUALS = (150, 150, 200, 400)

# Why a slot needs an anchor out of turn, the most pressing last.
_DEAR, _PARTLY, _MISSING = 1, 2, 3

_EMPTY: Update = (syntax.EMPTY, 0, 0, 0)
_WAITING: Update = (syntax.WAITING, 0, 0, 0)


class Moment(NamedTuple):
    time: int  # ms, counted on over the weeks
    second: int  # the nearest, in ms
    step: int  # ms to the next epoch, as far as is known
    spare: bool  # the link has room for more repeats


@dataclass(slots=True)
class _Sent:
    """An anchor that has gone out."""

    round: int
    revision: int
    time: int
    subject: Subject
    terms: Terms
    arcs: tuple[Arc, Arc | None]
    quiet: tuple[int, int]
    samples: int  # that its motion rests on
    repair: tuple[int, tuple[int, ...]] | None  # the former revision, and the changes from it
    repeats: list[int] = field(default_factory=list)  # when it is to go again
    repeated: float = -inf  # when the latest repeat was due


@dataclass(slots=True)
class _Slot:
    track: Track
    sent: _Sent | None = None
    whole: float = inf  # when an anchor last went whole
    given: int = 0  # when it last had an update


class Slots:
    def __init__(
        self,
        interval_ms: int,
        burst: int,
        first_round: int,
        subject_of: Callable[[Track, Arc | None], Subject],
        *,
        gentle: bool,
    ) -> None:
        """`burst` is the most anchors that an epoch takes out of turn.

        In a `gentle` start each satellite waits for its turn, so no epoch is larger than usual.
        """
        self.span = sum(interval_ms > limit for limit in (4000, 14_000, 30_000))
        self.round = first_round
        self.cursor = 0
        self.sky = Sky()
        self._interval = interval_ms
        self._burst = burst
        self._gentle = gentle
        self._subject_of = subject_of
        self._slots: list[_Slot | None] = []
        self._start = 0
        self._credit = 0.0
        self._rounds: deque[int] = deque(maxlen=ROUNDS - 2)  # when each began
        # By round and slot. A slot's next satellite must not get a name that its last one had.
        self._names_used: Counter[tuple[int, int]] = Counter()
        self._precious: set[Key] = set()
        self._former_trend: Trend | None = None  # to add to the tracks, for the round before
        self._epochs = self._absorb = 0  # counts so far, and from when the clock may be absorbed
        # For each signal: the arc that was anchored last, and when the one before it ended.
        self._history: dict[tuple[Key, int], tuple[Arc, float]] = {}

    def __len__(self) -> int:
        return len(self._slots)

    def anchors(self) -> list[tuple[Subject, int]]:
        return [(s.sent.subject, s.sent.time) for s in self._slots if s and s.sent]

    def plan(
        self, tracks: Sequence[Track], now: Moment, limit: int
    ) -> tuple[list[Anchor | Repair], Updates]:
        """What an epoch sends. `cursor` and `round` are then those of its packets."""
        if not self._epochs:
            self._start = now.time
        self._epochs += 1
        if self._epochs == _TREND_EPOCHS and tracks:
            # The anchors so far had no motion to go by, and are all about to be revised.
            self.sky.absorb_clock(now.time)
            self._former_trend = None
            self._absorb = _ABSORB_EPOCHS * (now.time - self._start >= _TREND_MS)
        self._assign(tracks, now, limit)
        whole = self._take_turns(now) if self._slots else []
        revised, waiting = self._revise(now, whole)
        records: list[Anchor | Repair] = []
        for rank in range(len(self._slots)):
            index = (self.cursor - 1 - rank) % len(self._slots)
            if (slot := self._slots[index]) and (sent := slot.sent):
                due = sent.repeats and sent.repeats[0] <= now.time + _JITTER_MS
                if due or index in whole or index in revised:
                    records += self._record(index, slot, sent, now, whole=index in whole)
        return records, self._updates(now, waiting)

    def can_wait(self, record: Anchor | Repair, now: Moment) -> bool:
        """Whether one of the records just planned is a repeat that the next epoch may carry."""
        due = self._sent_in(record.slot).repeated
        return record.age > 0 and now.time + now.step - due <= _PATIENCE_MS + _JITTER_MS

    def put_off(self, record: Anchor | Repair) -> None:
        sent = self._sent_in(record.slot)
        sent.repeats.insert(0, round(sent.repeated))

    def _sent_in(self, index: int) -> _Sent:
        slot = self._slots[index]
        assert slot and slot.sent
        return slot.sent

    def _assign(self, tracks: Sequence[Track], now: Moment, limit: int) -> None:
        held = {slot.track.key: slot for slot in self._slots if slot}
        ready = [
            track
            for track in worthwhile(tracks)
            if track.key not in held and self._is_steady(track.first)
        ]
        staying = [
            slot.track
            for key, slot in held.items()
            if self.sky.tracks.get(key) is slot.track
            and now.time - slot.given <= max(_HOLD_MS, 2 * now.step)
        ]
        if not ready and len(staying) == len(held) <= limit:
            return
        chosen = ranked([*staying, *ready], held, limit)
        keys = {track.key for track in chosen}
        slots = [slot if slot and slot.track.key in keys else None for slot in self._slots]
        for track in chosen:
            if track.key not in held:
                slot = _Slot(track, given=now.time)
                if None in slots:
                    slots[slots.index(None)] = slot
                else:
                    slots.append(slot)
        self._slots = slots
        self._trim()

    def _trim(self) -> None:
        while self._slots and self._slots[-1] is None:
            self._slots.pop()
        self.cursor = min(self.cursor, len(self._slots))

    def _take_turns(self, now: Moment) -> list[int]:
        """Gives the slots whose anchors were renewed."""
        used = len(self._slots) - self._slots.count(None)
        self._credit = min(used, self._credit + used * now.step / self._interval)
        renewed: list[int] = []
        first_round, first_cursor = self.round, self.cursor
        while True:
            wraps = self.cursor == len(self._slots)
            index = 0 if wraps else self.cursor
            if (self.round + wraps, index) >= (first_round + 1, first_cursor or len(self._slots)):
                break
            if wraps and (index in renewed or not self._may_begin_round(now)):
                break
            slot = self._slots[index]
            late = slot and now.time + now.step - slot.whole > self._interval + _JITTER_MS
            hurry = not (self._rounds or self._gentle) and len(renewed) < self._burst
            new = slot and not slot.sent and hurry
            if self._credit < 0.999 and not late and not new and (slot or wraps):
                break
            if wraps:
                self._begin_round(now)
            self.cursor = index + 1
            if slot is None and len(self._slots) > index + 1:
                slot = self._slots[index] = self._slots.pop()
                self._trim()
                if slot:
                    slot.sent = None
            if slot:
                self._credit = max(-0.5, self._credit - 1)
                slot.whole = now.time
                if self._can_anchor(slot, now) and self._anchor(index, slot, now):
                    renewed.append(index)
        return [index for index in renewed if index < len(self._slots)]

    def _may_begin_round(self, now: Moment) -> bool:
        """A round's number must not return while a decoder may hold an anchor of that name."""
        full = len(self._rounds) == self._rounds.maxlen
        return not full or now.time - self._rounds[0] > SPANS[self.span].lifetime_ms + 1000

    def _begin_round(self, now: Moment) -> None:
        self.round += 1
        self._rounds.append(now.time)
        for name in [name for name in self._names_used if name[0] < self.round - 1]:
            del self._names_used[name]
        self._precious = precious([slot.track for slot in self._slots if slot])
        self._former_trend = None
        clock = abs(self.sky.clock)
        first = not self._absorb and now.time - self._start >= _TREND_MS
        if first or clock > (_LARGE_CLOCK if self._epochs >= self._absorb > 0 else _HUGE_CLOCK):
            self._former_trend = self.sky.absorb_clock(now.time).negated()
            self._absorb = self._epochs + _ABSORB_EPOCHS

    def _revise(self, now: Moment, renewed: list[int]) -> tuple[list[int], set[int]]:
        """Anchors out of turn. Gives the slots that got one, and those that have to wait."""
        needs, waiting = [], set()
        for index, slot in enumerate(self._slots):
            if slot and slot.track.time == now.time and index not in renewed:
                need = self._need(slot, self._round_of(index), now)
                if self._gentle and not self._rounds and index >= self.cursor:
                    waiting.add(index)
                elif need and self._is_steady(slot.track.first):
                    needs.append((-need, index, slot))
        needs.sort(key=lambda each: each[:2])
        # While much is missing a receiver has nothing to lose by a burst.
        missing = sum(need == -_MISSING for need, _, _ in needs)
        room = self._burst if 4 * missing > len(self._slots) else max(2, self._burst // 6)
        if not self._rounds:
            room = self._burst - len(renewed)
        revised = [
            index for _, index, slot in needs[: max(0, room)] if self._anchor(index, slot, now)
        ]
        return revised, waiting | {index for _, index, _ in needs[max(0, room) :]}

    def _need(self, slot: _Slot, round_: int, now: Moment) -> int:
        """How badly a slot needs a new anchor; 0 for not at all."""
        sent, track = slot.sent, slot.track
        if sent is None or not self._serves(sent, track, round_, now):
            return _MISSING
        second = track.second
        if second and second.seen == now.time:
            if second is not sent.arcs[1]:
                if self._is_steady(second):
                    return _PARTLY
            elif abs(second.code - CODE_STEPS * sent.terms.second_code) > _CODE_TOLERANCE:
                return _PARTLY
        if sent.samples < 3 <= track.samples:
            return _DEAR
        return 0

    def _serves(self, sent: _Sent, track: Track, round_: int, now: Moment) -> bool:
        first = track.first
        return (
            sent.round == round_
            and sent.arcs[0] is first
            and now.time - sent.time < SPANS[self.span].lifetime_ms
            and abs(first.code - CODE_STEPS * sent.terms.first_code) <= _CODE_TOLERANCE
        )

    def _is_steady(self, arc: Arc) -> bool:
        return is_steady(arc, self._start)

    def _can_anchor(self, slot: _Slot, now: Moment) -> bool:
        return slot.track.time == now.time and self._is_steady(slot.track.first)

    def _round_of(self, index: int) -> int:
        return self.round - (index >= self.cursor)

    def _clock(self, round_: int, time: int) -> int:
        trend = self._former_trend if round_ < self.round else None
        clock = round(self.sky.clock - (trend.value(time) if trend else 0))
        return max(-syntax.MAX_CLOCK, min(syntax.MAX_CLOCK, clock))

    def _anchor(self, index: int, slot: _Slot, now: Moment) -> bool:
        """False if no anchor can be made now."""
        track, former, span = slot.track, slot.sent, SPANS[self.span]
        round_ = self._round_of(index)
        revision = self._names_used[round_, index]
        second = track.second
        if second and now.time - second.seen > _HOLD_MS:
            second = None
        subject = self._subject_of(track, second)
        carried = None
        repaired_round = round_ if revision else round_ - 1  # as a decoder takes a repair
        follows = former and former.round == repaired_round and former.subject == subject
        if former and follows and now.time - former.time < span.lifetime_ms:
            carried = former.terms.carried(now.second - former.time, span)
        terms = fit(
            track,
            second,
            trend=(self._former_trend if round_ < self.round else None) or Trend(),
            clock=self._clock(round_, now.time),
            elapsed_ms=now.time - now.second,
            horizon=max(0, self._interval - now.step) / 1000,
            span=span,
            former=carried,
        )
        if revision >= REVISIONS or not terms.in_bounds:
            return False
        self._names_used[round_, index] += 1
        repair = None
        if former and carried:
            changes = tuple(new - old for new, old in zip(terms, carried, strict=True))
            if abs(changes[0]) <= MAX_NUMBER:
                repair = former.revision, changes[: None if second else syntax.FIRST_TERMS]
        if second and not self._is_steady(second):
            second = None
        quiet = self._quiet(track.key, track.first, now), self._quiet(track.key, second, now)
        delays = repeat_delays(
            self._interval, now.step, spare=now.spare, precious=track.key in self._precious
        )
        if self._gentle and not now.spare:  # repairs are dear until anchors rest on a long track
            delays = delays[: max(0, len(self._rounds) - 1)]
        repeats = [now.time + delay for delay in delays if delay < self._interval]
        if repair is None:
            repeats = repeats[-1:] if self._rounds else []
        slot.sent = _Sent(
            round_, revision, now.second, subject, terms, (track.first, second), quiet,
            track.samples, repair, repeats,
        )  # fmt: skip
        return True

    def _quiet(self, key: Key, arc: Arc | None, now: Moment) -> int:
        if arc is None:
            return 0
        latest, ended = self._history.get((key, arc.signal), (arc, -inf))
        if latest is not arc:
            ended = latest.seen
        self._history[key, arc.signal] = arc, ended
        longest = range(LONGEST_QUIET, 0, -1)
        return next((quiet for quiet in longest if quiet_ms(quiet) <= now.second - ended), 0)

    def _record(
        self, index: int, slot: _Slot, sent: _Sent, now: Moment, *, whole: bool
    ) -> list[Anchor | Repair]:
        # With epochs far apart, each repeat takes an epoch of its own.
        if sent.repeats and sent.repeats[0] <= now.time + _JITTER_MS:
            sent.repeated = sent.repeats.pop(0)
        age = (now.second - sent.time) // 1000
        if age >= syntax.AGES or sent.round != self._round_of(index):
            return []
        if sent.repair and not whole:
            return [Repair(index, sent.revision, age, sent.quiet, *sent.repair)]
        slot.whole = min(slot.whole, now.time)
        return [Anchor(index, sent.revision, age, sent.quiet, sent.subject, sent.terms)]

    def _updates(self, now: Moment, waiting: set[int]) -> Updates:
        time, span, count = now.time, SPANS[self.span], len(self._slots)
        clocks = self._clock(self.round, time), self._clock(self.round - 1, time)
        updates = []
        for rank in range(count):
            index = (self.cursor - 1 - rank) % count
            slot, older = self._slots[index], index >= self.cursor
            update = _WAITING if index in waiting else _EMPTY
            sent = slot.sent if slot and slot.track.time == time else None
            if slot and index in waiting:
                slot.given = time
            if slot and sent and self._serves(sent, slot.track, self.round - older, now):
                update = _update(sent, slot.track, clocks[older], span)
                slot.given = time
                if abs(update[2]) > _LARGE_RESIDUALS[self.span]:
                    sent.samples = 0
            updates.append(update)
        return Updates(0, clocks, updates)


def _update(sent: _Sent, track: Track, clock: int, span: Span) -> Update:
    terms, elapsed, second = sent.terms, track.time - sent.time, sent.arcs[1]
    phase = round(track.first.phase)
    first = phase - clock - terms.first_at(elapsed, span)
    if abs(first) > syntax.MAX_RESIDUAL:
        sent.samples = 0
        return _EMPTY
    if (
        second
        and second.seen == track.time
        and abs(second.code - CODE_STEPS * terms.second_code) <= _CODE_TOLERANCE
    ):
        residual = round(second.phase) - phase - terms.offset_at(elapsed, span)
        if abs(residual) <= syntax.MAX_RESIDUAL:
            return (
                syntax.REVISED_BOTH if sent.revision else syntax.BOTH,
                sent.revision,
                first,
                residual,
            )
    return syntax.REVISED_FIRST if sent.revision else syntax.FIRST, sent.revision, first, 0
