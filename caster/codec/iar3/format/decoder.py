"""Packets to RTCM. It needs no clock, and its output depends on the packets alone."""

from dataclasses import dataclass, field
from itertools import zip_longest

from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.anchor import (
    CODE_STEP,
    ROUNDS,
    SPANS,
    STEP,
    Span,
    Subject,
    Terms,
    quiet_ms,
    strength_db,
)
from caster.codec.iar3.format.messages import Cell, Row, build_epoch
from caster.codec.iar3.format.site import Assembly, Site, parse_notes, parse_site
from caster.codec.iar3.format.syntax import Anchor, Header, Piece, Record, Repair, Updates
from caster.codec.iar3.format.tables import SYSTEMS
from caster.errors import DataError
from caster.gnss.time import wrap
from caster.rtcm3.frame import Frame
from caster.rtcm3.signals import satellite_of

# A packet whose time is nearer than this to the latest is of the same run.
REACH_MS = 128_000
# Nothing but late packets, over so long by their own times, is a recording that has started again.
REPLAY_MS = 5000
# A satellite that has had no anchor for so long is forgotten, with its lock times.
FORGET_MS = 512_000
_LONGEST_LOCK_MS = 1 << 19
_STRENGTHS = tuple(map(strength_db, range(8)))


@dataclass(slots=True)
class Tally:
    """Packets, where the name does not say otherwise."""

    runs: int = 0
    lost: int = 0
    late: int = 0
    refused: int = 0
    incomplete: int = 0  # some satellite's anchor was missing
    thin_epochs: int = 0
    unplaced_epochs: int = 0  # withheld for want of their position


@dataclass(slots=True)
class _Lock:
    """What the receiver has been told of one signal."""

    given: int  # when it last came out
    ms: int = 0


@dataclass(slots=True)
class _Slot:
    name: tuple[int, int] | None  # the round and the revision; None once the anchor has expired
    time: int
    subject: Subject
    terms: Terms
    locks: list[_Lock | None] = field(default_factory=lambda: [None, None])
    phases: tuple[int, ...] = ()  # of the open epoch, in steps


class Iar3Decoder:
    def __init__(self) -> None:
        self.tally = Tally()
        self.positioned = False  # whether the receiver has been given any position
        self.site: Site | None = None
        self.latest: Header | None = None
        self._former: Header | None = None  # the latest of the run before
        self._first_late: Header | None = None
        self._time = 0  # of the latest packet, in ms from a whole second of its run
        self._week_lead = 0  # GPS time less that
        self._pace_ms = 1000
        self._slots: dict[int, _Slot] = {}
        self._texts = {Record.SITE: Assembly(), Record.NOTES: Assembly()}
        self._expected: int | None = None  # satellites of the open epoch; None while none is open

    @property
    def waiting(self) -> bool:
        """Whether an epoch is open, for want of its last packet."""
        return self._expected is not None

    @property
    def placed(self) -> bool:
        """Whether the receiver holds no other position than that of the latest packet."""
        return self.site is not None and (self.site.position is not None or not self.positioned)

    def feed(self, packet: bytes) -> list[Frame]:
        try:
            header, records, updates = syntax.parse(packet)
        except DataError:
            self.tally.refused += 1
            return []
        frames = self._admit(header)
        if frames is None:
            self.tally.late += 1
            return []
        for record in records:
            if isinstance(record, Piece):
                frames += self._add_piece(header, record)
            elif isinstance(record, Anchor):
                self._install(header, record, record.subject, record.terms)
            else:
                self._repair(header, record)
        if updates and self._expected is not None:
            self._expected -= self._update(header, updates)
            if updates.first_rank + len(updates.slots) == header.slots:
                frames += self.close()
        return frames

    def close(self) -> list[Frame]:
        """The open epoch, if it may come out."""
        expected, self._expected = self._expected, None
        if expected is None:
            return []
        time, site = self._time, self.site
        slots = [slot for slot in self._slots.values() if slot.phases]
        frames = []
        if site is None or not self.placed:
            self.tally.unplaced_epochs += 1
        elif 4 * len(slots) < 3 * expected:
            self.tally.thin_epochs += 1
        else:
            rows = [_row(slot, time) for slot in slots]
            frames = build_epoch(rows, site.station, time + self._week_lead)
        for slot in slots:
            slot.phases = ()
        return frames

    def restart(self) -> None:
        """For when the receiver has been fed from elsewhere: all is new to it from here on."""
        self.latest = self._former = self._first_late = self._expected = self.site = None

    def forget_locks(self) -> None:
        """For when nothing that has come out so far has reached the receiver."""
        for slot in self._slots.values():
            slot.locks = [None, None]

    def anchor_ages(self) -> dict[str, float]:
        """Seconds from each satellite's anchor to the latest epoch, by names such as "G05"."""
        return {
            satellite_name(slot.subject): max(0, self._time - slot.time) / 1000
            for slot in self._slots.values()
            if slot.name
        }

    def _admit(self, header: Header) -> list[Frame] | None:
        """None if the packet is late. Else it ends what went before, and gives that."""
        latest = self.latest
        elapsed = _between(latest, header) if latest else REACH_MS
        goes_on = latest is not None and abs(elapsed) < REACH_MS and header.span == latest.span
        if latest and goes_on:
            late = elapsed < 0 or (not elapsed and header.part <= latest.part)
        else:
            late = self._former is not None and -REACH_MS < _between(self._former, header) <= 0
        if late:
            since = _between(self._first_late, header) if self._first_late else -1
            if not 0 <= since < REACH_MS:
                self._first_late = header
            if not REPLAY_MS <= since < REACH_MS or (goes_on and not elapsed):
                return None
            goes_on = False
        same_site = goes_on and latest is not None and header.edition == latest.edition
        frames = self.close() if elapsed or not same_site else []
        if latest and goes_on:
            self._count_lost((header.sequence - latest.sequence - 1) % syntax.SEQUENCES, elapsed)
            self._time += elapsed
        else:
            self.tally.runs += 1
            self._former, self._slots, self._time = latest, {}, header.milliseconds
        if not same_site:
            self.site = None
            self._texts = {text: Assembly() for text in self._texts}
        if elapsed or not goes_on:
            self._expected = header.slots
            self._expire(SPANS[header.span])
        self.latest, self._first_late = header, None
        return frames

    def _count_lost(self, missing: int, elapsed: int) -> None:
        """The sequence number wraps in a long fade, so the usual pace says how often it has."""
        if not missing and elapsed:
            self._pace_ms = min(elapsed, 2 * self._pace_ms)
        wraps = (
            max(0, elapsed // self._pace_ms - missing + syntax.SEQUENCES // 4) // syntax.SEQUENCES
        )
        self.tally.lost += missing + (wraps * syntax.SEQUENCES if missing else 0)

    def _expire(self, span: Span) -> None:
        for index, slot in list(self._slots.items()):
            if self._time - slot.time >= FORGET_MS:
                del self._slots[index]
            elif self._time - slot.time >= span.lifetime_ms:
                slot.name = None

    def _add_piece(self, header: Header, piece: Piece) -> list[Frame]:
        text = self._texts[piece.text].add(piece)
        if text is None:
            return []
        if piece.text is Record.NOTES:
            return parse_notes(text) if self.placed else []
        try:
            self.site = site = parse_site(text)
        except DataError:
            return []
        self._week_lead = 1000 * piece.second + header.milliseconds - self._time
        self.positioned |= site.position is not None
        return site.frames if self.placed else []

    def _time_of(self, header: Header, record: Anchor | Repair) -> int:
        return self._time - header.milliseconds - 1000 * record.age

    def _repair(self, header: Header, repair: Repair) -> None:
        slot = self._slots.get(repair.slot)
        former_round = (header.round_of(repair.slot) - (not repair.revision)) % ROUNDS
        if slot is None or slot.name != (former_round, repair.former_revision):
            return
        elapsed = self._time_of(header, repair) - slot.time
        if elapsed < 0 or (len(repair.changes) > syntax.FIRST_TERMS) != bool(slot.subject.second):
            return
        carried = slot.terms.carried(elapsed, SPANS[header.span])
        terms = Terms(*map(sum, zip_longest(carried, repair.changes, fillvalue=0)))
        if terms.in_bounds:
            self._install(header, repair, slot.subject, terms)

    def _install(
        self, header: Header, record: Anchor | Repair, subject: Subject, terms: Terms
    ) -> None:
        name = header.round_of(record.slot), record.revision
        time = self._time_of(header, record)
        held = self._slots.get(record.slot)
        if held and (held.name, held.time) == (name, time):
            return
        slot = _Slot(name, time, subject, terms)
        for index, former in self._slots.items():
            if former.subject[1] == subject[1] and former.subject[0] == subject[0]:
                for band, (lock, quiet) in enumerate(zip(former.locks, record.quiet, strict=True)):
                    same_signal = former.subject[2 + band] == subject[2 + band]
                    if lock and quiet and same_signal and time - lock.given < quiet_ms(quiet):
                        slot.locks[band] = lock
                del self._slots[index]
                break
        self._slots[record.slot] = slot

    def _update(self, header: Header, updates: Updates) -> int:
        """Gives the number of empty slots."""
        span, time, cursor = SPANS[header.span], self._time, header.cursor
        rounds = header.round, (header.round - 1) % ROUNDS
        empty, incomplete = 0, False
        for rank, (state, revision, first, second) in enumerate(updates.slots, updates.first_rank):
            if state in (syntax.EMPTY, syntax.WAITING):
                empty += state == syntax.EMPTY
                continue
            index = (cursor - 1 - rank) % header.slots
            slot, older = self._slots.get(index), index >= cursor
            if slot is None or slot.name != (rounds[older], revision):
                incomplete = True
                continue
            elapsed = time - slot.time
            phase = slot.terms.first_at(elapsed, span) + updates.clocks[older] + first
            if state in (syntax.BOTH, syntax.REVISED_BOTH) and slot.subject.second:
                slot.phases = phase, phase + slot.terms.offset_at(elapsed, span) + second
            else:
                slot.phases = (phase,)
        self.tally.incomplete += incomplete
        return empty


def _between(earlier: Header, later: Header) -> int:
    seconds = wrap(later.stamp - earlier.stamp, syntax.STAMPS)
    return 1000 * seconds + later.milliseconds - earlier.milliseconds


def satellite_name(subject: Subject) -> str:
    return str(satellite_of(SYSTEMS[subject.system], subject.satellite))


def _row(slot: _Slot, time: int) -> Row:
    subject, terms, locks = slot.subject, slot.terms, slot.locks
    cells: list[Cell] = []
    for band, steps in enumerate(slot.phases):
        if (lock := locks[band]) is None:
            lock = locks[band] = _Lock(time)
        ms = lock.ms + time - lock.given
        lock.ms = ms = ms if ms < _LONGEST_LOCK_MS else _LONGEST_LOCK_MS
        lock.given, phase = time, STEP * steps
        if band:
            signal, code, strength = subject.second, terms.second_code, terms.second_strength
        else:
            signal, code, strength = subject.first, terms.first_code, terms.first_strength
        indicator = (ms >> 5).bit_length()
        cells.append((signal, phase + CODE_STEP * code, phase, indicator, _STRENGTHS[strength]))
    return subject, cells
