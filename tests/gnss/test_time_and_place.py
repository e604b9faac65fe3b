from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.gnss.geodesy import Geodetic, azimuth_elevation, to_ecef, to_geodetic
from caster.gnss.signals import frequency
from caster.gnss.system import System
from caster.gnss.time import DAY_MS, WEEK_MS, Stamp, from_utc_ms, leap_seconds, to_gps_ms


@pytest.mark.parametrize(
    ("date", "leap"),
    [
        (datetime(1980, 6, 1), 0),
        (datetime(2012, 10, 13), 16),
        (datetime(2017, 1, 1, 0, 0, 16), 17),
        (datetime(2017, 1, 1, 0, 0, 18), 18),
    ],
)
def test_leap_seconds(date, leap):
    assert leap_seconds(to_gps_ms(date)) == leap


def test_stamps_of_three_scales_name_one_moment():
    # The GPS and GLONASS readings are from one epoch of a real base, 16 s before a week's end.
    moment = to_gps_ms(datetime(2012, 10, 13, 23, 59, 44))
    for stamp in (
        Stamp(System.GPS, 604_784_000, WEEK_MS),
        Stamp(System.GLONASS, 10_768_000, DAY_MS),
        Stamp(System.BEIDOU, 604_770_000, WEEK_MS),
    ):
        assert stamp.nearest(moment + 3_600_000) == moment


def test_the_axes_of_the_ellipsoid():
    assert to_ecef(Geodetic(0, 90)) == pytest.approx((0, 6_378_137, 0), abs=1e-3)
    assert to_ecef(Geodetic(90, 0)) == pytest.approx((0, 0, 6_356_752.314), abs=1e-3)


@given(st.floats(-90, 90), st.floats(-179, 179), st.floats(-100, 9000))
def test_a_position_survives_the_way_there_and_back(latitude, longitude, height):
    there = to_ecef(Geodetic(latitude, longitude, height))
    assert to_ecef(to_geodetic(there)) == pytest.approx(there, abs=1e-5)


def test_directions():
    here = to_ecef(Geodetic(0, 0))
    assert azimuth_elevation(here, (here[0] + 1000, 1000, 0)) == pytest.approx((90, 45))
    assert azimuth_elevation(here, (here[0], 0, -1000)) == pytest.approx((180, 0))


def test_a_glonass_carrier_needs_its_channel():
    assert frequency(System.GLONASS, "1C", -7) == 1598.0625e6
    assert frequency(System.GLONASS, "2P", 6) == 1248.625e6
    assert frequency(System.GLONASS, "1C") is None


def test_utc_gains_its_leap_second_at_midnight():
    midnight_ms = to_gps_ms(datetime(2017, 1, 1))
    leads = [from_utc_ms(midnight_ms + ms) - midnight_ms - ms for ms in (-1, 0, 17_000)]
    assert leads == [17_000, 18_000, 18_000]
