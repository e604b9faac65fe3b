import math
from dataclasses import replace
from datetime import datetime

import pytest

from caster.gnss.geodesy import Geodetic, azimuth_elevation, to_ecef
from caster.gnss.orbit import MAX_AGE_MS, Ephemerides, Glonass, Kepler
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS, to_gps_ms
from caster.rtcm3 import ephemeris
from tests.ssr.streams import frames

G07 = Satellite(System.GPS, 7)
# A circle over the equator that starts above longitude 0, at the start of a week.
CIRCLE = Kepler(
    satellite=G07, issue=1, toe_ms=2300 * WEEK_MS, toc_ms=2300 * WEEK_MS,
    sqrt_a=5153.6, e=0, i0=0, omega0=0, omega=0, m0=0,
)  # fmt: skip


@pytest.mark.parametrize(
    ("name", "when", "systems"),
    [
        ("netr9-msm4", datetime(2018, 7, 12, 23, 50), "GREJC"),  # has BeiDou's GEOs
        ("oem729-msm7", datetime(2022, 12, 13, 1, 9), "GREJCI"),
        ("gmsd-msm7", datetime(2012, 10, 14), "GR"),  # crosses the end of a week
    ],
)
def test_states_agree_with_rtklib(name, when, systems):
    from tests.ssr.rtklib import Receiver

    near_ms = to_gps_ms(when)
    checked = set()
    receiver = Receiver(near_ms)
    for frame in dict.fromkeys(frames(name, "rtcm3")):
        if frame.number not in ephemeris.SYSTEMS or frame.number == 1045:
            continue
        orbit = ephemeris.parse(frame, near_ms)
        if not orbit.plausible:
            continue
        receiver.feed(frame)
        for gps_ms in (orbit.toe_ms + 1000, orbit.toe_ms + 840_000, orbit.toe_ms - 600_000):
            if theirs := receiver.state(orbit.satellite, gps_ms):
                ours = orbit.state(gps_ms)
                assert math.dist(ours.position, theirs[0]) < 0.002
                assert math.dist(ours.velocity, theirs[1]) < 0.001
                assert ours.clock == pytest.approx(theirs[2], abs=1e-13)
                assert math.dist(orbit.position(gps_ms % WEEK_MS), ours.position) < 0.05
                checked.add(orbit.satellite.system)
    assert checked >= set(systems)


def elevations(store, satellite, longitude, gps_ms):
    place = to_ecef(Geodetic(0, longitude))
    return [
        azimuth_elevation(place, e.position(gps_ms))[1] for e in store.usable(satellite, gps_ms)
    ]


def test_the_store_needs_only_the_time_of_week():
    store = Ephemerides()
    store.add(CIRCLE)
    assert elevations(store, G07, 0, 0) == [pytest.approx(90)]
    assert elevations(store, G07, 180, WEEK_MS - 1000)[0] < -89
    assert store.usable(G07, MAX_AGE_MS + 1) == []
    assert store.usable(Satellite(System.GPS, 8), 0) == []


def test_the_store_gives_the_nearest_first_and_stays_bounded():
    store = Ephemerides(depth=3)
    for issue in (0, 1, 2, 2, 2, 3):
        store.add(replace(CIRCLE, issue=issue, toe_ms=CIRCLE.toe_ms + issue * HOUR_MS))
    store.add(replace(CIRCLE, issue=9, sqrt_a=0))
    assert [orbit.issue for orbit in store.usable(G07, 0)] == [1, 2, 3]
    assert [orbit.issue for orbit in store.usable(G07, 2 * HOUR_MS + 5)] == [2, 3, 1]


def test_a_glonass_state_far_too_fast_for_an_orbit_is_not_kept():
    slot, store = Satellite(System.GLONASS, 1), Ephemerides()
    # It would reach the earth's centre, and divide by zero there, in half a step.
    falling = Glonass(
        satellite=slot, channel=0, toe_ms=0, start=(25.5e6, 0, 0), velocity=(-425e3, 0, 0)
    )
    store.add(falling)
    assert elevations(store, slot, 0, 120_000) == []
    store.add(replace(falling, velocity=(0, 3900, 0)))
    assert elevations(store, slot, 0, 120_000)[0] > 80
