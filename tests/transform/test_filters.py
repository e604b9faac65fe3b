from collections import Counter
from itertools import islice

import pytest

from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic, azimuth_elevation, to_ecef
from caster.gnss.system import System
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import msm, numbers
from caster.rtcm3.observations import from_msm
from caster.sim import SimulatedBase, sky
from caster.stream import Epoch, MessageWriter, read_epochs
from caster.stream.contents import observed, position_of
from caster.stream.kinds import is_position
from caster.transform.preparation import PreparationSettings, Preparer
from tests.support import RECORDED, capture, convbin, rinex_body

PLACE = to_ecef(Geodetic(41.8, 12.5, 100))


def recorded(name, count=30):
    return list(islice(read_epochs([capture(name)]), count))


def prepared(epochs, **settings):
    return list(filter(None, map(Preparer(PreparationSettings(**settings)).apply, epochs)))


def messages(epochs):
    return [message for epoch in epochs for message in epoch.messages]


def observations(epochs):
    frames = [m for m in messages(epochs) if m.number in numbers.MSM]
    return [o for frame in frames for o in from_msm(msm.parse(frame))]


def test_by_default_nothing_changes():
    source = recorded("rtcm3/ublox-msm7-mixed.rtcm3")
    assert prepared(source) == source


@pytest.mark.parametrize(
    ("name", "version"),
    [("rtcm3/bd970-msm4.rtcm3", 3), ("rtcm3/testglo-legacy.rtcm3", 3), ("rtcm2/testglo.rtcm2", 2)],
)
@pytest.mark.parametrize(
    "settings",
    [{"systems": [System.GPS]}, {"signals": ["1C"]}, {"drop_messages": [1124, 1012, 1]}],
    ids=str,
)
def test_rtklib_still_gets_every_epoch(name, version, settings, tmp_path):
    source = recorded(name)
    before, after = (
        rinex_body(convbin(data, tmp_path, near=RECORDED["testglo"], version=version))
        for data in map(
            MessageWriter().write, (messages(source), messages(prepared(source, **settings)))
        )
    )
    assert after.count(">") == before.count(">") > 25
    if "systems" in settings:
        assert {line[0] for line in after.splitlines()} == {">", "G"}


def test_signals_go_and_the_rest_stays_exact():
    source = recorded("rtcm3/polarx5-msm7.rtcm3")
    kept = observations(prepared(source, signals=["G1C", "G5Q", "E7Q"]))
    wanted = {System.GPS: ("1C", "5Q"), System.GALILEO: ("7Q",)}
    assert kept == [
        o for o in observations(source) if o.code in wanted.get(o.satellite.system, o.code)
    ]


def test_legacy_messages_without_l2_get_the_shorter_type():
    kept = messages(prepared(recorded("rtcm3/testglo-legacy.rtcm3"), signals=["1C"]))
    assert {m.number for m in kept if m.more is not None} == {1002, 1010}


def test_a_system_takes_its_ephemerides_along():
    kept = messages(prepared(recorded("rtcm3/oem729-msm7.rtcm3", 60), systems=[System.GALILEO]))
    assert {m.number for m in kept} == {1005, 1033, 1045, 1046, 1097}


def test_an_epoch_that_went_out_open_is_closed_by_an_empty_message():
    gps, *others = [m for m in recorded("rtcm3/bd970-msm4.rtcm3")[3].messages if m.more is not None]
    first, second = messages(
        prepared([Epoch((gps,), 0), Epoch(tuple(others), 0)], systems=[System.GPS])
    )
    assert (first, second.stamp, second.more, observed(second)[0]) == (gps, gps.stamp, False, [])


@pytest.mark.parametrize("name", ["ublox-msm7-mixed", "gmsd-msm7", "testglo-legacy"])
def test_the_epochs_that_are_kept_lie_on_the_grid(name):
    source = recorded(f"rtcm3/{name}.rtcm3", 51)[1:]
    kept = messages(prepared(source, interval=5))
    stamps = [m.stamp for m in kept if m.more is not None and m.stamp.system is System.GPS]
    assert [round(stamp.ms / 1000) % 5 for stamp in stamps] == [0] * 10
    assert [m for m in kept if m.more is None] == [m for m in messages(source) if m.more is None]


def test_a_base_off_the_grid_is_thinned_all_the_same():
    base = SimulatedBase("msm4", satellites=4)
    source = [Epoch(tuple(base.messages(2400 * WEEK_MS + 300 + 1000 * n)), n) for n in range(20)]
    kept = [epoch.time for epoch in prepared(source, interval=2) if epoch.has_observations]
    assert kept == list(range(6, 20, 2))


def test_the_elevation_mask_takes_the_weak_satellites_once_their_orbits_are_known():
    source = recorded("rtcm3/netr9-msm4.rtcm3", 400)
    kept = prepared(source, elevation_mask=25)
    assert observations(kept[:1]) == observations(source[:1])
    every, high = (
        {o.satellite: o.strength for o in observations(epochs[-1:]) if o.code == "1C"}
        for epochs in (source, kept)
    )
    low = [strength for satellite, strength in every.items() if satellite not in high]
    assert len(low) > 3
    assert len(high) > 6
    assert sum(low) / len(low) < sum(high.values()) / len(high) - 4


@pytest.mark.parametrize("format", ["rtcm2", "msm4"])
def test_the_elevation_mask_agrees_with_the_simulated_sky(format):
    base, start_ms = SimulatedBase(format), 2400 * WEEK_MS + 300_000_000
    source = list(read_epochs(base.epoch(start_ms + 1000 * second) for second in range(51)))
    every, high = (
        {one for m in epochs[-1].messages if m.more is not None for one in observed(m)[0]}
        for epochs in (source, prepared(source, elevation_mask=30))
    )
    place, end_ms = to_ecef(base.position), start_ms + 50_000
    assert set() < high < every
    assert high == {
        one for one in every if azimuth_elevation(place, sky.state(one, end_ms).position)[1] >= 30
    }


def test_a_position_is_supplied_for_a_base_that_sends_none():
    kept = messages(prepared(recorded("pairs/rome-rtcm/base.rtcm3", 25), position=PLACE))
    positions = list(filter(is_position, kept))
    assert kept[0] == positions[0]
    assert Counter(m.station for m in positions) == {kept[1].station: 3}
    assert position_of(positions[0]) == pytest.approx(PLACE, abs=1e-4)


def test_the_bases_own_position_wins():
    source = recorded("rtcm3/ublox-msm7-mixed.rtcm3")[1:]
    assert prepared(source, position=PLACE) == source


@pytest.mark.parametrize(
    "wrong", [{"profile": "thin"}, {"bands": "l1"}, {"signals": ["L1"]}, {"interval": 0}]
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(UsageError):
        PreparationSettings(**wrong)
