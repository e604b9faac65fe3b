"""Codes an anchor: by itself, or as a bridge, which is its difference from the one before.

Each routine both writes and reads. It takes the value to be written, for which a reader passes a
blank, and returns what was coded.
"""

from collections.abc import Iterable
from functools import lru_cache
from operator import lshift

from caster.codec.ans import Coder, Context, choice, within
from caster.codec.iar2.format.anchor import (
    MAX_COMMON_SHIFT,
    MAX_LEVEL,
    Anchor,
    Common,
    Model,
    Track,
)
from caster.codec.iar2.format.dialects import DIALECT_IDS, DIALECTS
from caster.codec.iar2.format.quantities import (
    MAX_ID,
    MEASURED,
    PHASE,
    SIGNAL_BITS,
    Header,
    SlotList,
)
from caster.codec.iar2.format.slot_lists import SlotListCoder
from caster.codec.iar2.format.tracks import TrackCoder
from caster.gnss.time import WEEK_MS

MAX_TRACKS = 32
MAX_STEP = 4096
MAX_AGE_MS = 120_000
LINK_QUARTERS = range(1, 7)

_NO_SLOTS: SlotList = ()
BLANK = Anchor(Header(DIALECTS[0], 0, 0, 0), 0, (1,) * len(MEASURED), (Common(), Common()), {}, [])

_RARELY = choice(100)
_SOMETIMES = choice(300)
_EITHER = choice(512)
_FLAG_SHIFTS = range(0, 24, 3)
_THREE_FLAGS = [choice(*[18] * 7)] * len(_FLAG_SHIFTS)
_QUARTERS = choice(250, 200, 400, 40, 30)
_OFFSET = Context("time offset", 4)
_USUAL_SECONDS = 10
_AGE = Context("seconds between anchors", 3, signed=False)
_STEP = Context("step", 3, signed=False)
_TRACKS = Context("tracks", 2, signed=False)
_ID_GAP = Context("gap between ids", 2, signed=False)


def code_anchor(
    coder: Coder, anchor: Anchor = BLANK, old: dict[int, Model] | None = None
) -> Anchor:
    """`old` is the models of the anchor before, for a bridge."""
    before = next(iter(old.values())).anchor if old else BLANK
    if old:
        header = before.header
        seconds = (anchor.time - before.time) % WEEK_MS // 1000
        usual = not coder.value(seconds != _USUAL_SECONDS, _SOMETIMES)
        age_ms = 1000 * (_USUAL_SECONDS if usual else coder.number(seconds, _AGE))
        age_ms += _code_ms(coder, anchor.time - before.time)
        time = (before.time + within(age_ms, MAX_AGE_MS, "a bridge's span")) % WEEK_MS
    else:
        header, age_ms = _code_header(coder, anchor.header), 0
        time = (1000 * coder.bits(anchor.time // 1000, 20) + _code_ms(coder, anchor.time)) % WEEK_MS
    steps = before.steps
    if coder.value(anchor.steps != steps, _RARELY if old else _EITHER):
        steps = tuple(_code_step(coder, step) for step in anchor.steps)
    clock = _code_common(coder, anchor.commons[0], before.commons[0])
    drift = _code_common(coder, anchor.commons[1], before.commons[1])
    listed = _code_slot_lists(coder, header, anchor.tracks, before.tracks)
    links = before.links
    if not old or coder.value(anchor.links != links, _SOMETIMES):
        links = _code_links(coder, anchor.links, [slots for _, slots in listed])
    coded = Anchor(header, time, steps, (clock, drift), links, [])
    tracks = TrackCoder(coder, coded, age_ms)
    models = old if old and steps == before.steps else {}
    for at, (track_id, slots) in enumerate(listed):
        given = anchor.tracks[at] if anchor.tracks else _blank(track_id, slots)
        coded.tracks.append(tracks.code(given, models.get(track_id)))
    return coded


def _blank(track_id: int, slots: SlotList) -> Track:
    zeros = [0] * len(slots)
    return Track(track_id, slots, 0, zeros, 0, 0, zeros, zeros)


def _code_ms(coder: Coder, time: int) -> int:
    return coder.bits(time % 1000, 10) if coder.value(time % 1000 > 0, _RARELY) else 0


def _code_header(coder: Coder, header: Header) -> Header:
    index = within(coder.bits(DIALECT_IDS[header.dialect], 6), len(DIALECTS) - 1, "a dialect")
    station = coder.bits(header.station, 12) if coder.value(header.station > 0, _EITHER) else 0
    triples = coder.values([header.flags >> shift & 7 for shift in _FLAG_SHIFTS], _THREE_FLAGS)
    flags, offset_ms = sum(map(lshift, triples, _FLAG_SHIFTS)), 0
    if coder.value(header.offset_ms != 0, _RARELY):
        offset_ms = 1000 * coder.number(header.offset_ms // 1000, _OFFSET)
        offset_ms += _code_ms(coder, header.offset_ms)
    return Header(DIALECTS[index], station, flags, offset_ms)


def _code_step(coder: Coder, step: int) -> int:
    if not coder.value(step > 1, _EITHER):
        return 1
    return 2 + within(coder.number(step - 2, _STEP), MAX_STEP - 2, "a step")


def _code_common(coder: Coder, common: Common, before: Common) -> Common:
    if not coder.value(common != before, _SOMETIMES):
        return before
    level = before.level + coder.residual(common.level - before.level, 8)
    shift = before.shift + coder.residual(common.shift - before.shift, 6)
    return Common(within(level, MAX_LEVEL, "level"), within(shift, MAX_COMMON_SHIFT, "a unit"))


def _code_slot_lists(
    coder: Coder, header: Header, tracks: list[Track], old: list[Track]
) -> list[tuple[int, SlotList]]:
    wanted = [(track.id, track.slots) for track in tracks]
    before = [(track.id, track.slots) for track in old]
    if old and not coder.value(wanted != before, _SOMETIMES):
        return before
    slot_lists, old_slots = (
        SlotListCoder(coder, header.dialect, [track.slots for track in old]),
        dict(before),
    )
    listed: list[tuple[int, SlotList]] = []
    track_id, slots = -1, _NO_SLOTS
    for at in range(1 + within(coder.number(len(wanted) - 1, _TRACKS), MAX_TRACKS - 1, "tracks")):
        given_id, given_slots = wanted[at] if wanted else (0, ())
        track_id += 1 + coder.number(given_id - track_id - 1, _ID_GAP)
        slots = slot_lists.code(given_slots, old_slots.get(track_id, slots))
        listed.append((within(track_id, MAX_ID, "an id"), slots))
    return listed


def link_sources(slot_lists: Iterable[SlotList]) -> dict[int, list[int]]:
    """For each slot that can have a link, the slots that it can be linked to, the nearest first."""
    return _link_sources(frozenset(slot_lists))


@lru_cache(maxsize=256)
def _link_sources(slot_lists: frozenset[SlotList]) -> dict[int, list[int]]:
    names = sorted(
        {name for slots in slot_lists for name in slots if name >> SIGNAL_BITS in MEASURED}
    )
    if names and names[0] >> SIGNAL_BITS == PHASE:
        del names[0]
    sources = {
        name: [other for other in reversed(names[:at]) if not (other ^ name) >> SIGNAL_BITS]
        for at, name in enumerate(names)
    }
    return {name: earlier for name, earlier in sources.items() if earlier}


def _code_links(
    coder: Coder, links: dict[int, tuple[int, int]], slot_lists: list[SlotList]
) -> dict[int, tuple[int, int]]:
    coded = {}
    for name, sources in link_sources(slot_lists).items():
        if coder.value(name in links, _EITHER):
            source, quarters = links.get(name, (sources[0], 0))
            nth = coder.bits(sources.index(source), (len(sources) - 1).bit_length())
            quarters = LINK_QUARTERS[coder.value(quarters - 1, _QUARTERS)]
            coded[name] = sources[within(nth, len(sources) - 1, "a link")], quarters
    return coded
