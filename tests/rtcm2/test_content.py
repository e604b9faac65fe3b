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
    (3, 32): (96, 0, 0),
    (14,): (24, 0, 0),
    (17,): (480 - 3, 0, 0),
    (18, 19, 20, 21): (24, 0, 48),
    (22,): (24, 48, 0),
    (24,): (120, 24, 0),
}


def test_each_layout_has_the_size_that_the_standard_gives():
    def bits(*groups):
        return sum(part.width for group in groups for part in group)

    found = {n: (bits(f.head), bits(*f.optional), bits(f.item)) for n, f in FORMATS.items()}
    assert found == {number: total for numbers, total in TOTALS.items() for number in numbers}


@pytest.mark.parametrize("name", ["testglo", "beacon-type1-31"])
def test_real_messages_are_built_again(name):
    messages = [m for m in read(capture(f"rtcm2/{name}.rtcm2")) if m.number in FORMATS][:300]
    assert messages
    assert [rtcm2.build(rtcm2.parse(message)) for message in messages] == messages


@pytest.mark.parametrize("number", range(64))
def test_any_words_are_parsed_and_built_again_or_refused(number):
    chance, parsed = random.Random(number), 0
    for words in [*range(32)] * 3:
        try:
            content = rtcm2.parse(rtcm2.Message(number, 1, 2, 3, chance.randbytes(3 * words)))
        except DataError:
            continue
        parsed += 1
        assert number not in FORMATS or rtcm2.parse(rtcm2.build(content)) == content
    assert bool(parsed) == (number in rtcm2.TYPED)


def test_position_and_time_agree_with_gpsd():
    data = capture("rtcm2/beacon-type1-31.rtcm2") + write([rtcm2.Message(14, 1, 0, 0, b"abc")] * 3)
    ours = {(m.number, m.z_count): m for m in read(data)}
    theirs = {report["type"]: report for report in gpsdecode(data)}
    for number, names, scale in ((3, "xyz", 100), (14, ("week", "hour", "leapsecs"), 1)):
        report = theirs[number]
        fields = rtcm2.parse(ours[number, round(report["zcount"] / 0.6)]).fields
        assert [round(scale * report[name]) for name in names] == [*fields.values()]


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


def test_an_antenna_with_its_serial_number():
    antenna = rtcm2.parse(rtcm2.Message(23, 0, 0, 0, b"\x62AB\x07\x0212\xaa\xaa"))
    assert (antenna.texts, antenna.fields) == (["AB", "12"], {"setup": 7})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (rtcm2.Content(3, 0, 0, 0, {"x": 0, "y": 0}), "'z'"),
        (rtcm2.Content(3, 0, 0, 0, {"x": 1 << 31, "y": 0, "z": 0}), "x: "),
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
