import math
from dataclasses import replace

import pytest

from benchmarks.fkp import START_MS, double_difference_errors, ranges
from caster import rtcm2, rtcm3
from caster.gnss.geodesy import Geodetic, azimuth_elevation, to_ecef
from caster.gnss.orbit import Ephemerides
from caster.gnss.system import Satellite, System
from caster.gnss.time import HOUR_MS, WEEK_MS
from caster.rtcm2 import fkp
from caster.rtcm2.fkp import Gradient
from caster.rtcm2.observations import satellite_of
from caster.rtcm3 import legacy, msm, station
from caster.rtcm3.observations import from_msm
from caster.sim import SimulatedBase, sky
from caster.stream import MessageWriter, read_epochs
from caster.stream.contents import observed
from caster.stream.kinds import is_ephemeris
from caster.transform.fkp import FkpApplier, distance_errors
from tests.support import RECORDED, capture, convbin, rinex_body

BASE, ROVER = Geodetic(60.0, 18.0), Geodetic(60.2, 18.6)
GEOMETRIC, IONOSPHERIC = Gradient(2.0, -1.0), Gradient(4.0, 3.0)
# By hand: 0.2° is 0.00349066 rad, and 0.6° × cos 60° is 0.00523599 rad.
R0 = 6.37 * (2 * 0.00349066 - 0.00523599)
RI_OVER_H = 6.37 * (4 * 0.00349066 + 3 * 0.00523599)
GPS = sky.satellites_of(System.GPS)


def test_the_formulas_by_hand():
    errors = distance_errors(GEOMETRIC, IONOSPHERIC, BASE, ROVER, elevation=30)
    assert errors == pytest.approx((0.0111178, 0.334047), abs=2e-6)  # H is 1.767425
    assert (errors.phase("1"), errors.phase("2")) == pytest.approx((0.271414, 0.439811), abs=3e-6)
    assert (errors.code("1"), errors.code("2")) == pytest.approx((-0.249179, -0.417576), abs=3e-6)


def test_the_date_line_is_no_detour():
    west, east = Geodetic(60.0, 179.7), Geodetic(60.2, -179.7)
    assert distance_errors(GEOMETRIC, IONOSPHERIC, west, east, 90).geometric == pytest.approx(
        R0, 1e-5
    )


def navigation():
    store = Ephemerides()
    for satellite in GPS:
        store.add(sky.ephemeris(satellite, START_MS))
    return store


def data_set(gps_ms, ionospheric=IONOSPHERIC, wrong_issue=0, satellites=GPS, health=0):
    parameters = {
        one.number: fkp.Parameters.from_ppm(
            sky.ephemeris(one, gps_ms).issue ^ wrong_issue, GEOMETRIC, ionospheric
        )
        for one in satellites
    }
    return fkp.build(fkp.Fkp(0, gps_ms % HOUR_MS // 600, health, 0, parameters))


def expected(satellite, band, gps_ms=START_MS):
    """The errors of code and phase range."""
    _, elevation = azimuth_elevation(to_ecef(ROVER), sky.state(satellite, gps_ms).position)
    dispersive = RI_OVER_H * (1 + 16 * (0.53 - math.radians(elevation) / math.pi) ** 3)
    dispersive *= {"1": 120 / 154, "2": 154 / 120}[band]
    return R0 - dispersive, R0 + dispersive


@pytest.mark.parametrize(
    ("format", "code_step"), [("rtcm2", 0.02), ("msm4", 0.018), ("msm7", 0.001)]
)
def test_gps_l1_and_l2_gain_the_errors_and_nothing_else_changes(format, code_step):
    messages = SimulatedBase(format, position=BASE).messages(START_MS)
    applier = FkpApplier(navigation())
    output = applier.apply([*data_set(START_MS), *messages], to_ecef(ROVER), 0)
    assert [m.number for m in output] == [m.number for m in messages]
    before, after = ranges(messages), ranges(output)
    for (satellite, band, kind), value in before.items():
        change = after[satellite, band, kind] - value
        if satellite.system is System.GPS and band in "12":
            error = expected(satellite, band)[kind == "phase"]
            assert change == pytest.approx(
                error, abs=0.0005 if kind == "phase" else 0.51 * code_step
            )
        else:
            assert change == 0
    count = len({satellite for satellite, *_ in before if satellite.system is System.GPS})
    assert applier.status == f"applied to {count} of {count} satellites"


def test_rtklib_sees_the_phase_range_grow_as_the_formula_says(tmp_path):
    base, applier = SimulatedBase("rtcm2", position=BASE), FkpApplier(navigation())
    messages = base.messages(START_MS)
    output = applier.apply([*data_set(START_MS), *messages], to_ecef(ROVER), 0)
    before, after = (
        rinex_body(convbin(MessageWriter().write(m), tmp_path, near=RECORDED["rome"], version=2))
        for m in (messages, output)
    )
    lines = list(zip(before.splitlines(), after.splitlines(), strict=True))[1:]
    assert lines
    for old, new in lines:
        code, phase = expected(Satellite(System.GPS, int(old[1:3])), "1")
        assert float(new[3:17]) - float(old[3:17]) == pytest.approx(code, abs=0.011)
        assert 0.1902937 * (float(new[19:33]) - float(old[19:33])) == pytest.approx(
            phase, abs=0.001
        )


ONE_HOUR_FITS_MS = START_MS + 40 * 60_000


def corrections(number, value, coarse=0, wrong_issue=0, gps_ms=ONE_HOUR_FITS_MS):
    """The simulated base's epoch as type 20 or 21 on L1, behind its position."""
    messages = SimulatedBase("rtcm2", position=BASE).messages(gps_ms)
    model = rtcm2.parse(next(m for m in messages if m.number == number - 2))
    for item in model.items:
        issue = sky.ephemeris(satellite_of(item), gps_ms).issue ^ wrong_issue
        item.update(iod=issue, correction=value, coarse=coarse, coarse_rate=0, rate=5, multipath=0)
        item["quality"] = 0
    position = [m for m in messages if m.number == 3]
    return [*data_set(gps_ms), *position, rtcm2.build(replace(model, number=number))]


@pytest.mark.parametrize(
    ("number", "value", "coarse"), [(20, 1000, 0), (21, 1000, 0), (21, 1000, 1), (21, 32767, 0)]
)
def test_corrections_lose_what_ranges_gain_even_with_no_range_to_tell_the_hour(
    number, value, coarse
):
    def unit(coarse):
        return 0.1902937 / 256 if number == 20 else 0.32 if coarse else 0.02

    applier = FkpApplier(navigation())
    output = applier.apply(corrections(number, value, coarse), to_ecef(ROVER), 0)
    items = rtcm2.parse(output[-1]).items
    assert applier.status == f"applied to {len(items)} of {len(items)} satellites"
    for item in items:
        step = unit(item.get("coarse"))
        error = expected(satellite_of(item), "1", ONE_HOUR_FITS_MS)[number == 20]
        wanted = value * unit(coarse) - error
        assert item["correction"] * step == pytest.approx(wanted, abs=0.55 * step)


@pytest.mark.parametrize(("value", "wrong_issue"), [(-32768, 0), (1000, 1)])
def test_a_correction_that_is_none_or_for_another_orbit_stays(value, wrong_issue):
    messages = corrections(21, value, wrong_issue=wrong_issue)
    assert FkpApplier(navigation()).apply(messages, to_ecef(ROVER), 0)[-1] == messages[-1]


def test_the_hour_of_corrections_is_not_guessed_among_several():
    applier, messages = FkpApplier(navigation()), corrections(20, 1000, gps_ms=START_MS)
    assert applier.apply(messages, to_ecef(ROVER), 0)[-1] == messages[-1]
    assert applier.status == "not applied: the hour is not known yet; type 14 would tell it"


def test_1004_keeps_its_differences_to_the_l1_code_right():
    satellite = observed(SimulatedBase("rtcm2", position=BASE).messages(START_MS)[-1])[0][0]
    row = dict.fromkeys((field.name for field in legacy.SATELLITE_FIELDS[1004]), 0)
    row |= {"satellite": satellite.number, "l1_code": 5000, "l1_lock": 127, "l2_lock": 127}
    applier = FkpApplier(navigation())
    position = station.build_position(station.Position(0, to_ecef(BASE)))
    applier.apply([position, *data_set(START_MS)], None, 0)

    def send(second, rows):
        frame = legacy.build(
            legacy.Legacy(1004, 0, (START_MS + 1000 * second) % WEEK_MS, 0, 0, rows)
        )
        return legacy.parse(applier.apply([frame], to_ecef(ROVER), second)[0]).satellites

    new, sbas = send(0, [row, row | {"satellite": 45}])
    assert sbas == row | {"satellite": 45}
    code = 0.02 * (new["l1_code"] - 5000)
    assert code == pytest.approx(expected(satellite, "1")[0], abs=0.0101)
    assert code + 0.02 * new["l2_code"] == pytest.approx(expected(satellite, "2")[0], abs=0.0101)
    for band in "12":
        phase = code + 0.0005 * new[f"l{band}_phase"]
        assert phase == pytest.approx(expected(satellite, band)[1], abs=0.0003)
    assert (new["l1_lock"], new["l2_lock"]) == (0, 0)
    assert [send(second, [row])[0]["l1_lock"] for second in (23, 26, 72, 80)] == [23, 25, 48, 50]
    (lost,) = send(81, [row | legacy.NO_L2])
    assert lost == lost | legacy.NO_L2
    near_the_mark = range(legacy.INVALID_L1_CODE - 15, legacy.INVALID_L1_CODE + 16)
    moved = send(82, [row | {"l1_code": code} for code in near_the_mark])
    assert 0 < abs(moved[0]["l1_code"] - near_the_mark[0]) <= 15
    assert [each["l1_code"] == legacy.INVALID_L1_CODE for each in moved] == [
        code == legacy.INVALID_L1_CODE for code in near_the_mark
    ]


def run(format, seconds, extra, rover=lambda second: ROVER, files=True):
    """For each second: the status, the share of phases with a break, and whether any moved."""
    base, applier = (
        SimulatedBase(format, 1, position=BASE),
        FkpApplier(navigation() if files else None),
    )
    history, last = [], {}
    for second in range(seconds):
        gps_ms, place = START_MS + 1000 * second, rover(second)
        messages = base.messages(gps_ms)
        output = applier.apply(
            [*extra(second, gps_ms), *messages], place and to_ecef(place), second
        )
        now = continuity(output)
        broken = [
            key
            for key, (count, lock) in now.items()
            if key in last and (count != last[key][0] or lock < last[key][1] or lock == 0)
        ]
        history.append((applier.status, len(broken) / len(now), ranges(output) != ranges(messages)))
        last = now
    return history


def continuity(messages):
    found = {}
    for message in messages:
        if isinstance(message, rtcm3.Frame):
            if message.number == 1074:
                found |= {
                    (o.satellite, o.code): (0, o.lock_ms) for o in from_msm(msm.parse(message))
                }
        elif message.number == 18:
            content = rtcm2.parse(message)
            band = content.fields["frequency"]
            found |= {(i["satellite"], band): (i["continuity_losses"], 1) for i in content.items}
    return found


@pytest.mark.parametrize("format", ["rtcm2", "msm4"])
def test_every_jump_shows_as_a_loss_of_lock_and_a_routine_update_does_not(format):
    def extra(second, gps_ms):
        gradients = {3: IONOSPHERIC, 6: Gradient(4.02, 3.01), 9: Gradient(6, 3)}
        return data_set(gps_ms, gradients[second]) if second in gradients else []

    def rover(second):
        return None if second == 12 else Geodetic(60.1, 18.6) if second >= 15 else ROVER

    history = run(format, 103, extra, rover)
    assert [s for s, (_, broken, _) in enumerate(history) if broken == 1] == [3, 9, 12, 13, 15, 100]
    assert [s for s, (*_, altered) in enumerate(history) if not altered] == [
        0,
        1,
        2,
        12,
        100,
        101,
        102,
    ]
    assert history[0][0] == "not applied: no FKP"
    assert history[12][0] == "not applied: the rover's position is not known"
    assert history[-1][0] == "not applied: the FKP are stale"


@pytest.mark.parametrize(
    ("extra", "rover", "reason"),
    [
        (lambda _, ms: data_set(ms, wrong_issue=1), ROVER, "the FKP are for another issue of data"),
        (lambda _, ms: data_set(ms - 100_000), ROVER, "the FKP are stale"),
        (lambda _, ms: data_set(ms) + data_set(ms, health=7), ROVER, "no FKP"),
        (lambda _, ms: data_set(ms), Geodetic(0, 0), "the rover is more than 150 km from the base"),
    ],
)
def test_what_is_not_applied_and_why(extra, rover, reason):
    assert run("rtcm2", 1, extra, lambda _: rover) == [(f"not applied: {reason}", 0, False)]


@pytest.mark.parametrize("format", ["rtcm2", "msm4"])
def test_ephemerides_come_from_the_stream(format):
    history = run(format, 30, lambda _, gps_ms: data_set(gps_ms), files=False)
    assert history[0][0].endswith("no ephemeris")
    assert ";" not in history[-1][0]
    assert history[-1][2]


def test_a_satellite_that_two_data_sets_lack_is_dropped():
    tracked = observed(SimulatedBase("rtcm2", 1, position=BASE).messages(START_MS)[-1])[0]
    history = run("rtcm2", 3, lambda s, gps_ms: data_set(gps_ms, satellites=tracked[bool(s) :]))
    assert history[2][0].endswith(f"; {tracked[0]}: no FKP")


def test_type_14_tells_the_hour_where_there_are_no_pseudoranges():
    messages = SimulatedBase("rtcm2", position=BASE).messages(START_MS)
    phases = [m for m in messages if m.number != 19 and not is_ephemeris(m)]
    applier = FkpApplier(navigation())
    applier.apply([*data_set(START_MS), *phases], to_ecef(ROVER), 0)
    assert applier.status == "not applied: no ephemeris"
    fields = {"week": 0, "hour": START_MS % WEEK_MS // HOUR_MS, "leap_seconds": 18}
    time = rtcm2.build(rtcm2.Content(14, 0, phases[-1].z_count, 0, fields))
    applier = FkpApplier(navigation())
    applier.apply([time, *data_set(START_MS), *phases], to_ecef(ROVER), 0)
    assert applier.status.startswith("applied")


def test_the_hour_of_a_real_rtcm_2_stream_is_found_from_its_pseudoranges():
    # The same receiver recorded both versions at once, and only RTCM 3 has ephemerides.
    applier, first = FkpApplier(), None
    for epoch in read_epochs([capture("rtcm3/testglo-legacy.rtcm3")]):
        applier.learn(epoch.messages, 0)
        first = first or next((m.stamp for m in epoch.messages if m.number == 1004), None)
    for epoch in list(read_epochs([capture("rtcm2/testglo.rtcm2")]))[:15]:
        assert applier.apply(epoch.messages, None, 0) == list(epoch.messages)
    assert abs(applier._sky.week_ms - first.ms) < 20 * 60_000


def test_damaged_and_foreign_messages_pass():
    odd = [
        rtcm2.Message(59, 0, 0, 0, b"XYZ"),
        rtcm2.Message(17, 0, 0, 0, b"abc"),
        rtcm2.Message(18, 0, 0, 0, bytes(12)),
        rtcm3.Frame.build(b"\x43\x20" + bytes(8)),
        rtcm3.Frame.build(b"\x3f\xb0"),
    ]
    broken = replace(data_set(START_MS)[0], data=b"AdV\x28\xff\xff")
    assert FkpApplier().apply([*odd, broken], to_ecef(ROVER), 0) == odd


def test_fkp_takes_the_simulated_field_out_of_the_double_differences():
    for (_, kind), (before, after) in double_difference_errors(seconds=25).items():
        assert before > 0.1
        assert after < (0.003 if kind == "phase" else 0.03)  # what rounding to the fields leaves
