import math
import subprocess
from datetime import datetime, timedelta
from itertools import islice, pairwise

import pyrtcm
import pytest

from caster.gnss.signals import METRES_PER_MS, SPEED_OF_LIGHT
from caster.rinex import PlainWriter, Reader
from caster.rinex.site import Site
from caster.rtcm3 import Framer
from caster.transform.rinex.to_rtcm import RtcmWriter
from tests.rinex.oracle import expand, labelled, table, text_of
from tests.support import convbin, program

WAVELENGTH = SPEED_OF_LIGHT / 1575.42e6
# Half a step of MSM7, and the last digit of RINEX.
TOLERANCE = {"C": 0.0011, "L": 0.0011, "D": 0.0011, "S": 0.0323}
START = datetime(2020, 1, 1, 12)


def convert(text, limit=None):
    reader = Reader([text])
    writer = RtcmWriter(reader.header)
    return b"".join(map(writer.write, islice(reader, limit))), writer.notes


def read_back(data, near, folder):
    return table(convbin(data, folder, near=f"{near:%Y/%m/%d %X}", options=["-v", "3.04"]))


def assert_same_observations(source, back):
    """Each phase may differ by whole cycles, but by the same number from slip to slip."""
    arcs = {}
    for key, (value, flag) in sorted(back.items()):
        _, satellite, name = key
        original, original_flag = source[key]
        difference = value - original
        if name[0] == "L":
            cycles, known = round(difference), arcs.get((satellite, name))
            difference -= cycles
            if known is not None and not original_flag & 2:
                assert flag & 1 == original_flag & 1, key
                assert flag & 1 or cycles == known, key
            assert flag & 2 == original_flag & 2, key
            arcs[satellite, name] = cycles
        assert abs(difference) < TOLERANCE[name[0]], key


@pytest.mark.parametrize(
    ("name", "epochs", "beyond_convbin"),
    [
        ("pairs/car-multi/rover.obs.gz", 90, ""),
        ("pairs/static-multi/base.obs.gz", 15, ""),
        ("crinex/GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz", 30, ""),
        ("crinex/BME100HUN_R_20213550000_01D_30S_MO.crx", 25, "C5X"),
    ],
)
def test_convbin_reads_back_the_same_values_and_slips(name, epochs, beyond_convbin, tmp_path):
    reader = Reader([text_of(name)])
    writer = PlainWriter(reader.header)
    text = writer.start() + b"".join(map(writer.write, islice(reader, epochs)))
    source = table(text)
    data, notes = convert(text)
    back = read_back(data, min(source)[0], tmp_path)
    assert_same_observations(source, back)
    missing = [key for key in source.keys() - back.keys() if key[2][0] in TOLERANCE]
    missing = [key for key in missing if key[1][0] + key[2][1:] != beyond_convbin]
    # One receiver gives Dopplers of 65 kHz.
    assert all(abs(source[key][0]) > 50_000 and key[2][0] == "D" for key in missing)
    assert len(missing) == notes.total()


@pytest.mark.parametrize("name", ["pairs/static-gps-30s/base.obs", "crinex/eijs0010.21d"])
def test_rinex_2_gets_the_signals_that_rtklib_reads(name, tmp_path):
    text = expand(text_of(name))
    (tmp_path / "in.obs").write_bytes(text)
    command = [program("convbin"), "-r", "rinex", "-v", "3.04", "-od", "-os", "-o", "three.obs"]
    subprocess.run([*command, "in.obs"], cwd=tmp_path, check=True, capture_output=True)
    source = table((tmp_path / "three.obs").read_bytes())
    back = read_back(convert(text)[0], min(source)[0], tmp_path)
    assert_same_observations(source, back)
    assert back.keys() == source.keys()


def test_station_messages_come_first_and_every_10_s():
    text = text_of("crinex/GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz")
    site = Site()
    site.read(Reader([text]).header.lines)
    frames = Framer().feed(convert(text, 21)[0])
    position, _, equipment = (pyrtcm.RTCMReader.parse(frame.data) for frame in frames[:3])
    antenna = position.DF025, position.DF026, position.DF027
    assert pytest.approx(site.delta[0]) == position.DF028
    assert math.hypot(*antenna) - math.hypot(*site.position) == pytest.approx(0.035, abs=2e-4)
    assert (equipment.identity, b"TRIMBLE NETR9" in frames[2].data) == ("1033", True)
    assert [frame.number for frame in frames].count(1006) == 3


def made_up(rows, *records, system="GPS"):
    """Two satellites with the same (code in m, phase in m, flag) at each second."""
    lines = [
        labelled("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        labelled("G    2 C1C L1C", "SYS / # / OBS TYPES"),
        labelled(f"{system:>51}", "TIME OF FIRST OBS"),
        *records,
        labelled("", "END OF HEADER"),
    ]
    for second, (code, phase, flag) in enumerate(rows):
        lines.append(f"> {START:%Y %m %d %H %M}{second:11.7f}  0  2")
        cycles = "" if phase is None else f"{phase / WAVELENGTH:.3f}"
        lines += [f"{name}{code:14.3f}  {cycles:>14}{flag}" for name in ("G01", "G02")]
    return "\n".join([*lines, ""]).encode()


def phases(rows, folder):
    back = read_back(convert(made_up(rows))[0], START, folder)
    cells = [cell for key, cell in back.items() if key[1:] == ("G01", "L1C")]
    steps = [round((b[0] - a[0]) * WAVELENGTH, 2) for a, b in pairwise(cells)]
    return steps, [flag for _, flag in cells[1:]]


def test_slips_are_kept_even_in_a_row_and_a_gap_adds_none(tmp_path):
    flags = [" ", " ", "1", "1", " ", " ", " ", "4"]
    rows = [(2e7, None if second == 5 else 50.0, flag) for second, flag in enumerate(flags)]
    assert phases(rows, tmp_path)[1] == [0, 1, 1, 0, 0, 0]


def test_a_phase_that_drifts_out_of_reach_gets_a_slip(tmp_path):
    rows = [(2e7, 2e7 + 500 * second, " ") for second in range(5)]
    steps, flags = phases(rows, tmp_path)
    assert flags == [0, 0, 1, 0]
    assert [step for step, flag in zip(steps, flags, strict=True) if not flag] == [500] * 3


def test_a_clock_jump_in_the_codes_alone_moves_the_phases_with_it(tmp_path):
    rows = [(2e7 + METRES_PER_MS * (second > 1), 2e7, " ") for second in range(4)]
    assert phases(rows, tmp_path) == ([0, round(METRES_PER_MS, 2), 0], [0, 0, 0])


@pytest.mark.parametrize(("system", "lead"), [("GLO", 18), ("BDT", 14), ("GAL", 0)])
def test_time_systems(system, lead, tmp_path):
    data, _ = convert(made_up([(2e7, 2e7, " ")], system=system))
    assert min(read_back(data, START, tmp_path))[0] == START + timedelta(seconds=lead)


def test_scale_factors(tmp_path):
    text = made_up([(2e8, 2e7, " ")], labelled("G   10   1 C1C", "SYS / SCALE FACTOR"))
    back = read_back(convert(text)[0], START, tmp_path)
    assert back[START, "G01", "C1C"][0] == 2e7
    assert back[START, "G01", "L1C"][0] == pytest.approx(2e7 / WAVELENGTH, abs=1e-3)


def test_a_phone_with_epochs_off_the_millisecond_and_bands_kilometres_apart(tmp_path):
    text = text_of("rinex/GEOP092I.24o.gz")[:30_000]
    data, notes = convert(text, 6)
    assert [count for what, count in notes.items() if "nearest millisecond" in what] == [5]
    first = datetime(2024, 4, 1, 8, 31, 16, 443_000)
    back = read_back(data, first, tmp_path)
    cells = table(text).items()
    source = {
        (t.replace(microsecond=443_000), *rest): v for (t, *rest), v in cells if t.second < 21
    }
    assert_same_observations(source, back)
    assert back.keys() == source.keys()
