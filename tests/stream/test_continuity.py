import pytest

from caster.stream import Epoch
from caster.stream.continuity import Continuity, Verdict
from caster.stream.station import StationMessages
from tests.antennas import HERE, THERE, Antenna
from tests.codec.support import recorded


def verdict(first, then, second, *, broken=True):
    """On an epoch of `then` that follows 15 s of `first`."""
    continuity = Continuity()
    for time in range(15):
        assert continuity.judge(Epoch(tuple(first.messages(time)), time)) is Verdict.SAME
    if broken:
        continuity.interrupt()
    return continuity.judge(Epoch(tuple(then.messages(second)), second))


@pytest.mark.parametrize("form", ["msm4", "msm7", "rtcm2"])
@pytest.mark.parametrize(("metres", "broken"), [(30, True), (300, False)])
def test_a_neighbouring_antenna_is_told_apart(form, metres, broken):
    near = HERE._replace(latitude=HERE.latitude + metres / 111_000)
    first, other = Antenna(form=form, satellites=12), Antenna(near, 1, form=form, first=99)
    assert verdict(first, other, 16, broken=broken) is Verdict.OTHER


@pytest.mark.parametrize("speed", [1, 30])
def test_another_base_behind_a_moving_one_is_told_apart(speed):
    moving, other = Antenna(satellites=12), Antenna(THERE, 1, satellites=12, first=99)
    moving.speed = speed
    assert verdict(moving, other, 15, broken=False) is Verdict.OTHER


def test_another_base_is_told_apart_in_the_epoch_after_a_move():
    first, other = Antenna(satellites=12), Antenna(THERE, 1, satellites=12, first=99)
    continuity = Continuity()
    for time in range(5):
        if time == 4:
            first.move(0.1)
        assert continuity.judge(Epoch(tuple(first.messages(time)), time)) is Verdict.SAME
    assert continuity.judge(Epoch(tuple(other.messages(5)), 5)) is Verdict.OTHER


def test_a_base_that_has_just_come_to_rest_is_told_from_a_neighbour():
    near = HERE._replace(latitude=HERE.latitude + 1000 / 111_000)
    first, other = Antenna(satellites=12), Antenna(near, 1, satellites=12, first=99)
    continuity = Continuity()
    for time in range(15):
        first.speed = 25 * (time < 8)
        assert continuity.judge(Epoch(tuple(first.messages(time)), time)) is Verdict.SAME
    assert continuity.judge(Epoch(tuple(other.messages(15)), 15)) is Verdict.OTHER


def test_a_first_position_after_a_break_does_not_adopt_the_ranges_before_it():
    first, other, continuity = Antenna(first=99), Antenna(THERE, 1, first=2), Continuity()
    continuity.judge(Epoch(tuple(first.messages(0)), 0))
    continuity.interrupt()
    verdicts = [continuity.judge(Epoch(tuple(other.messages(n)), n)) for n in (1, 2, 3)]
    assert verdicts == [Verdict.SAME, Verdict.OTHER, Verdict.SAME]
    assert continuity.station_messages()


@pytest.mark.parametrize(("second", "expected"), [(70, Verdict.SAME), (80, Verdict.UNSURE)])
def test_ranges_are_foreseen_for_a_minute(second, expected):
    antenna = Antenna(period=999)
    assert verdict(antenna, antenna, second) is expected


def test_a_first_position_after_a_silence_does_not_adopt_the_ranges_before_it():
    first, other, continuity = Antenna(first=99), Antenna(THERE, 1, first=11), Continuity()
    epochs = [(first, 0), (first, 1), (other, 10), (other, 11)]
    verdicts = [continuity.judge(Epoch(tuple(base.messages(n)), n)) for base, n in epochs]
    assert verdicts == [Verdict.SAME] * 3 + [Verdict.OTHER]


def test_a_silence_is_a_break_though_the_connection_stands():
    near = HERE._replace(latitude=HERE.latitude + 100 / 111_000)
    first, other = Antenna(satellites=12), Antenna(near, 1, satellites=12, first=99)
    assert verdict(first, other, 21, broken=False) is Verdict.OTHER
    same = Antenna(period=999)
    assert verdict(same, same, 21, broken=False) is Verdict.SAME


def test_a_recording_that_starts_again_is_the_same_base():
    assert verdict(Antenna(first=5), Antenna(first=5), 0) is Verdict.SAME


@pytest.mark.parametrize(
    "name", ["rtcm3/ublox-msm7-mixed.rtcm3", "rtcm3/testglo-legacy.rtcm3", "rtcm2/testglo.rtcm2"]
)
def test_a_real_base_passes_every_short_break(name):
    continuity, station = Continuity(), StationMessages()
    for epoch in recorded(name, 100):
        assert not station.add(epoch.messages)
        if epoch.time % 20 > 16:
            continuity.interrupt()
        else:
            assert continuity.judge(epoch) is Verdict.SAME
    assert station.position
