import random

import pytest

from tests.fuzz.mutation import mutated
from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_holds_on_seeds_damaged_seeds_and_noise(name):
    check, seeds = TARGETS[name].check, TARGETS[name].seeds()
    chance = random.Random(name)
    for seed in seeds[:6]:
        check(seed)
    for _ in range(40):
        check(mutated(chance.choice(seeds), chance))
    for size in (0, 1, 2, 30, 300):
        check(chance.randbytes(size))
