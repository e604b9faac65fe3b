"""`encode`, `decode`, `inspect` and `analyze`, as a user runs them."""

import gzip
import json
import os
import pty
import subprocess
import sys

import pytest

from caster.air.packetfile import Record
from caster.rtcm3 import Framer
from tests.support import CASTER, RECORDED, capture, convbin, rinex_body, run_caster, shared_file

BD970 = "rtcm3/bd970-msm4.rtcm3"


def frames(data):
    return b"".join(frame.data for frame in Framer().feed(data))


def by_epoch(body):
    return [sorted(epoch.splitlines()) for epoch in body.split(">")]


def succeeds(*arguments, stdin=b""):
    result = run_caster(*arguments, stdin=stdin)
    assert result.returncode == 0, result.stderr.decode()
    return result


@pytest.fixture(scope="module")
def packet_file():
    return succeeds("encode", "-", "-", stdin=gzip.compress(capture(BD970))).stdout


def test_the_packet_file_decodes_to_the_same_frames(packet_file):
    lines = [json.loads(line) for line in packet_file.splitlines()]
    times = [line["t"] for line in lines]
    assert (times, len(set(times))) == (sorted(times), 153)
    assert {line["address"] for line in lines} == {256}
    assert succeeds("decode", "-", "-", stdin=packet_file).stdout == frames(capture(BD970))


@pytest.mark.parametrize("method", ["stripped", "rm", "ir", "ar", "iar", "iar2"])
def test_rtklib_reads_the_same_from_every_method_through_darc(method, tmp_path):
    data = original = capture("rtcm2/testglo.rtcm2")
    for step in (
        ["encode", "--method", method],
        ["darc", "frame"],
        ["darc", "deframe"],
        ["decode"],
    ):
        data = succeeds(*step, "-", "-", stdin=data).stdout
    before, after = (
        rinex_body(convbin(stream, tmp_path, near=RECORDED["testglo"], version=2))
        for stream in (original, data)
    )
    assert before.count(">") >= 185
    if method in ("stripped", "iar2"):
        assert after == before
    # The thesis's tables send an epoch's GPS satellites last, so there the order differs.
    assert by_epoch(after) == by_epoch(before)


def test_damage_is_counted_and_skipped(packet_file):
    lines = packet_file.splitlines(keepends=True)
    lines[50] = b"{ torn\n"
    lines[80] = lines[80][:-9] + b'000000"}\n'
    result = succeeds("decode", "-", "-", stdin=b"".join(lines))
    assert b"line 51" in result.stderr
    assert b"1 damaged" in result.stderr
    assert len(result.stdout) > 0.9 * len(frames(capture(BD970)))


def test_one_station_of_several(packet_file):
    both = (
        Record(0, 511, b"directory").line()
        + packet_file
        + packet_file.replace(b": 256,", b": 300,")
    )
    first = succeeds("decode", "-", "-", stdin=both)
    assert b"use --address for 300" in first.stderr
    assert first.stdout == succeeds("decode", "-", "-", "--address", 300, stdin=both).stdout
    absent = run_caster("decode", "-", "-", "--address", 7, stdin=both)
    assert (absent.returncode, b"256, 300" in absent.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "stdin", "code", "cause"),
    [
        (["encode", "-"], b"", 1, "no RTCM"),
        (["encode", "-"], b"$GPGGA,hello\r\n" * 99, 1, "no RTCM"),
        (["encode", "no-such-file"], b"", 1, "no-such-file"),
        (["encode", "--method", "zip", "-"], b"", 2, "iar2"),
        (["encode", "--ids-interval", "nan", "-"], b"", 2, "IDS interval"),
        (["decode", "-"], b"\xd3\x00\x00\x47\xea\x4b", 1, "not a packet file"),
        (["decode", "-"], Record(0, 256, b"\xf0future").line(), 1, "newer version"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_failure_names_its_cause_and_leaves_the_output_alone(
    arguments, stdin, code, cause, tmp_path
):
    target = tmp_path / "out"
    target.write_text("precious")
    result = run_caster(*arguments, target, stdin=stdin, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (code, b"")
    assert cause in result.stderr.decode()
    assert b"Traceback" not in result.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "precious")]


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*CASTER, "encode", shared_file(f"data/{BD970}"), tmp_path / "out"]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        shown = b""
        while b"became" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert (process.returncode, "━" in shown.decode()) == (0, True)


def test_inspect():
    path = shared_file("data/rtcm3/testglo-legacy.rtcm3")
    report = json.loads(succeeds("inspect", path, "--json").stdout)
    assert report["messages"] == {"1004": 186, "1005": 19, "1012": 186, "1019": 19, "1020": 19}
    assert (report["skipped_bytes"], report["epochs"], report["bit_rate"]) == (58, 186, 2489)
    assert "GLONASS legacy observations" in succeeds("inspect", path).stdout.decode()


def test_inspect_takes_rinex_and_ssr():
    rinex = succeeds("inspect", shared_file("data/crinex/delf0010.21d"), "--json")
    assert json.loads(rinex.stdout)["epochs"] == 105
    ssr = succeeds("inspect", shared_file("data/ssr/igs-4076.rtcm3"), "--json")
    assert json.loads(ssr.stdout)["ssr"]


def test_analyze_agrees_with_encode(packet_file, tmp_path):
    path, picture = shared_file(f"data/{BD970}"), tmp_path / "plot.png"
    result = succeeds("analyze", path, "--json", "--rate", 1200, "--plot", picture, "--burst", 3)
    report = json.loads(result.stdout)
    plain, _, lossless, lean, iar3 = report["stations"][0]["rows"]
    size = sum(len(json.loads(line)["data"]) // 2 for line in packet_file.splitlines())
    assert plain["bit_rate"] == pytest.approx(3686, abs=1)
    assert lossless["bit_rate"] == pytest.approx(8 * size / 153, rel=0.01)
    assert iar3["bit_rate"] < lean["bit_rate"] < lossless["bit_rate"]
    assert iar3["join_s"] <= 10
    assert lossless["join_s"] <= 10
    assert 0.7 < lossless["availability"]["observations"] < 0.9
    radio = [plan for plan in report["together"] if plan["channel"] == "1200 bit/s"]
    assert not radio[0]["fits"]
    assert {"lean", "iar3"} <= {plan["profile"] for plan in radio if plan["fits"]}
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_analyze_listens_to_a_configs_stations(tmp_path):
    config = tmp_path / "head-end.toml"
    source = f"file://{shared_file(f'data/{BD970}')}?speed=50"
    config.write_text(
        f'[darc]\noutputs = ["file://out.darc"]\n[[stations]]\nname = "ROOF"\nsource = "{source}"\n'
    )
    text = succeeds("analyze", config, "--duration", 1).stdout.decode()
    assert text.startswith("ROOF")
    assert "configured" in text


@pytest.mark.parametrize(
    ("method", "max_packet", "ways"),
    [
        ("iar3", 36, {"configured", "iar3", "fitted"}),
        ("iar2", 63, {"configured", "lossless", "lean", "iar3", "fitted"}),
    ],
)
def test_analyze_plans_a_radio_with_frames_too_small_for_air_format_1(
    method, max_packet, ways, tmp_path
):
    config = tmp_path / "head-end.toml"
    source = f"file://{shared_file(f'data/{BD970}')}?speed=50"
    config.write_text(
        "air_format = 2\n"
        f'[radio]\noutputs = ["file://out"]\nrate = 9600\nmax_packet = {max_packet}\n'
        f'[[stations]]\nname = "ROOF"\nsource = "{source}"\nmethod = "{method}"\n'
    )
    plans = json.loads(succeeds("analyze", config, "--duration", 1, "--json").stdout)["together"]
    assert {plan["profile"] for plan in plans if plan["channel"] == "9600 bit/s"} == ways


def test_analyze_counts_what_a_configs_key_costs(tmp_path):
    config = tmp_path / "head-end.toml"
    succeeds("keygen", tmp_path / "key")
    source, loads = f"file://{shared_file(f'data/{BD970}')}?speed=1000", []
    for air in ("", 'air.key_file = "key"\n'):
        config.write_text(
            f'air_format = 2\n{air}[radio]\noutputs = ["file://out"]\nrate = 9600\n'
            f'[[stations]]\nname = "ROOF"\nsource = "{source}"\nmethod = "iar3"\n'
        )
        report = json.loads(succeeds("analyze", config, "--duration", 1, "--json").stdout)
        (plan,) = (
            plan
            for plan in report["together"]
            if (plan["channel"], plan["profile"]) == ("9600 bit/s", "configured")
        )
        loads.append(plan["load"] * 9600 / 8)
    assert 3 < loads[1] - loads[0] < 12  # bytes a second: 3 for each packet, and longer beacons


@pytest.mark.parametrize(
    "wrong", [["--loss", 5], ["--burst", 30], ["--rate", 0], ["--plot", "x.bmp"]]
)
def test_analyze_refuses_wrong_options_before_any_work(wrong):
    assert run_caster("analyze", "no-such-file", *wrong).returncode == 2


def test_help_loads_none_of_the_heavy_parts():
    script = "import sys; from caster.cli.main import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    heavy = {"aiohttp", "asyncio", "numpy", "pydantic", "rich", "caster.codec.encoder"}
    assert not heavy & set(loaded.stdout.decode().split())
