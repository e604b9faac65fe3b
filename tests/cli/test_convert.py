import gzip
from collections import Counter

import pytest

from caster.stream import read_epochs
from tests.rinex.oracle import rnxcmp, table, text_of, without_program
from tests.support import capture, run_caster, shared_file


def numbers(data):
    return Counter(message.number for epoch in read_epochs([data]) for message in epoch.messages)


def test_the_name_picks_the_format_and_the_version_stays(tmp_path):
    source = shared_file("data/crinex/aber0440.16d.Z")
    plain = rnxcmp("crx2rnx", text_of("crinex/aber0440.16d.Z"))
    assert run_caster("convert", source, tmp_path / "A.RNX").returncode == 0
    assert (tmp_path / "A.RNX").read_bytes() == plain
    assert run_caster("convert", "-", tmp_path / "A.16D.GZ", stdin=plain).returncode == 0
    compact = gzip.decompress((tmp_path / "A.16D.GZ").read_bytes())
    assert without_program(compact) == without_program(rnxcmp("rnx2crx", plain))


def test_rtcm_from_a_pipe_to_compact_rinex_and_back(tmp_path):
    data = gzip.compress(capture("odd/piksi-msm5-5hz.rtcm3"))
    first = run_caster("convert", "-", tmp_path / "a.crx", "--date", "2018-06-06", stdin=data)
    assert first.returncode == 0
    assert (
        len({key[0] for key in table(rnxcmp("crx2rnx", (tmp_path / "a.crx").read_bytes()))}) == 38
    )
    assert run_caster("convert", tmp_path / "a.crx", tmp_path / "a.rtcm3").returncode == 0
    counts = numbers((tmp_path / "a.rtcm3").read_bytes())
    assert (counts[1077], counts[1006], counts[1033]) == (38, 1, 1)


def test_rtcm_2_to_msm7(tmp_path):
    data = capture("rtcm2/testglo.rtcm2")[:12_000]
    result = run_caster("convert", "-", tmp_path / "a.rtcm3", "--date", "2009-12-18T23", stdin=data)
    assert b"GLONASS phases left out" in result.stderr
    assert numbers((tmp_path / "a.rtcm3").read_bytes()).keys() >= {1006, 1077, 1087}


def test_damage_fails_with_its_line_unless_it_is_to_be_salvaged(tmp_path):
    cut, target = text_of("crinex/VLNS0010.22D")[:-9], tmp_path / "a.rnx"
    target.write_bytes(b"old")
    result = run_caster("convert", "-", target, stdin=cut)
    line = f"line {len(cut.splitlines())}:".encode()
    assert (result.returncode, target.read_bytes()) == (1, b"old")
    assert line in result.stderr and b"--salvage" in result.stderr
    result = run_caster("convert", "-", target, "--salvage", stdin=cut)
    assert (result.returncode, target.read_bytes().count(b"\n>")) == (0, 2)
    assert line in result.stderr


def test_ssr_is_translated_message_for_message():
    data = capture("ssr/has-idd-ssr.rtcm3")[:30_000]
    before, after = (
        numbers(data),
        numbers(run_caster("convert", "-", "-", "--ssr", "igs", stdin=data).stdout),
    )
    assert after.keys() == {1019, 1046, 4076}
    assert after.total() == before.total()


@pytest.mark.parametrize(
    ("source", "arguments", "code", "cause"),
    [
        ("odd/piksi-msm5-5hz.rtcm3", ["a.rnx"], 2, b"--date YYYY-MM-DD"),
        ("odd/piksi-msm5-5hz.rtcm3", ["a.rnx", "--date", "01/02/2024"], 2, b"YYYY-MM-DD"),
        ("odd/piksi-msm5-5hz.rtcm3", ["a.txt"], 2, b".crx"),
        ("ssr/igs-4076.rtcm3", ["a.rnx"], 1, b"no observations"),
        ("pairs/rome-rtcm/nav.rnx", ["a.crx"], 1, b"navigation data"),
    ],
)
def test_errors_name_their_cause_and_leave_nothing(source, arguments, code, cause, tmp_path):
    result = run_caster("convert", shared_file(f"data/{source}"), *arguments, cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (code, [])
    assert cause in result.stderr and b"Traceback" not in result.stderr
