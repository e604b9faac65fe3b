"""An anchor: what a satellite's values are counted from, until the next one.

Ranges are in steps of 3 × 2^-29 ms, which is 1.675 mm. Rates count time in 1024 ms.
"""

from typing import NamedTuple

STEP = 3  # in 2^-29 ms, the unit of MSM4's phase
CODE_STEP = 512  # likewise: 0.286 m
RANGE_BITS = 27  # of a range go plainly, and a table gives the rest
NO_CHANNEL = 15
ROUNDS = 16
REVISIONS = 8
LONGEST_QUIET = 9


class Span(NamedTuple):
    """How long anchors last, and the binary places that their terms need for that."""

    lifetime_ms: int
    rate_places: int
    curve_places: int
    drift_places: int


SPANS = (
    Span(12_000, 0, 1, 1),
    Span(32_000, 0, 2, 2),
    Span(64_000, 1, 4, 3),
    Span(128_000, 1, 6, 5),
)


class Subject(NamedTuple):
    """What an anchor is about. A repair leaves this as it is."""

    system: int  # its place in `SYSTEMS`
    satellite: int  # MSM's id, from 1
    first: int  # MSM's signal id
    second: int  # 0 for none
    channel: int  # GLONASS: as DF419; else 0
    skew: int  # seconds by which the base stamps this system late
    ambiguous: bool  # the base gives no whole milliseconds


class Terms(NamedTuple):
    """The numbers of an anchor. Those of a second signal that it lacks are 0."""

    range: int
    rate: int
    curve: int
    first_code: int  # less the phase, in `CODE_STEP`
    first_strength: int
    offset: int  # the second phase less the first
    drift: int
    second_code: int
    second_strength: int

    def first_at(self, elapsed_ms: int, span: Span) -> int:
        slope = (self.rate << 10 + span.curve_places - span.rate_places) + self.curve * elapsed_ms
        return self.range + (slope * elapsed_ms >> 20 + span.curve_places)

    def offset_at(self, elapsed_ms: int, span: Span) -> int:
        return self.offset + ((self.drift * elapsed_ms >> 9 + span.drift_places) + 1 >> 1)

    def carried(self, elapsed_ms: int, span: Span) -> "Terms":
        """The same curves, counted from a later time."""
        gain = self.curve * elapsed_ms >> 9 + span.curve_places - span.rate_places
        first, offset = self.first_at(elapsed_ms, span), self.offset_at(elapsed_ms, span)
        return Terms(first, self.rate + gain, *self[2:5], offset, *self[6:])

    @property
    def in_bounds(self) -> bool:
        return (
            0 <= self.range < 1 << RANGE_BITS + 8
            and abs(self.rate) < 1 << 24
            and abs(self.curve) < 1 << 19
            and abs(self.offset) < 1 << 21
            and abs(self.drift) < 1 << 13
            and abs(self.first_code) < 1 << 13
            and abs(self.second_code) < 1 << 13
            and 0 <= self.first_strength < 8
            and 0 <= self.second_strength < 8
        )


def quiet_ms(quiet: int) -> int:
    """For so long before an anchor, no other arc of the signal was sent. `quiet` is 1 or more."""
    return 500 << quiet


def strength_db(strength: int) -> int:
    return 22 + 4 * strength if strength else 0
