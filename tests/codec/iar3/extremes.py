"""Streams of sound packets that no sensible encoder sends, with every field at its extremes."""

import random

from caster.codec.iar3.encoder.writing import PacketWriter
from caster.codec.iar3.format import syntax
from caster.codec.iar3.format.anchor import Subject, Terms
from caster.codec.iar3.format.rangecoder import MAX_NUMBER
from caster.codec.iar3.format.syntax import Anchor, Header, Piece, Record, Repair, Updates
from tests.codec.iar3.bases import Base

_BOUNDS = (35, 24, 19, 13, 3, 21, 13, 13, 3)  # of the terms, in bits


def _signed(rng, limit):
    size = rng.choice([0, 1, limit, rng.randrange(10), rng.randint(0, limit) >> rng.randrange(32)])
    return rng.choice([-1, 1]) * min(size, limit)


def _pick(rng, low, high):
    return rng.choice([low, high, rng.randint(low, high)])


def _anchor(rng, slot, revision, age, quiet):
    system, (first, second) = rng.randrange(6), rng.sample(range(2, 33), 2)
    subject = Subject(
        system, rng.choice([1, 64, *range(1, 65)]), rng.choice([1, first]),
        rng.choice([0, second, second]),
        _pick(rng, 0, 15) * (system == syntax.GLONASS), _pick(rng, -32, 31), rng.random() < 0.1,
    )  # fmt: skip
    terms = [_signed(rng, (1 << bits) - 1) for bits in _BOUNDS]
    terms[0], terms[4], terms[8] = _pick(rng, 0, (1 << 35) - 1), abs(terms[4]), abs(terms[8])
    if not subject.second:
        terms[5:], quiet = [0] * 4, (quiet[0], 0)
    return Anchor(slot, revision, age, quiet, subject, Terms(*terms))


def _repair(rng, slot, revision, age, quiet, held):
    both = bool(held and held[1]) != (rng.random() < 0.05)
    wild = rng.random() < 0.05
    changes = [
        _signed(rng, MAX_NUMBER) if wild else _signed(rng, (1 << bits) >> 12) for bits in _BOUNDS
    ]
    former = revision - 1 if revision else held[0] if held else 0
    quiet = quiet if both else (quiet[0], 0)
    return Repair(slot, revision, age, quiet, former, tuple(changes[: 9 if both else 5]))


def _pieces(rng):
    position, antenna = rng.choice([0, 3, *[1, 2] * 9]), rng.choice([3, *[0, 1, 2] * 5])
    size = (0, 16, 18, 0)[position] + bool(antenna) * rng.choice([1, 30]) + (rng.random() < 0.1)
    site = (position << 14 | antenna << 12 | _pick(rng, 0, 4095)).to_bytes(2) + rng.randbytes(size)
    frames = rng.sample(Base().station_messages(), 2)
    notes = b"".join(frame.data for frame in frames)[: rng.choice([255, 255, 30])]
    pieces = []
    for text, data in ((Record.SITE, site), (Record.NOTES, notes))[: rng.choice([1, 1, 2])]:
        cut, second = rng.randrange(len(data)), _pick(rng, 0, 604_799) * (text is Record.SITE)
        pieces += [Piece(text, 0, data[:cut], False)] if cut and rng.random() < 0.9 else []
        pieces.append(Piece(text, cut, data[cut:], True, second))
    return pieces


def _next_header(rng, header):
    if rng.random() < 0.1:
        return header._replace(part=min(255, header.part + rng.choice([0, 1, 1, 250])))
    seconds = rng.choice([1] * 90 + [0, 0, -1, -7, 5, 11, 31, 63, 127, 128, 1 << 23])
    slots = header.slots if rng.random() < 0.97 else rng.choice([1, 2, 3, 5, 9, 64])
    cursor = header.cursor + rng.randrange(3)
    return Header(
        (header.edition + (rng.random() < 0.03)) % 8, (header.stamp + seconds) % syntax.STAMPS,
        rng.choice([0, 0, 1, -1, _pick(rng, -500, 499)]), rng.randrange(16), 0,
        header.span if rng.random() < 0.98 else rng.randrange(4), slots,
        cursor if cursor <= slots else 0, (header.round + (cursor > slots)) % 16,
    )  # fmt: skip


def contents(seed, count):
    """Each packet, with what it was written from. Most name anchors that a decoder holds."""
    rng, held = random.Random(seed), {}
    slots = rng.choice([1, 3, 6, 12, 64])
    header = Header(0, syntax.STAMPS - 20, 0, 0, 0, seed % 4, slots, 0, 15)
    for index in range(count):
        header = _next_header(rng, header)
        writer = PacketWriter(header, syntax.MAX_PACKET)
        wanted = _pieces(rng) if index < 2 or rng.random() < 0.4 else []
        records = [piece for piece in wanted if writer.add(piece)]
        for rank in range(header.slots):
            slot = header.slot_of(rank)
            former = held.get(slot)
            current = former and former[2] == header.round_of(slot)
            if rng.random() < (0.85 if current else 0.05):
                continue
            revision = min(7, former[0] + 1) if current else rng.choice([0, 0, 0, 7])
            age = rng.choice([0, 0, 0, 1, _pick(rng, 0, 15)])
            fields = slot, revision, age, (_pick(rng, 0, 9), _pick(rng, 0, 9))
            is_repair = former and rng.random() < 0.25
            record = _repair(rng, *fields, former) if is_repair else _anchor(rng, *fields)
            if writer.add(record):
                records.append(record)
                both = former[1] if is_repair else record.subject.second
                held[slot] = revision, both, header.round_of(slot)
        first_rank = rng.randrange(header.slots) if rng.random() < 0.1 else 0
        ranks = range(first_rank, header.slots)[: None if rng.random() < 0.9 else 2]
        updates = [_update(rng, header, header.slot_of(rank), held) for rank in ranks]
        clock = _signed(rng, syntax.MAX_CLOCK)
        clocks = clock, rng.choice([clock, _signed(rng, syntax.MAX_CLOCK)])
        fitted = rng.random() < 0.95 and writer.add_updates(Updates(first_rank, clocks, updates))
        written = Updates(first_rank, clocks, updates[:fitted]) if fitted else None
        yield writer.finish(), syntax.Contents(header, records, written)


def _update(rng, header, slot, held):
    revision, _, round_ = held.get(slot, (0, 0, None))
    if round_ != header.round_of(slot) or rng.random() < 0.05:
        return rng.choice([syntax.EMPTY] * 5 + [syntax.WAITING]), 0, 0, 0
    both = rng.random() < 0.8
    state = (syntax.REVISED_BOTH if revision else syntax.BOTH) + (not both)
    limit = syntax.MAX_RESIDUAL if rng.random() < 0.2 else 100
    return state, revision, _signed(rng, limit), _signed(rng, limit) * both


def packets(seed, count=100):
    return [packet for packet, _ in contents(seed, count)]
