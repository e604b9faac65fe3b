"""When an anchor goes again, against its loss.

A satellite that a receiver misses for more than five epochs costs it an ambiguity, and with that
often the fix for some seconds. So every anchor is repeated before then, and behind a fade of 3 s.
"""

from collections.abc import Sequence

from caster.codec.iar3.encoder.readings import Key
from caster.codec.iar3.encoder.selection import ranked
from caster.codec.iar3.encoder.tracks import Track

# Delays in ms. The first of several is for a single lost packet.
_ONCE, _TWICE, _THRICE = (3000,), (1000, 3000), (1000, 3000, 5000)
_LONG_INTERVAL_MS = 15_000  # from here on, a lost anchor is missed for long
_SLOW_STEP_MS = 2000  # from here on, each repeat would take an epoch of its own
# The fewer the satellites, the more each matters. So many repeats a round are theirs to share.
_REPEATS_A_ROUND = 36


def precious(tracks: Sequence[Track]) -> set[Key]:
    """Those whose anchors go twice, however short the IDS interval."""
    return {track.key for track in ranked(tracks, (), max(0, _REPEATS_A_ROUND - len(tracks)))}


def repeat_delays(interval_ms: int, step_ms: int, *, spare: bool, precious: bool) -> Sequence[int]:
    if step_ms >= _SLOW_STEP_MS:
        return (_SLOW_STEP_MS,)
    if spare:
        return _THRICE
    return _TWICE if precious or interval_ms >= _LONG_INTERVAL_MS else _ONCE
