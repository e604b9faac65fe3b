import math
import random
from dataclasses import replace
from datetime import datetime

import pytest
from scipy.special import lpmv

from caster import ssr
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.orbit import Ephemerides, Kepler
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS, to_gps_ms
from caster.rtcm3 import ephemeris
from caster.ssr import Kind, ionosphere
from caster.ssr.context import StreamContext
from caster.ssr.corrections import Corrections, accuracy, issue_of
from tests.ssr.streams import corrections, frames, message

START = 2300 * WEEK_MS
G07 = Satellite(System.GPS, 7)
# Eastwards over the equator, above longitude 0 at the start: radial is x, along y, cross z.
CIRCLE = Kepler(
    satellite=G07, issue=5, toe_ms=START, toc_ms=START,
    sqrt_a=5153.6, e=0, i0=0, omega0=0, omega=0, m0=0,
)  # fmt: skip


def applied(*messages, orbit=CIRCLE, at=START):
    store, state = Ephemerides(), Corrections()
    store.add(orbit)
    for each in messages:
        state.add(each)
    return state.apply(orbit.satellite, at, store)


def gps(kind, values, **header):
    return message("igs", System.GPS, kind, [{"satellite": 7, "issue": 5, **values}], **header)


def test_corrected_orbits_and_clocks_agree_with_rtklib():
    from tests.ssr.rtklib import Receiver

    near_ms = to_gps_ms(datetime(2023, 8, 17, 2))
    receiver, context, state = Receiver(near_ms), StreamContext(), Corrections()
    for frame in frames("has-idd-ssr")[:700]:
        if parsed := context.feed(frame):
            # At 10 s, since RTKLIB misses the rule that an interval of 1 s is not halved.
            parsed = replace(parsed, header={**parsed.header, "interval": 3})
            state.add(parsed)
        receiver.feed(ssr.build(parsed) if parsed else frame)
    assert abs(context.now_ms - near_ms) < HOUR_MS
    at, checked = context.now_ms + 7000, []
    orbits = (f for f in frames("has-idd-ssr")[:700] if f.number in ephemeris.SYSTEMS)
    for satellite in sorted({ephemeris.parse(frame, at).satellite for frame in orbits}):
        if theirs := receiver.state(satellite, at, corrected=True):
            ours = state.apply(satellite, at, context.ephemerides)
            assert math.dist(ours.position, theirs[0]) < 1e-4
            # RTKLIB takes relativity from position and velocity; IGS SSR 7.2.1 from the elements.
            issue = receiver.corrections(satellite).iode
            orbit = next(e for e in context.ephemerides.usable(satellite, at) if e.issue == issue)
            position, velocity, clock = orbit.state(at)
            polynomial = replace(orbit, e=0).state(at).clock
            swing = sum(p * v for p, v in zip(position, velocity, strict=True)) / SPEED_OF_LIGHT**2
            expected = theirs[2] + 2 * swing + clock - polynomial
            assert (ours.clock - expected) * SPEED_OF_LIGHT == pytest.approx(0, abs=1e-3)
            checked.append(satellite)
    assert len(checked) > 40


def test_signs_and_the_reference_time():
    values = {"radial": 10_000, "along": 5000, "cross": -2500, "radial_rate": 10_000}
    values |= {"c0": 20_000, "c1": 1000, "c2": 50_000}
    fast = gps(Kind.HIGH_RATE_CLOCK, {"high_rate": 100})
    result = applied(gps(Kind.COMBINED, values, interval=3), fast)
    x, y, z = CIRCLE.position(START)
    assert result.position == pytest.approx((x - (1 - 0.01 * 5), y - 2, z + 1), abs=1e-6, rel=0)
    assert result.clock * SPEED_OF_LIGHT == pytest.approx(2 - 0.001 * 5 + 0.001 * 25 + 0.01)


def test_a_geostationary_satellite_moves_along_its_orbit():
    orbit = replace(CIRCLE, sqrt_a=6493.4)
    result = applied(gps(Kind.COMBINED, {"along": 2500}), orbit=orbit)
    assert result.position[1:] == pytest.approx((-1, 0), abs=1e-6)


def test_a_slow_inclined_satellite_moves_along_its_ground_track():
    near_apogee = {"e": 0.075, "i0": 0.7, "omega": -math.pi / 2, "m0": 3.0}
    orbit = replace(CIRCLE, sqrt_a=6493.4, **near_apogee)
    position, velocity, _ = orbit.state(START)
    result = applied(gps(Kind.COMBINED, {"along": 2500}), orbit=orbit)
    expected = [p - v / math.hypot(*velocity) for p, v in zip(position, velocity, strict=True)]
    assert math.dist(result.position, expected) < 1e-6


def test_nothing_is_applied_that_does_not_belong_together():
    orbit, clock = gps(Kind.ORBIT, {}, interval=3), gps(Kind.CLOCK, {}, epoch=5)
    assert applied(orbit, clock, at=START + 5000)
    assert not applied(orbit)
    assert not applied(gps(Kind.COMBINED, {"issue": 6}))
    assert not applied(orbit, clock, at=START + 200_000)
    assert not applied(orbit, gps(Kind.CLOCK, {}, iod_ssr=1))
    assert not applied(orbit, gps(Kind.CLOCK, {}, epoch=10), at=START + 10_000)


def test_galileo_is_matched_by_eight_bits_of_its_inav_issue():
    orbit = replace(CIRCLE, satellite=Satellite(System.GALILEO, 7), issue=0x105)
    block = [{"satellite": 7, "issue": 5}]
    igs, rtcm = (message(d, System.GALILEO, Kind.COMBINED, block) for d in ("igs", "rtcm"))
    assert applied(igs, orbit=orbit)
    assert not applied(rtcm, orbit=orbit)
    assert not applied(igs, orbit=replace(orbit, fnav=True))


def test_beidou_is_named_by_its_reference_time():
    sent = ssr.parse(next(f for f in corrections("multignss-ssr") if f.number == 1261))
    last_hour_ms = sent.stamp.ms // HOUR_MS * HOUR_MS + 14_000
    orbit = replace(CIRCLE, satellite=Satellite(System.BEIDOU, 2), toe_ms=START + last_hour_ms)
    assert issue_of(orbit) == sent.blocks[0].values["issue"]


def test_accuracy():
    assert [accuracy(ura) for ura in (0, 1, 0b111111)] == [None, 0.00025, 6.01325]
    assert accuracy(0b111110) == 5.4665


def real_vtec():
    return next(m for m in map(ssr.parse, corrections("igs-4076")) if m.layout.kind is Kind.VTEC)


def by_the_book(layer, latitude, longitude, seconds):
    """IGS SSR 4.5.1 and 8.4.1, with SciPy's Legendre functions."""
    top, orders = layer.values["degree"] + 1, layer.values["order"] + 1
    sun_fixed = longitude + (seconds - 50_400) * math.pi / 43_200
    coefficients = (part["coefficient"] * 0.005 for part in layer.parts)
    total = 0
    for wave, first in ((math.cos, 0), (math.sin, 1)):
        for m in range(first, orders + 1):
            for n in range(m, top + 1):
                norm = (2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m)
                legendre = (-1) ** m * math.sqrt(norm) * lpmv(m, n, math.sin(latitude))
                total += next(coefficients) * wave(m * sun_fixed) * legendre
    return max(total, 0)


def test_slant_content_follows_the_specification():
    vtec, rng = real_vtec(), random.Random(3)
    for _ in range(20):
        north, east = rng.uniform(-1.2, 1.2), rng.uniform(-3, 3)
        azimuth, elevation = rng.uniform(0, math.tau), rng.uniform(0.1, 1.5)
        central = math.pi / 2 - elevation - math.asin(6370 / 6820 * math.cos(elevation))
        latitude = math.asin(
            math.sin(north) * math.cos(central)
            + math.cos(north) * math.sin(central) * math.cos(azimuth)
        )
        longitude = east + math.asin(math.sin(central) * math.sin(azimuth) / math.cos(latitude))
        vertical = by_the_book(vtec.blocks[0], latitude, longitude, 30_300)

        receiver, pierce = on_sphere(north, east, 6370e3), on_sphere(latitude, longitude, 6820e3)
        reach = 2.2e7 / math.dist(receiver, pierce)
        x, y, z = (near + reach * (far - near) for near, far in zip(receiver, pierce, strict=True))
        turn = 7.2921151467e-5 * 2.2e7 / SPEED_OF_LIGHT
        ours = ionosphere.slant_tec(vtec, receiver, (x - turn * y, y + turn * x, z), 30_300_000)
        assert ours == pytest.approx(vertical / math.sin(elevation + central), rel=1e-7)


def on_sphere(north, east, radius):
    from_axis = radius * math.cos(north)
    return from_axis * math.cos(east), from_axis * math.sin(east), radius * math.sin(north)


def test_the_real_ionosphere_peaks_in_the_tropical_afternoon():
    vtec = real_vtec()
    grid = [(north, east) for north in range(-80, 81, 20) for east in range(0, 360, 15)]
    north, east = max(grid, key=lambda at: ionosphere.vertical_tec(vtec.blocks[0], *at, 30_300_000))
    assert abs(north) <= 20
    assert 12 <= (30_300 / 3600 + east / 15) % 24 <= 17


def test_negative_and_missing_content():
    receiver, satellite = to_ecef(Geodetic(0, 0)), (2.6e7, 0, 0)

    def content(coefficient):
        layer = [{"height": 45}, {"coefficient": coefficient}, {}, {}, {}]
        made = message("igs", System.GPS, Kind.VTEC, layer)
        return ionosphere.slant_tec(made, receiver, satellite, 0)

    assert [content(2000), content(-2000), content(-32768)] == [pytest.approx(10), 0, None]
    assert ionosphere.delay(1, 1575.42e6) == pytest.approx(0.1624, abs=1e-4)
