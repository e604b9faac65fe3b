"""Which satellites are sent."""

from collections import Counter
from collections.abc import Container, Sequence

from caster.codec.iar3.encoder.readings import SYSTEM_PLACES, Key
from caster.codec.iar3.encoder.tracks import Arc, Track
from caster.gnss.system import System

# A signal that has just been found is often lost again, and has no rate to predict it by.
LOCK_WAIT_MS = 5000
# A weaker satellite, in dB-Hz, is not taken up among plenty. It costs many bits and helps no fix.
_WEAKEST = 35
# So many of each system come first, for a receiver that uses only these.
_QUOTAS = {SYSTEM_PLACES[System.GPS]: 7, SYSTEM_PLACES[System.GALILEO]: 5}
_FULL_QUOTAS = 12
# In dB. A change costs the receiver an ambiguity, and GLONASS's are often not fixed at all.
_INCUMBENT, _TWO_BANDS = 6, 8
_HANDICAPS = {SYSTEM_PLACES[System.GLONASS]: 3, SYSTEM_PLACES[System.NAVIC]: 10}


def is_steady(arc: Arc, start: int) -> bool:
    """`start` is when the encoder began: a receiver should not wait for what was there then."""
    return max(arc.lock, arc.seen - arc.began) >= LOCK_WAIT_MS or arc.began - start < LOCK_WAIT_MS


def worthwhile(tracks: Sequence[Track]) -> Sequence[Track]:
    def is_weak(track: Track) -> bool:
        second = track.second.strength if track.second else 0
        return 0 < max(track.first.strength, second) < _WEAKEST

    strong = [track for track in tracks if not is_weak(track)]
    return strong if len(strong) >= _FULL_QUOTAS else tracks


def ranked(tracks: Sequence[Track], held: Container[Key], limit: int) -> list[Track]:
    """The best, with the systems mixed so that any part of them has some of each."""

    def score(track: Track) -> float:
        two_bands = track.second is not None and track.time - track.second.seen < 2 * LOCK_WAIT_MS
        bonus = _INCUMBENT * (track.key in held) + _TWO_BANDS * two_bands
        return track.first.strength + bonus - _HANDICAPS.get(track.key[0], 0)

    # With few places, GPS alone must still give a fix.
    gps = SYSTEM_PLACES[System.GPS]
    quotas = (
        _QUOTAS
        if limit >= _FULL_QUOTAS
        else {gps: _QUOTAS[gps]}
        | {system: limit - _QUOTAS[gps] for system in _QUOTAS if system != gps}
    )
    best = sorted(tracks, key=score, reverse=True)
    places: dict[Key, int] = {}
    counts: Counter[int] = Counter()
    for track in best:
        places[track.key] = counts[track.key[0]]
        counts[track.key[0]] += 1
    best.sort(key=lambda track: places[track.key] >= quotas.get(track.key[0], 0))
    del best[limit:]
    counts = Counter(track.key[0] for track in best)
    return sorted(best, key=lambda track: (places[track.key] + 0.5) / counts[track.key[0]])
