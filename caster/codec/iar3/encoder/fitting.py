"""An anchor's terms from a track."""

from caster.codec.iar3.encoder.tracks import Arc, Track, Trend
from caster.codec.iar3.format.anchor import CODE_STEP, STEP, Span, Terms, strength_db

CODE_STEPS = CODE_STEP / STEP
_TICK = 1.024  # s
# A term stays as it was while it is off by less than so many of its units, since that is cheaper.
_STICKY_CODE, _STICKY_STRENGTH = 0.9, 1.0


def fit(
    track: Track,
    second: Arc | None,
    *,
    trend: Trend,
    clock: int,
    elapsed_ms: int,
    horizon: float,
    span: Span,
    former: Terms | None,
) -> Terms:
    """Terms that meet the present phases `elapsed_ms` after the anchor's time.

    They are to serve for `horizon` seconds, with the track's motion plus `trend`.
    """
    # The parabola through the present point that is nearest to the cubic.
    bend = (track.acceleration + trend.acceleration) / 2
    rate = track.rate + trend.rate(track.time) - 2 * bend * elapsed_ms / 1000
    rate -= 0.3 * track.jerk / 6 * horizon**2
    bend += 1.25 * track.jerk / 6 * horizon
    curve_unit = 1 / (_TICK**2 * (1 << span.curve_places))
    curve = round(bend / curve_unit)
    rate += 0.7 * horizon * (bend - curve * curve_unit)
    first = track.first
    terms = Terms(
        0,
        round(rate * _TICK * (1 << span.rate_places)),
        curve,
        _sticky(first.code / CODE_STEPS, former and former.first_code, _STICKY_CODE),
        _strength(first, former and former.first_strength),
        0,
        round(track.drift * 1024 * (1 << span.drift_places)) if second else 0,
        _sticky(second.code / CODE_STEPS, former and former.second_code, _STICKY_CODE)
        if second
        else 0,
        _strength(second, former and former.second_strength) if second else 0,
    )
    phase = round(first.phase)
    offset = round(first.phase + track.offset_at(track.time)) - phase if second else 0
    return terms._replace(
        range=phase - clock - terms.first_at(elapsed_ms, span),
        offset=offset - terms.offset_at(elapsed_ms, span),
    )


def _sticky(value: float, former: int | None, reach: float) -> int:
    return former if former is not None and abs(value - former) < reach else round(value)


def _strength(arc: Arc, former: int | None) -> int:
    if not arc.strength:
        return 0
    level = 1 + (arc.strength - strength_db(1)) / (strength_db(2) - strength_db(1))
    return max(1, min(7, _sticky(level, former, _STICKY_STRENGTH)))
