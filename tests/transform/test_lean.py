from collections import Counter, defaultdict
from dataclasses import replace
from itertools import islice, pairwise

import pytest

from caster.gnss.observation import Observation
from caster.gnss.system import Satellite, System
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import legacy, msm, numbers
from caster.rtcm3.observations import from_msm, to_msm
from caster.stream import Epoch, MessageWriter, read_epochs
from caster.transform.preparation import PreparationSettings, Preparer
from tests.support import RECORDED, capture, convbin, rinex_body

G01 = Satellite(System.GPS, 1)
RANGE = 21_000_000.0


def lean(epochs, **settings):
    preparer = Preparer(PreparationSettings("lean", **settings))
    return [prepared for epoch in epochs if (prepared := preparer.apply(epoch))]


def first_epochs(name, count=40):
    return list(islice(read_epochs([capture(name)]), count))


def observations(epoch):
    frames = [m for m in epoch.messages if m.number in numbers.MSM]
    return {(o.satellite, o.code): o for frame in frames for o in from_msm(msm.parse(frame))}


def made_epoch(second, codes, satellite=G01, **values):
    values = {"lock_ms": 10**6, "pseudorange": RANGE, "phase_range": RANGE} | values
    found = [Observation(satellite, code, **values) for code in codes.split()]
    return Epoch(tuple(to_msm(found, 2400 * WEEK_MS + 1000 * second, 0, 7)), second)


def codes_of(epoch):
    return " ".join(sorted(code for _, code in observations(epoch)))


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"rtcm3/{name}.rtcm3"
            for name in ("bd970-msm4", "fw206-msm5", "gmsd-msm7", "oem729-msm7")
        ),
        "rtcm3/polarx5-msm7.rtcm3",
        "rtcm3/ublox-msm7-mixed.rtcm3",
        "pairs/rome-rtcm/base.rtcm3",
    ],
)
def test_every_satellite_stays_with_two_bands_within_the_bounds(name):
    source = first_epochs(name)
    before = {epoch.time: observations(epoch) for epoch in source}
    for epoch in lean(source):
        exact, bands = before[epoch.time], defaultdict(list)
        for key, rounded in observations(epoch).items():
            bands[rounded.satellite].append(rounded.code[0])
            for field, bound in (("pseudorange", 0.15), ("phase_range", 6e-4), ("strength", 1.5)):
                assert getattr(rounded, field) == pytest.approx(
                    getattr(exact[key], field), abs=bound
                )
            assert (rounded.half_cycle, rounded.channel) == (
                exact[key].half_cycle,
                exact[key].channel,
            )
            assert rounded.lock_ms <= exact[key].lock_ms
            assert rounded.range_rate is None
        assert all(len(found) == len(set(found)) <= 2 for found in bands.values())
        wanted = {s for (s, _), o in exact.items() if o.pseudorange and s.system is not System.SBAS}
        assert bands.keys() >= wanted
        assert [m.more for m in epoch.messages if m.more is not None][-1] is False


def rinex_values(text):
    """By epoch, satellite and observation type: the value, and whether a slip is flagged."""
    types, system = defaultdict(list), None
    for line in text.splitlines():
        if line[60:].startswith("SYS / # / OBS TYPES"):
            system = line[0].strip() or system
            types[system] += line[7:60].split()
    values = {}
    for line in rinex_body(text).splitlines():
        if line.startswith(">"):
            time = line[:29]
            continue
        for index, kind in enumerate(types[line[0]]):
            field = line[3 + 16 * index : 19 + 16 * index].ljust(16)
            if field[:14].strip():
                values[time, line[:3], kind] = float(field[:14]), field[14] in "13"
    return values


@pytest.mark.parametrize(
    ("name", "version", "near"),
    [
        ("rtcm3/netr9-msm4.rtcm3", 3, "2018/05/01 00:00:00"),
        ("rtcm3/ublox-msm7-mixed.rtcm3", 3, "2022/01/01 00:00:00"),
        ("rtcm3/testglo-legacy.rtcm3", 3, RECORDED["testglo"]),
        ("rtcm2/testglo.rtcm2", 2, RECORDED["testglo"]),
    ],
)
def test_rtklib_reads_the_same_within_the_bounds(name, version, near, tmp_path):
    source = first_epochs(name, 100)
    exact, rounded = (
        rinex_values(convbin(data, tmp_path, near=near, version=version))
        for epochs in (source, lean(source))
        for data in [MessageWriter().write(m for epoch in epochs for m in epoch.messages)]
    )
    bounds = {"C": 0.151, "L": 0.0006 / 0.186 + 0.001, "S": 1.501}
    shared = rounded.keys() & exact.keys()
    assert len(shared) > 0.9 * len(rounded) > 2000
    for key in shared:
        assert rounded[key][0] == pytest.approx(exact[key][0], abs=bounds[key[2][0]]), key
        assert rounded[key][1] >= exact[key][1], key
    # The NetR9 sends MSM4: its GLONASS channels are in ephemerides, which lean drops.
    assert any(satellite[0] == "R" and kind[0] == "L" for _, satellite, kind in rounded)


@pytest.mark.parametrize(
    ("satellite", "bands", "offered", "kept"),
    [
        ("G", "l1l2", "1C 1W 2W 2L 5Q", "1C 2W"),
        ("G", "l1l2", "1C 2L 5Q", "1C 2L"),
        ("G", "l1l2", "1C 1L 5Q", "1C 5Q"),
        ("G", "l1l2", "1C 1W", "1C"),
        ("G", "l1l2", "2W 5Q", "2W 5Q"),
        ("G", "l1l2c", "1C 2W 2L 5Q", "1C 2L"),
        ("G", "l1l5", "1C 2W 2L 5Q", "1C 5Q"),
        ("R", "l1l5", "1C 1P 2C 2P", "1C 2C"),
        ("E", "l1l2", "1C 5Q 6C 7Q 8Q", "1C 7Q"),
        ("E", "l1l2", "1X 8X", "1X 8X"),
        ("E", "l1l5", "1C 5Q 7Q", "1C 5Q"),
        ("C", "l1l2", "2I 6I 7I", "2I 7I"),
        ("C", "l1l2", "1P 2I 5P 6I 7D", "2I 6I"),
        ("I", "l1l2", "5A", "5A"),
    ],
)
def test_the_choice_of_bands(satellite, bands, offered, kept):
    (epoch,) = lean([made_epoch(0, offered, Satellite(System(satellite), 1))], bands=bands)
    assert codes_of(epoch) == kept


def test_a_flickering_signal_does_not_make_the_choice_flap():
    offered = ["1C 2L 2W", "1C 2L"] * 5 + ["1C 2L"] * 15
    chosen = [codes_of(b) for b in lean(made_epoch(n, codes) for n, codes in enumerate(offered))]
    assert chosen == ["1C 2W", "1C"] * 5 + ["1C"] * 8 + ["1C 2L"] * 7


def test_coarser_lock_times_hide_no_slip():
    locks = [900, *range(600, 20_000, 1000)]  # the first two fall into one step of MSM4's indicator
    epochs = lean(made_epoch(n, "1C", lock_ms=ms) for n, ms in enumerate(locks))
    first, *after = (observations(epoch)[G01, "1C"].lock_ms for epoch in epochs)
    assert max(after[:15]) < first < after[15] and after == sorted(after)


def test_a_slip_while_a_signal_was_not_sent_shows_when_it_returns():
    source = [made_epoch(0, "1C 2L", lock_ms=2000), made_epoch(1, "1C 2W 2L", lock_ms=50)]
    source += [made_epoch(n, "1C 2L", lock_ms=1000 * n) for n in range(2, 13)]
    locks = [o.lock_ms for b in lean(source) if (o := observations(b).get((G01, "2L")))]
    assert locks[1] < locks[0]


def test_values_at_the_edge_of_their_fields_stay_valid():
    (frame,) = made_epoch(0, "1C").messages
    parsed = msm.parse(frame)
    for edge in (1, -1):
        columns = parsed.columns | {"code": [edge * (2**19 - 1)], "phase": [edge * (2**23 - 1)]}
        source = Epoch((msm.build(replace(parsed, columns=columns)),), 0)
        exact, rounded = (observations(b)[G01, "1C"] for b in (source, *lean([source])))
        assert rounded.pseudorange == pytest.approx(exact.pseudorange, abs=0.15)
        assert rounded.phase_range == pytest.approx(exact.phase_range, abs=6e-4)


def test_a_legacy_l1_code_that_is_marked_invalid_stays_so():
    row = dict.fromkeys((field.name for field in legacy.SATELLITE_FIELDS[1004]), 0)
    row |= {"satellite": 5, "l1_code": legacy.INVALID_L1_CODE, "l2_code": 141, "l2_phase": 301}
    frame = legacy.build(legacy.Legacy(1004, 0, 1000, 0, 0, [row]))
    (epoch,) = lean([Epoch((frame,), 0.0)])
    assert legacy.parse(epoch.messages[0]).satellites == [row | {"l2_code": 140, "l2_phase": 300}]


def test_only_what_rtk_needs_is_left():
    epochs = lean(read_epochs([capture("odd/polarx5-alltypes-msm6.rtcm3")]))
    kept = {m.number for epoch in epochs for m in epoch.messages}
    assert {1005, 1033, 1230, 1074, 1085, 1094, 1124} <= kept
    assert not kept & {1013, 1104, *numbers.EPHEMERIDES}


def test_legacy_observations_go_where_msm_has_their_system():
    epochs = lean(read_epochs([capture("odd/mixed-msm-legacy.rtcm3")]))
    counts = Counter(m.number for epoch in epochs for m in epoch.messages)
    assert (counts[1074], counts[1085]) == (33, 34)  # the first 1077 is empty
    assert counts[1004] + counts[1012] == 0


def test_station_messages_go_no_more_often_than_a_new_rover_needs():
    epochs = lean(read_epochs([capture("rtcm3/ublox-msm7-mixed.rtcm3")]))
    for number, period in ((1005, 10), (1230, 30)):
        times = [b.time for b in epochs if any(m.number == number for m in b.messages)]
        assert {round(later - earlier) for earlier, later in pairwise(times)} == {period}


@pytest.mark.parametrize(("bands", "second"), [("l1l2c", {"2L"}), ("l1l2", {"2W"})])
def test_gps_has_one_code_on_l2(bands, second):
    for epoch in lean(first_epochs("rtcm3/polarx5-msm7.rtcm3", 5), bands=bands):
        gps = [code for satellite, code in observations(epoch) if satellite.system is System.GPS]
        assert {code for code in gps if code[0] == "2"} == second


def test_a_base_that_gives_each_satellite_one_code_of_l2_keeps_both_unless_l2c_is_asked_for():
    for bands, wanted in (("l1l2", {"2W": 2, "2X": 8}), ("l1l2c", {"2X": 8})):
        epoch = lean(first_epochs("rtcm3/bd970-msm4.rtcm3", 8), bands=bands)[-1]
        gps = [code for satellite, code in observations(epoch) if satellite.system is System.GPS]
        assert Counter(code for code in gps if code[0] == "2") == wanted
