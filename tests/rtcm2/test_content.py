import random

import pytest

from caster import rtcm2
from caster.errors import DataError, UsageError
from caster.rtcm2 import fkp
from caster.rtcm2.fkp import Fkp, Gradient, Parameters
from caster.rtcm2.layouts import FORMATS
from tests.rtcm2.test_framer import gpsdecode, read, write
from tests.support import RECORDED, capture, convbin, rinex_body

# The totals that the standard prints under its tables: the head, the options, and each item.
TOTALS = {
    (1, 2, 9, 31, 34): (0, 0, 40),
    (3, 32): (96, 0, 0),
    (4,): (48, 48, 0),
    (5, 33): (0, 0, 24),
    (6,): (0, 0, 0),
    (7, 8, 35): (0, 0, 72),
    (13, 37): (48, 0, 0),
    (14,): (24, 0, 0),
    (15,): (0, 0, 36),
    (17,): (480 - 3, 0, 0),
    (18, 19, 20, 21): (24, 0, 48),
    (22,): (24, 48, 0),
    (24,): (120, 24, 0),
    (27,): (0, 0, 144),
}


def test_each_layout_has_the_size_that_the_standard_gives():
    def bits(*groups):
        return sum(part.width for group in groups for part in group)

    found = {n: (bits(f.head), bits(*f.optional), bits(f.item)) for n, f in FORMATS.items()}
    assert found == {number: total for numbers, total in TOTALS.items() for number in numbers}


@pytest.mark.parametrize("name", ["testglo", "beacon-type1-31", "dgpsip-type9"])
def test_real_messages_are_built_again(name):
    for message in read(capture(f"rtcm2/{name}.rtcm2"))[:300]:
        content = rtcm2.parse(message)
        rebuilt = rtcm2.build(content)
        # This beacon fills type 31 with a pattern of its own.
        assert rebuilt == message or (message.number == 31 and rtcm2.parse(rebuilt) == content)


@pytest.mark.parametrize("number", range(64))
def test_any_words_are_parsed_and_built_again_or_refused(number):
    chance, parsed = random.Random(number), 0
    for words in [*range(32)] * 3:
        try:
            content = rtcm2.parse(rtcm2.Message(number, 1, 2, 3, chance.randbytes(3 * words)))
        except DataError:
            continue
        parsed += 1
        assert rtcm2.parse(rtcm2.build(content)) == content
    assert bool(parsed) == (number in rtcm2.TYPED)


@pytest.mark.parametrize("name", ["beacon-type1-31", "dgpsip-type9"])
def test_fields_of_real_messages_agree_with_gpsd(name):
    data = capture(f"rtcm2/{name}.rtcm2")
    ours = {(m.number, m.z_count, m.words): rtcm2.parse(m) for m in read(data)}
    reports = gpsdecode(data)
    assert reports
    for report in reports:
        content = ours[report["type"], round(report["zcount"] / 0.6), report["length"]]
        for theirs, item in zip(report.get("satellites", ()), content.items, strict=True):
            scale = 16 if item["coarse"] else 1
            assert theirs["ident"] % 32 == item["satellite"]
            assert theirs["udre"] == item["udre"]
            assert theirs.get("iod") == item.get("iod")
            assert theirs["prc"] == pytest.approx(0.02 * scale * item["correction"])
            assert theirs["rrc"] == pytest.approx(0.002 * scale * item["rate"])
        if report["type"] == 3:
            assert [round(100 * report[axis]) for axis in "xyz"] == list(content.fields.values())
        if report["type"] == 14:
            assert [report[k] for k in ("week", "hour", "leapsecs")] == [*content.fields.values()]
        if report["type"] == 16:
            assert [report["message"]] == content.texts


def test_observations_agree_with_rtklib(tmp_path):
    data = capture("rtcm2/testglo.rtcm2")[:20_000]
    first = rinex_body(convbin(data, tmp_path, near=RECORDED["testglo"], version=2)).split(">")[1]
    theirs = {line[:3]: line for line in first.splitlines()[1:]}
    phases, ranges = (
        next(rtcm2.parse(m) for m in read(data) if m.number == number) for number in (18, 19)
    )
    assert len(phases.items) == 9
    for phase, code in zip(phases.items, ranges.items, strict=True):
        line = theirs[f"G{phase['satellite']:02d}"]
        assert float(line[3:17]) == pytest.approx(0.02 * code["pseudorange"], abs=1e-3)
        # RTKLIB puts back the whole rollovers of 2^23 cycles.
        apart = (float(line[19:33]) + phase["phase"] / 256 + 1) % 2**23
        assert apart == pytest.approx(1, abs=1e-3)


def test_gpsd_reads_the_types_that_no_capture_has():
    health = {"satellite": 7, "iod_link": 1, "data_health": 5, "cn0": 20, "health_enable": 1}
    health |= {"new_navigation_data": 0, "loss_warning": 1, "time_to_unhealthy": 3}
    beacon = {
        "latitude": 16384,
        "longitude": -8192,
        "range": 300,
        "frequency": 1000,
        "health": 1,
        "station": 77,
    }
    beacon |= {"bit_rate": 2, "fsk": 0, "synchronous": 1, "fec": 0}
    contents = [
        rtcm2.Content(5, 1, 1, items=[health]),
        rtcm2.Content(7, 1, 2, items=[beacon]),
    ]
    lead_in = [rtcm2.Message(14, 1, 0, 0, b"abc")] * 2
    reports = {
        r["type"]: r for r in gpsdecode(write([*lead_in, *map(rtcm2.build, contents), *lead_in]))
    }
    (satellite,), (station,) = reports[5]["satellites"], reports[7]["satellites"]
    assert (satellite["ident"], satellite["health"], satellite["snr"]) == (7, 5, 44)
    assert (satellite["health_en"], satellite["new_data"], satellite["tou"]) == (True, False, 15)
    assert (station["lat"], station["lon"]) == pytest.approx((45, -45), abs=0.01)
    assert (station["range"], station["frequency"], station["station_id"]) == (300, 290.0, 77)


def test_texts():
    assert rtcm2.build(rtcm2.Content(16, 0, 0, texts=["QUICK"])).data == b"QUICK\0"
    storm = rtcm2.build(rtcm2.Content(36, 0, 0, texts=["ШТОРМ"]))
    assert list(storm.data) == [152, 146, 142, 144, 140, 0]
    assert rtcm2.parse(storm).texts == ["ШТОРМ"]
    fields = {"reference_point_follows": 1, "setup": 7}
    antenna = rtcm2.build(rtcm2.Content(23, 0, 0, 0, fields, texts=["AB", "12"]))
    assert antenna.data == b"\x62AB\x07\x0212\xaa\xaa"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (rtcm2.Content(3, 0, 0, 0, {"x": 0, "y": 0}), "'z'"),
        (rtcm2.Content(3, 0, 0, 0, {"x": 1 << 31, "y": 0, "z": 0}), "x: "),
        (rtcm2.Content(16, 0, 0), "texts"),
        (rtcm2.Content(16, 0, 0, texts=["x" * 94]), "31 words"),
        (rtcm2.Content(16, 0, 0, texts=["€"]), "8 bits"),
        (rtcm2.Content(25, 0, 0), "no layout"),
    ],
)
def test_building_names_what_is_wrong(content, cause):
    with pytest.raises(UsageError, match=cause):
        rtcm2.build(content)


def test_fkp_is_laid_out_as_its_table_1():
    parameters = Parameters.from_ppm(0x5A, Gradient(1.0, -0.01), Gradient(-12.0, 0.04))
    (message,) = fkp.build(Fkp(9, 100, 0, 3, {2: parameters}))
    bits = "00101 0 11" + "0" * 30 + "10 01011010 0000 0 1 0001100100 11011010100 1111111111"
    bits += "00000000001"
    assert message.data == b"AdV" + int(bits.replace(" ", ""), 2).to_bytes(12)
    assert fkp.parse(message).satellites[2].ionospheric == pytest.approx((-12.0, 0.04))


def test_fkp_for_more_than_twelve_satellites_takes_two_messages():
    satellites = {prn: Parameters(prn, 1, 0, -512, 1023, 511, -1024) for prn in range(18, 33)}
    first, second = map(fkp.parse, fkp.build(Fkp(9, 100, 0, 1, satellites)))
    assert (len(first.satellites), second.z_count, second.data_set) == (12, 100, 1)
    assert {**first.satellites, **second.satellites} == satellites


def test_fkp_refuses_what_it_cannot_hold_and_what_is_not_its_own():
    with pytest.raises(UsageError, match="too steep"):
        Parameters.from_ppm(0, Gradient(20.6, 0), Gradient(0, 0))
    for data in (b"", b"AdV", b"AdV\x30\0\0", b"XYZ\x28\0\0"):
        assert not fkp.is_fkp(rtcm2.Message(59, 0, 0, 0, data))
    with pytest.raises(DataError, match="do not hold"):
        fkp.parse(rtcm2.Message(59, 0, 0, 0, b"AdV\x28\0\0\0\x01\0"))
