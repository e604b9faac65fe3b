import pytest

from caster.links import Backoff
from caster.links.guards import (
    FIRST_SILENCE,
    MAX_INPUT_BURST,
    MAX_INPUT_RATE,
    MIN_SILENCE,
    Allowance,
    Patience,
)
from caster.links.link import FloodError


def patience_after(times):
    patience = Patience()
    for now in times:
        patience.heard(1000 + now)
    return patience.seconds


def test_a_base_is_given_time_by_its_own_rhythm():
    assert patience_after([]) == patience_after([0, 0.1, 0.2]) == FIRST_SILENCE > 30
    assert patience_after(range(5)) == MIN_SILENCE
    assert patience_after([0, 0.1, 30, 30.1]) > 60


def test_one_long_pause_is_forgotten():
    assert patience_after([0, *range(25, 30)]) > 60
    assert patience_after([0, *range(25, 400)]) == MIN_SILENCE


def test_a_burst_and_a_steady_rate_pass_but_not_more():
    allowance = Allowance(0)
    allowance.spend(MAX_INPUT_BURST, 500)
    for second in range(501, 600):
        allowance.spend(MAX_INPUT_RATE, second)
    with pytest.raises(FloodError, match=str(MAX_INPUT_RATE)):
        allowance.spend(MAX_INPUT_RATE + 1, 600)


def test_quick_retries_grow_but_stay_under_two_seconds():
    backoff = Backoff.quick()
    pauses = [backoff.next() for _ in range(2000)]
    assert pauses[0] < pauses[1] < pauses[2] < max(pauses) < 2
    backoff.reset()
    assert backoff.next() < pauses[1]
