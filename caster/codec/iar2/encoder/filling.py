"""Distributes an epoch's chunks, repairs and records over as few packets as it can."""

from collections.abc import Sequence
from typing import NamedTuple

from caster.codec.envelope import Format
from caster.codec.enveloper import Enveloper
from caster.codec.iar2.encoder.group import Chunk
from caster.codec.iar2.format import payload
from caster.codec.iar2.format.payload import MAX_REPAIRS, Bundle, NewAnchor, Payload, Repair
from caster.codec.records import Cutter, Record

# No item needs more bytes around it than this, so one that leaves them free fits in a packet.
ITEM_MARGIN = 5
# Updates are bundled up to about so many bits. More saves lengths, and loses more to a fade.
BUNDLE_BITS = 560

_USUAL_ITEM_BITS = 9
_USUAL_HEAD_BITS = 12
_FRAGMENT_MARGIN = 3
_MAX_CHOICES = 48

Item = Chunk | Repair


class FilledPayload(NamedTuple):
    format: Format
    data: bytes
    anchored: Sequence[Chunk] = ()  # its chunks that have new anchors, in their order


def fill_payloads(
    items: list[Item], records: list[Record], clock_ms: int, enveloper: Enveloper
) -> list[FilledPayload]:
    """Each item must leave `ITEM_MARGIN` bytes free in a packet without a seal."""
    head = payload.head_for(clock_ms, [item.age_ms for item in items if isinstance(item, Chunk)])
    waiting = sorted(items, key=lambda item: -item.bits)
    cutter = Cutter(records)
    payloads: list[FilledPayload] = []
    while waiting:
        room, serial = enveloper.room(len(payloads)), enveloper.serial + len(payloads)
        # A sealed packet has less room, so the largest items may have to wait for the next.
        fitting = [item for item in waiting if item.bits <= 8 * (room - ITEM_MARGIN)]
        chosen = _fullest(fitting[:_MAX_CHOICES], 8 * room - _USUAL_HEAD_BITS)[:MAX_REPAIRS]
        while len(data := payload.write(filled := _fill(head, chosen), serial)) > room:
            if len(chosen) <= 1:
                break
            chosen.pop()
        if fragment := cutter.take(room - len(data) - _FRAGMENT_MARGIN):
            data = payload.write(filled._replace(fragment=fragment), serial)
        taken = set(map(id, chosen))
        waiting = [item for item in waiting if id(item) not in taken]
        payloads.append(FilledPayload(Format.IAR2, data, _anchored(chosen)))
    while cutter.remaining:
        payloads.append(FilledPayload(Format.VERBATIM, cutter.take(enveloper.room(len(payloads)))))
    return payloads


def _fullest(items: list[Item], room_bits: int) -> list[Item]:
    """The first item, and those of the others that come nearest to filling the room."""
    if sum([item.bits + _USUAL_ITEM_BITS for item in items]) <= room_bits:
        return items
    first, *others = items
    sizes = [item.bits + _USUAL_ITEM_BITS for item in others]
    room_bits = max(0, room_bits - first.bits - _USUAL_ITEM_BITS)
    # Bit n of reachable[k] says that some of the first k items add up to n bits.
    reachable = [1]
    for size in sizes:
        reachable.append((reachable[-1] | reachable[-1] << size) & ((2 << room_bits) - 1))
    total = reachable[-1].bit_length() - 1
    chosen = []
    for at in reversed(range(len(others))):
        if not reachable[at] >> total & 1:
            chosen.append(others[at])
            total -= sizes[at]
    return [first, *reversed(chosen)]


def _anchored(items: list[Item]) -> list[Chunk]:
    chunks = [item for item in items if isinstance(item, Chunk) and item.anchor]
    return sorted(chunks, key=lambda chunk: chunk.bridged)


def _fill(head: Payload, items: list[Item]) -> Payload:
    """The oldest anchors go first, since a decoder that has lost packets lacks the latest."""
    anchored = _anchored(items)
    updates = [item for item in items if isinstance(item, Chunk) and not item.anchor]
    updates.sort(key=lambda chunk: chunk.group.name or 0)
    return head._replace(
        repairs=[item for item in items if isinstance(item, Repair)],
        anchors=[NewAnchor(chunk.group.name, chunk.bridged) for chunk in anchored],
        updates=[chunk.group.name or 0 for chunk in updates],
        bundles=_bundles(anchored + updates),
    )


def _bundles(chunks: list[Chunk]) -> list[Bundle]:
    bundled: list[list[Chunk]] = []
    at_risk = BUNDLE_BITS
    for chunk in chunks:
        bits = 0 if chunk.anchor and not chunk.bridged else chunk.bits
        if not bundled or (at_risk and at_risk + bits > BUNDLE_BITS):
            bundled.append([])
            at_risk = 0
        bundled[-1].append(chunk)
        at_risk += bits
    bundles = []
    for own in bundled:
        value = 0
        for chunk in reversed(own):
            chunk.group.ends_bundle = chunk is own[-1]
            value = chunk.before(value)
        bundles.append(Bundle(len(own), value))
    return bundles
