import pytest

from caster.codec.scheduler import IdsScheduler


def run(scheduler, keys, epochs, step=1.0):
    """The keys that are renewed in each epoch."""
    rounds = []
    for nth in range(epochs):
        rounds.append(scheduler.due(keys, nth * step))
        for key in rounds[-1]:
            scheduler.renewed(key, nth * step)
        assert (
            max(scheduler.ages(nth * step).values()) + step <= max(scheduler.interval, step) + 0.01
        )
    return rounds


@pytest.mark.parametrize("step", [0.1, 1.0, 3.0, 30.0])
@pytest.mark.parametrize("keys", [1, 7, 25])
def test_a_start_is_spread_within_one_interval_and_no_anchor_is_wasted(keys, step):
    scheduler = IdsScheduler(10.0)
    rounds = run(scheduler, range(keys), 301, step)
    assert len(rounds[0]) == keys
    assert max(map(len, rounds[1:])) == -(-keys // scheduler.epochs)
    assert sum(map(len, rounds[1:])) == keys * 300 // scheduler.epochs


def test_stagger_keeps_stations_apart():
    first, second = (run(IdsScheduler(10.0, stagger), "abcde", 40)[1:] for stagger in (0, 0.5))
    assert [len(a + b) for a, b in zip(first, second, strict=True)] == [1] * 39


def test_a_forgotten_key_is_due_at_once():
    scheduler = IdsScheduler(10.0)
    run(scheduler, "a", 3)
    scheduler.forget("a")
    assert scheduler.due("a", 3.0) == ["a"]


def test_keys_that_are_gone_are_dropped():
    scheduler = IdsScheduler(10.0)
    run(scheduler, "ab", 3)
    scheduler.due("", 60.0)
    assert scheduler.ages(60.0) == {}
