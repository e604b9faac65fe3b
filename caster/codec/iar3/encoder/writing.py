"""Writes the fields that `format.syntax` reads, and cuts an epoch into packets."""

from collections import Counter

from caster.codec.iar3.format import syntax, tables
from caster.codec.iar3.format.anchor import RANGE_BITS, ROUNDS, SPANS, Subject
from caster.codec.iar3.format.rangecoder import Writer
from caster.codec.iar3.format.syntax import Anchor, Header, Piece, Record, Repair, Updates
from caster.codec.iar3.format.tables import BELLS, CLASS_BITS, CLASS_STARTS, ROUGH, WIDE, size_class
from caster.rtcm3.frame import CRC_SIZE, crc24q

_FAR_CODE, _FAR_OFFSET = 40, 12_000
# A repair is wide if its range changes by so many classes more than is usual.
_WIDE_CLASSES = 4


class PacketWriter:
    """One packet. Each `add` says whether its record fitted; one that did not leaves no trace."""

    def __init__(self, header: Header, max_packet: int) -> None:
        self._header = header
        self._room = max_packet - syntax.OVERHEAD
        self._out = out = Writer()
        self._records: list[Anchor | Repair | Piece] = []
        self._ended = False
        self._place = syntax.START
        if header.milliseconds in syntax.SHORT_MILLISECONDS:
            out.symbol(tables.MILLISECONDS, syntax.SHORT_MILLISECONDS.index(header.milliseconds))
        else:
            out.symbol(tables.MILLISECONDS, len(syntax.SHORT_MILLISECONDS))
            out.uniform(1000, header.milliseconds + 500)
        out.uniform(syntax.SEQUENCES, header.sequence)
        out.symbol(tables.PART, header.part)
        out.symbol(tables.SPAN, header.span)
        out.symbol(tables.SLOTS, header.slots - 1)
        out.uniform(header.slots + 1, header.cursor)
        out.uniform(ROUNDS, header.round)

    @property
    def size(self) -> int:
        return self._out.size + syntax.OVERHEAD

    @property
    def is_empty(self) -> bool:
        return not self._records

    @property
    def _kinds(self) -> tables.Table:
        return tables.RECORD[self._place.kind]

    def add(self, record: Anchor | Repair | Piece) -> bool:
        out, before, place = self._out, self._out.mark(), self._place
        if isinstance(record, Anchor):
            self._anchor(record)
        elif isinstance(record, Repair):
            self._repair(record)
        else:
            self._piece(record)
        fits = self._fits(self._kinds, Record.STOP)
        if fits:
            self._records.append(record)
        else:
            out.rewind(before)
            self._place = place
        return fits

    def add_updates(self, updates: Updates) -> int:
        """Ends the packet with as many as fit, if that is any. Gives their number."""
        out, header = self._out, self._header
        symbol, number, before = out.symbol, out.number, out.mark()
        symbol(self._kinds, Record.UPDATES)
        symbol(tables.RARE, updates.first_rank > 0)
        if updates.first_rank:
            out.uniform(header.slots, updates.first_rank)
        clock, former_clock = updates.clocks
        number(WIDE, clock)
        out.uniform(2, former_clock != clock)
        if former_clock != clock:
            number(WIDE, former_clock)
        fresh_ranks = set(map(header.slot_of, syntax.fresh_slots(self._records)))
        first_level, second_level = syntax.START_LEVELS[header.span]
        first_lift, second_lift = syntax.LIFTS[header.span]
        table, near_end = tables.STATE[syntax.BOTH], self._room - 20
        retreat = before, table, 0
        for count, (state, revision, first, second) in enumerate(updates.slots):
            if count and out.size > near_end and self._fits(table, syntax.END):
                retreat = out.mark(), table, count
            symbol(table, state)
            table = tables.STATE[state]
            if state > syntax.WAITING:
                symbol(tables.LATER_REVISION, revision - 1)
            both = state in (syntax.BOTH, syntax.REVISED_BOTH)
            if state in (syntax.EMPTY, syntax.WAITING):
                pass
            elif updates.first_rank + count in fresh_ranks:
                number(BELLS[0], first)
                if both:
                    number(BELLS[0], second)
            else:
                size = number(BELLS[first_level >> 3], first)
                first_level = syntax.next_level(first_level, size, first_lift)
                if both:
                    size = number(BELLS[second_level >> 3], second)
                    second_level = syntax.next_level(second_level, size, second_lift)
            if out.size > self._room:
                mark, table, count = retreat
                out.rewind(mark)
                if count:
                    symbol(table, syntax.END)
                self._ended = count > 0
                return count
        count = len(updates.slots)
        if updates.first_rank + count < header.slots:
            symbol(table, syntax.END)
        self._ended = True
        return count

    def finish(self) -> bytes:
        if not self._ended:
            self._out.symbol(self._kinds, Record.STOP)
        header = self._header
        body = ((syntax.FIRST_BYTE + header.edition) << 24 | header.stamp).to_bytes(4)
        body += self._out.to_bytes()
        return body + crc24q(body).to_bytes(CRC_SIZE)

    def _fits(self, table: tables.Table, ending: int) -> bool:
        out, mark = self._out, self._out.mark()
        out.symbol(table, ending)
        fits = out.size <= self._room
        out.rewind(mark)
        return fits

    def _begin(self, kind: Record, record: Anchor | Repair) -> None:
        out, before = self._out, self._place
        out.symbol(self._kinds, kind)
        self._place = place = syntax.Place(kind - 1, self._header.slot_of(record.slot), record.age)
        other, gap = place.kind != max(1, before.kind), place.rank - before.rank - 1
        size = size_class(gap)
        out.symbol(tables.GAP[other], size)
        out.bits(CLASS_BITS[size], gap - CLASS_STARTS[size])
        out.symbol(tables.AGE[other or gap > 0], (place.age - before.age) % syntax.AGES)

    def _quiet(self, quiet: tuple[int, int], *, both: bool) -> None:
        for value in quiet[: 1 + both]:
            self._out.symbol(tables.QUIET, value)

    def _subject(self, subject: Subject) -> None:
        out = self._out
        out.symbol(tables.SYSTEM, subject.system)
        out.symbol(tables.SATELLITE, subject.satellite - 1)
        out.symbol(tables.FIRST_SIGNAL[subject.system], subject.first - 1)
        out.symbol(tables.SECOND_SIGNAL[subject.system], max(0, subject.second - 1))
        if subject.system == syntax.GLONASS:
            out.uniform(16, subject.channel)
        out.symbol(tables.SKEW, subject.skew + syntax.NO_SKEW)
        out.symbol(tables.RARE, subject.ambiguous)

    def _anchor(self, anchor: Anchor) -> None:
        out, terms, span = self._out, anchor.terms, SPANS[self._header.span]
        self._begin(Record.ANCHOR, anchor)
        out.symbol(tables.REVISION, anchor.revision)
        self._subject(anchor.subject)
        self._quiet(anchor.quiet, both=anchor.subject.second > 0)
        far = abs(terms.first_code) > _FAR_CODE or abs(terms.offset) > _FAR_OFFSET
        out.symbol(tables.SELDOM, far)
        scales = syntax.FAR_SCALES if far else syntax.NEAR_SCALES
        plain = syntax.RATE_PLAIN_BITS + span.rate_places
        out.symbol(tables.RANGE, terms.range >> RANGE_BITS)
        out.bits(RANGE_BITS, terms.range & (1 << RANGE_BITS) - 1)
        out.number(BELLS[syntax.RATE_SCALE], terms.rate >> plain)
        out.bits(plain, terms.rate & (1 << plain) - 1)
        out.number(BELLS[syntax.CURVE_SCALE + 2 * span.curve_places], terms.curve)
        out.number(BELLS[scales[0]], terms.first_code)
        out.symbol(tables.STRENGTH[0], terms.first_strength)
        if anchor.subject.second:
            out.number(BELLS[scales[1]], terms.offset)
            out.number(BELLS[syntax.DRIFT_SCALE + 2 * span.drift_places], terms.drift)
            out.number(BELLS[scales[2]], terms.second_code)
            out.symbol(tables.STRENGTH[1], terms.second_strength)

    def _repair(self, repair: Repair) -> None:
        out, changes, span = self._out, repair.changes, self._header.span
        both, number = len(changes) > syntax.FIRST_TERMS, out.number
        self._begin(Record.REPAIR, repair)
        out.symbol(tables.REVISION, repair.revision)
        if not repair.revision:
            out.symbol(tables.REVISION, repair.former_revision)
        out.symbol(tables.SELDOM, not both)
        self._quiet(repair.quiet, both=both)
        scales = syntax.CHANGE_SCALES[span]
        first, offset, drift, code = (BELLS[scale] for scale in scales)
        wide = size_class(changes[0]) > scales[0] + _WIDE_CLASSES
        wide |= both and size_class(changes[5]) > scales[1] + _WIDE_CLASSES
        out.symbol(tables.SELDOM, wide)
        if wide:
            number(WIDE, changes[0])
            number(ROUGH, changes[1])
            number(ROUGH, changes[2])
            offset = ROUGH
        else:
            size = number(first, changes[0])
            size = number(syntax.linked_table(size, syntax.CHANGE_LINKS[span][0]), changes[1])
            number(syntax.linked_table(size, syntax.CHANGE_LINKS[span][1]), changes[2])
        number(code, changes[3])
        number(BELLS[0], changes[4])
        if both:
            number(offset, changes[5])
            number(drift, changes[6])
            number(code, changes[7])
            number(BELLS[0], changes[8])

    def _piece(self, piece: Piece) -> None:
        out = self._out
        out.symbol(self._kinds, piece.text)
        out.uniform(2, piece.offset > 0)
        if piece.offset:
            out.uniform(256, piece.offset)
        out.uniform(256, len(piece.data))
        out.uniform(2, piece.ends)
        if piece.ends and piece.text is Record.SITE:
            out.uniform(168, piece.second // 3600)
            out.uniform(3600, piece.second % 3600)
        for at, byte in enumerate(piece.data):
            out.symbol(tables.byte_table(piece.data[:at]), byte)


class EpochWriter:
    """An epoch's packets. `header` is that of the first."""

    def __init__(self, header: Header, max_packet: int) -> None:
        self.packets: list[bytes] = []
        self.bits: Counter[str] = Counter()  # by purpose
        self.sizes: Counter[int] = Counter()  # the bytes of each slot's record
        self._header = header
        self._max_packet = max_packet
        self._begin()

    def add_text(self, text: Record, data: bytes, second: int) -> None:
        offset = 0
        while offset < len(data):
            size = min(len(data) - offset, self._max_packet + self._max_packet // 4)
            while size:
                end = offset + size
                if self._add(
                    Piece(text, offset, data[offset:end], end == len(data), second), "station"
                ):
                    break
                size -= 1 + size // 16
            offset += size
            if offset < len(data):
                self._cut()

    def add_record(self, record: Anchor | Repair) -> None:
        """One that no packet holds is left out, which to a decoder is a loss."""
        purpose = "anchors" if isinstance(record, Anchor) else "repairs"
        if not self._add(record, purpose) and not self._packet.is_empty:
            self._cut()
            self._add(record, purpose)

    def finish(self, updates: Updates) -> None:
        while updates.slots:
            before, was_empty = self._packet.size, self._packet.is_empty
            count = self._packet.add_updates(updates)
            self.bits["updates"] += 8 * (self._packet.size - before)
            if not count and was_empty:
                updates = updates._replace(slots=[(syntax.EMPTY, 0, 0, 0), *updates.slots[1:]])
                continue
            updates = Updates(updates.first_rank + count, updates.clocks, updates.slots[count:])
            self.packets.append(self._packet.finish())
            if updates.slots:
                self._begin()

    def _add(self, record: Anchor | Repair | Piece, purpose: str) -> bool:
        before = self._packet.size
        fitted = self._packet.add(record)
        size = self._packet.size - before
        self.bits[purpose] += 8 * size
        if not isinstance(record, Piece):
            self.sizes[record.slot] += size
        return fitted

    def _cut(self) -> None:
        self.packets.append(self._packet.finish())
        self._begin()

    def _begin(self) -> None:
        part = len(self.packets)
        sequence = (self._header.sequence + part) % syntax.SEQUENCES
        header = self._header._replace(sequence=sequence, part=part)
        self._packet = PacketWriter(header, self._max_packet)
