"""RTKLIB's solution with a base that has been over the air."""

from functools import cache

import pytest

from benchmarks.rtk import Pair, compare, over_darc
from caster.analysis.reception import Loss
from caster.analysis.trial import encode
from tests.support import program, shared_file


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    program("rnx2rtkp")
    shared_file("data/pairs/car-multi")
    pair = Pair("car-multi", tmp_path_factory.mktemp("rtk"))
    untouched = pair.solve(pair.base)
    assert compare(untouched, untouched).fixed > 300

    encoded = cache(lambda profile: encode(pair.recording.using("iar2", profile)))

    def solve(profile, loss=0.0):
        return pair.solve(over_darc(encoded(profile), Loss(loss)))

    return untouched, solve


def test_lossless_gives_the_same_solution(solved):
    untouched, solve = solved
    assert solve("lossless") == untouched


def test_lean_keeps_the_fixes_and_the_positions(solved):
    untouched, solve = solved
    result = compare(solve("lean"), untouched)
    assert result.kept >= 0.99
    assert 0 < result.rms_mm <= 2


def test_fixes_go_on_through_lost_packets(solved):
    untouched, solve = solved
    assert compare(solve("lean", 0.05), untouched).kept >= 0.9
