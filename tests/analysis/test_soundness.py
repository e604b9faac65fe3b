from dataclasses import replace
from functools import cache
from itertools import islice

import pytest

from benchmarks.soundness import first_seen, moved, shifted, spoiled, stamped, with_satellites
from caster.analysis.soundness import Fault, Soundness, is_sound, without_impossible_positions
from caster.analysis.soundness.place import CHANGE_SHOWN
from caster.gnss.geodesy import to_ecef
from caster.gnss.system import System
from caster.rtcm3 import station
from caster.sim import SimulatedBase
from caster.stream import Epoch, read_epochs
from caster.stream.kinds import is_position
from tests.links.peers import START_MS
from tests.support import capture, run_caster, shared_file

HERE = to_ecef(SimulatedBase().position)


@cache
def simulated(format="msm4"):
    base = SimulatedBase(format)
    return [Epoch(tuple(base.messages(START_MS + 1000 * n)), n) for n in range(50)]


def real(name, count=60):
    return list(islice(read_epochs([capture(name)[:300_000]]), count))


def judged(epochs, configured=None):
    soundness = Soundness(configured)
    for epoch in epochs:
        soundness.add(epoch)
    return soundness.reasons


def at(metres, time):
    message = station.build_position(station.Position(0, HERE))
    return Epoch((shifted(metres)(message),), time)


@pytest.mark.parametrize("format", ["msm4", "msm7", "rtcm2"])
def test_a_simulated_base_is_sound(format):
    assert not first_seen(simulated(format))
    assert not judged(simulated(format), HERE)


@pytest.mark.parametrize(
    "name",
    [
        "rtcm2/beacon-type1-31.rtcm2",  # two stations
        "rtcm2/testglo.rtcm2",  # 15 leap seconds, and no date
        "rtcm3/testglo-legacy.rtcm3",
        "rtcm3/fw206-msm5.rtcm3",  # three messages for one system
        "rtcm3/oem729-msm7.rtcm3",
        "odd/piksi-msm5-5hz.rtcm3",
        "odd/mixed-msm-legacy.rtcm3",
        "ssr/has-idd-ssr.rtcm3",
    ],
)
def test_a_real_base_raises_no_alarm(name):
    assert not first_seen(real(name))


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (moved(lambda _: (0, 0, 0)), "impossible position: the base gives 0, 0, 0"),
        (moved(lambda _: (0, 0, 7e6)), "impossible position: the base gives one 643.2 km above"),
        (shifted(16_000), "position contradicts the ranges: they put the antenna 16.0 km away"),
        (with_satellites(4), "too few satellites: 4, "),
        (stamped(System.BEIDOU, 14_000), "wrong time: BeiDou is stamped 14 s ahead of GPS"),
        (stamped(System.GALILEO, -1000), "wrong time: Galileo is stamped 1 s behind GPS"),
    ],
)
def test_a_fault_is_named_and_ends_with_its_cause(spoil, reason):
    bad = list(spoiled(simulated()[:30], spoil, onset=0))
    (found,) = judged(bad)
    assert found.startswith(reason) and not is_sound([found])
    assert is_sound(judged([*bad, *simulated()[30:]]))


def test_real_ranges_show_a_position_that_is_100_m_off():
    (reason,) = judged(spoiled(real("rtcm3/testglo-legacy.rtcm3", 186), shifted(100), onset=0))
    assert 95 < float(reason.split()[-3]) < 105


def test_an_epoch_is_repeated_if_its_stamp_or_its_values_stand_still():
    first, *_ = epochs = simulated()[1:9]

    def restamped(epoch, seconds):
        messages = epoch.messages
        for system in System:
            messages = tuple(map(stamped(system, 1000 * seconds), messages))
        return replace(epoch, messages=messages)

    same_values = [restamped(first, n) for n in range(8)]
    same_stamp = [restamped(each, -n) for n, each in enumerate(epochs)]
    for stream in ([first] * 8, same_values, same_stamp):
        assert list(first_seen(stream)) == [Fault.REPEATED_EPOCH]


def test_systems_that_are_closed_one_by_one_are_on_time():
    parts = [Epoch((m,), e.time) for e in simulated() for m in reversed(e.messages)]
    assert not first_seen(parts)


def test_the_configured_position_is_compared_and_stands_in_for_zeros():
    assert judged([at(2, 0)], HERE) == ["position differs from the config: by 2.00 m"]
    assert not judged([at(0.05, 0)], HERE)
    assert not judged(spoiled(simulated(), moved(lambda _: (0, 0, 0)), onset=0), HERE)


def test_a_change_shows_for_a_while_but_a_journey_does_not():
    assert judged([at(0, 0), at(2, 10), at(2, 20)]) == ["position changed: by 2.00 m"]
    assert not judged([at(0, 0), at(2, 10), at(2, 11 + CHANGE_SHOWN)])
    drive = [at(25 * n, n) for n in range(10)]
    assert not judged(drive) and not judged([*drive, at(225, 200), at(230, 201)])
    assert judged(at(16_000 * (n % 2), n) for n in range(10)) == ["position changed: by 16.0 km"]


def test_only_impossible_positions_are_left_out():
    good = simulated()[0].messages
    assert without_impossible_positions(good) == good
    kept = without_impossible_positions(map(moved(lambda _: (1, 2, 3)), good))
    assert kept == tuple(each for each in good if not is_position(each)) != good


def test_inspect_names_a_system_that_is_a_second_off():
    result = run_caster("inspect", shared_file("data/field/glonass-1s-off.rtcm3"))
    assert "wrong time: GLONASS is stamped 1 s ahead of GPS" in result.stdout.decode()
