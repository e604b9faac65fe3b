import pytest

from caster.errors import DataError
from caster.rinex import PlainWriter, Reader
from tests.rinex.oracle import (
    awkward_file,
    compress,
    expand,
    labelled,
    rnxcmp,
    table,
    text_of,
    without_program,
)

COMPACT = """
    BME100HUN_R_20213550000_01D_30S_MO.crx GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz
    KMS300DNK_R_20221591000_01H_30S_MO.crx THTG00PYF_R_20160440000_60S_30S_MO.crx.gz
    KOSG0010.95D VLNS0010.22D aber0440.16d.Z bogi1210.09d.Z delf0010.21d eijs0010.21d
    with-clock.01d
""".split()  # noqa: SIM905
PLAIN = """
    rinex/GEOP092I.24o.gz rinex/aiub0000.00o rinex/cycle-slip.00o pairs/car-multi/base.obs.gz
    pairs/static-gps-30s/base.obs pairs/static-gps-30s/rover.obs
""".split()  # noqa: SIM905


def assert_equals_rnxcmp(plain):
    compact = rnxcmp("rnx2crx", plain)
    assert without_program(compress(plain)) == without_program(compact)
    assert expand(compact) == rnxcmp("crx2rnx", compact)


@pytest.mark.parametrize("name", COMPACT)
def test_real_compact_files(name):
    compact = text_of(f"crinex/{name}")
    plain = rnxcmp("crx2rnx", compact)
    assert expand(compact) == plain
    assert without_program(compress(plain)) == without_program(rnxcmp("rnx2crx", plain))


@pytest.mark.parametrize("name", PLAIN)
def test_real_plain_files(name):
    assert_equals_rnxcmp(text_of(name))


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
@pytest.mark.parametrize("seed", range(8))
def test_awkward_files(version, seed):
    assert_equals_rnxcmp(awkward_file(seed, version))


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_arcs_that_start_afresh(version):
    compact = rnxcmp("rnx2crx", awkward_file(1, version), "-e", "7")
    assert expand(compact) == rnxcmp("crx2rnx", compact)


def one_satellite(body):
    header = [
        labelled("3.0                 COMPACT RINEX FORMAT", "CRINEX VERS   / TYPE"),
        labelled("", "CRINEX PROG / DATE"),
        labelled("     3.04           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        labelled("G    1 L1C", "SYS / # / OBS TYPES"),
        labelled("", "END OF HEADER"),
        "> 2020 01 01 00 00  0.0000000  0  1      G01",
    ]
    return "\n".join([*header, *body, ""]).encode()


@pytest.mark.parametrize("order", range(10))
def test_arcs_of_any_order(order):
    values = [7 * n**6 - 5 * n + 1 for n in range(14)]
    levels = [values]
    for _ in range(order):
        levels.append([0] + [b - a for a, b in zip(levels[-1], levels[-1][1:], strict=False)])
    body = ["", f"{order}&{values[0]}"]
    for n in range(1, len(values)):
        body += ["& an escape line", f"{n:21d}", "", str(levels[min(n, order)][n])]
    cells = table(expand(one_satellite(body)))
    assert [round(1000 * value) for value, _ in cells.values()] == values


@pytest.mark.parametrize("clocks", [("", ""), ("3&5", "0")])
def test_an_epoch_that_repeats_its_time(clocks):
    compact = one_satellite([clocks[0], "3&1000 &&", "", clocks[1], "5"])
    assert expand(compact) == rnxcmp("crx2rnx", compact)
    assert expand(compact).count(b">") == 2


def test_plain_to_plain_keeps_leading_zeros():
    text = text_of("rinex/GEOP092I.24o.gz")
    reader = Reader([text])
    writer = PlainWriter(reader.header)
    written = writer.start() + b"".join(map(writer.write, reader))
    assert written.splitlines() == [line.rstrip() for line in text.splitlines()]


def test_a_flag_without_a_value_is_refused_in_version_1():
    text = text_of("pairs/static-gps-30s/base.obs").split(b"END OF HEADER\n")
    first, line, rest = text[1].split(b"\n", 2)
    body = b"\n".join([first, b" " * 14 + b"1" + line[15:], rest])
    with pytest.raises(DataError, match="flag without a value"):
        compress(text[0] + b"END OF HEADER\n" + body)
