import math
import random
from dataclasses import replace
from datetime import datetime

import pytest
from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET, RTCMReader

from caster.bits import layout_width
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import azimuth_elevation
from caster.gnss.orbit import Ephemerides
from caster.gnss.system import Satellite, System
from caster.gnss.time import DAY_MS, HOUR_MS, WEEK_MS, to_calendar, to_gps_ms
from caster.rtcm3 import Frame, ephemeris
from caster.rtcm3.ephemeris_layouts import LAYOUTS
from tests.ssr.streams import frames

JULY_2018 = to_gps_ms(datetime(2018, 7, 12, 23, 50))
SEMICIRCLES = {"m0", "omega0", "omega", "i0", "idot", "delta_n", "omega_dot"}
KILOMETRES = {prefix + axis for prefix in ("", "v", "a") for axis in "xyz"}
# pyrtcm gives these unscaled.
GLONASS_POWERS = {"gamma": -40, "tau": -30, "delta_tau": -30, "tau_c": -31, "tau_gps": -30}


def random_frame(number, rng):
    width = layout_width([line.field for line in LAYOUTS[number]])
    padding = -(12 + width) % 8
    bits = (number << width | rng.getrandbits(width)) << padding
    return Frame.build(bits.to_bytes((12 + width + padding) // 8))


def real(number):
    return [frame for frame in frames("netr9-msm4", "rtcm3") if frame.number == number]


def their_values(frame):
    """pyrtcm's fields in order, joined where we keep two as one."""
    parsed = RTCMReader.parse(frame.data)
    values = {name: getattr(parsed, name) for name in RTCM_PAYLOADS_GET[str(frame.number)]}
    for high, low in (("DF527", "DF528"), ("DF544", "DF545")):
        if high in values:
            values[high] = values[high] << RTCM_DATA_FIELDS[low][1] | values.pop(low)
    return list(values.values())[1:]


@pytest.mark.parametrize("number", LAYOUTS)
def test_every_field_agrees_with_pyrtcm(number):
    rng = random.Random(number)
    for _ in range(10):
        frame = random_frame(number, rng)
        ours = ephemeris.read(frame)
        for (name, value), theirs in zip(ours.items(), their_values(frame), strict=True):
            scale = math.pi if name in SEMICIRCLES else 1000 if name in KILOMETRES else 1
            scale *= 2.0 ** GLONASS_POWERS.get(name, 0)
            scale *= 1e-9 if number == 1042 and name.startswith("tgd") else 1
            assert value == pytest.approx(theirs * scale, rel=1e-12, abs=0), name
        assert ephemeris.read(ephemeris.write(number, ours)) == ours


@pytest.mark.parametrize("number", [1019, 1042, 1044, 1045, 1046])
def test_keplerian_messages_are_rebuilt_exactly(number):
    assert all(ephemeris.build(ephemeris.parse(f, JULY_2018)) == f for f in real(number))


def test_navic_keeps_its_values():
    gps = ephemeris.parse(real(1019)[0], JULY_2018)
    navic = replace(gps, satellite=Satellite(System.NAVIC, 3))
    back = ephemeris.parse(ephemeris.build(navic), JULY_2018)
    assert (back.satellite, back.toe_ms, back.issue) == (navic.satellite, gps.toe_ms, gps.issue)
    assert math.dist(back.position(JULY_2018), gps.position(JULY_2018)) < 0.5
    with pytest.raises(UsageError, match="S20"):
        ephemeris.build(replace(gps, satellite=Satellite(System.SBAS, 20)))


def test_glonass_keeps_its_values_channel_and_date():
    for frame in real(1020)[:20]:
        orbit = ephemeris.parse(frame, JULY_2018)
        built = ephemeris.build(orbit)
        assert ephemeris.parse(built, JULY_2018) == orbit
        assert ephemeris.stamp(built) == ephemeris.stamp(frame)
        assert orbit.issue == ephemeris.read(frame)["tb"]
    assert ephemeris.glonass_channel(real(1020)[0]) == (Satellite(System.GLONASS, 1), 1)


@pytest.mark.parametrize("number", [1019, 1020, 1042, 1044, 1045, 1046])
def test_the_date_needs_only_a_rough_year(number):
    date = to_calendar(ephemeris.stamp(real(number)[0]).nearest(to_gps_ms(datetime(2026, 1, 1))))
    assert abs(date - to_calendar(JULY_2018)).total_seconds() < 4 * 3600


def test_a_stamp_states_its_ambiguity():
    assert ephemeris.stamp(real(1019)[0]).period_ms == 1024 * WEEK_MS
    assert ephemeris.stamp(ephemeris.write(1020, {"tb": 5})).period_ms == DAY_MS
    assert ephemeris.stamp(ephemeris.write(1020, {"day": 5})).period_ms == 1461 * DAY_MS


def test_gps_may_give_the_week_of_sending():
    frame = ephemeris.write(1019, {"week": 2300 % 1024, "toe": 0, "toc": 604_784})
    orbit = ephemeris.parse(frame, 2301 * WEEK_MS - HOUR_MS)
    assert (orbit.toe_ms, orbit.toc_ms) == (2301 * WEEK_MS, 2301 * WEEK_MS - 16_000)


@pytest.mark.parametrize("number", [1019, 1020, 1042])
def test_the_time_of_week_gives_the_same_orbit(number):
    dated, undated = (ephemeris.parse(real(number)[0], t) for t in (JULY_2018, JULY_2018 % WEEK_MS))
    assert undated.position(JULY_2018 % WEEK_MS) == dated.position(JULY_2018)


def test_garbage_is_refused_or_harmless():
    rng = random.Random(1)
    store, refused = Ephemerides(), 0
    for _ in range(700):
        frame = random_frame(rng.choice(list(LAYOUTS)), rng)
        frame = Frame.build(frame.payload[: rng.choice((99, 99, rng.randrange(60)))])
        try:
            orbit = ephemeris.parse(frame, JULY_2018)
        except DataError:
            refused += 1
            continue
        store.add(orbit)
        for kept in store.usable(orbit.satellite, at := orbit.toe_ms + 60_000)[:1]:
            assert -90 <= azimuth_elevation((6.4e6, 0, 0), kept.position(at))[1] <= 90
    assert 0 < refused < 700
