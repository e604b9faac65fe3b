"""What a user builds and runs: `make firmware`, darc-decode, the tutorial and the ESP32 example."""

import os
import random
import re
import shutil
import subprocess

import pytest

from caster import Receiver
from tests.air.sites import KEY, OTHER_KEY
from tests.firmware.air import base_at, broadcast, damaged
from tests.firmware.programs import FIRMWARE, STRICT, require, run
from tests.support import ROOT, program

VECTORS = FIRMWARE / "vectors"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """With what `make firmware` builds where there is no Python and no Mbed TLS."""
    folder = tmp_path_factory.mktemp("clone")
    shutil.copy(ROOT / "Makefile", folder)
    shutil.copytree(FIRMWARE, folder / "firmware", ignore=shutil.ignore_patterns("build"))
    (folder / "mbedtls").mkdir()
    (folder / "mbedtls/aes.h").write_text("#error not installed\n")
    program("cc")
    settings = f"CPPFLAGS=-I{folder} -Werror", "PYTHON=false"
    assert "Mbed TLS is left out" in run(program("make"), "firmware", *settings, cwd=folder)
    (folder / "key").write_text(KEY + "\n")
    (folder / "other").write_text(OTHER_KEY + "\n")
    return folder


@pytest.fixture(scope="module")
def decode(clone):
    shutil.copy(clone / "firmware/build/darc-decode", clone)

    def decode(data, *arguments, path=clone / "darc-decode"):
        done = subprocess.run([path, *arguments], input=data, capture_output=True, cwd=clone)
        return done.returncode, done.stdout, done.stderr.decode()

    return decode


@pytest.fixture(scope="module")
def two():
    return {"WEST": base_at(8, 25), "EAST": base_at(9, 25)}


def joined(script):
    return b"".join(data for _, data in script)


def in_python(data, station, link="radio", **options):
    receiver = Receiver(link, **options)
    rtcm = receiver.feed(data, 0).get(station, b"") + receiver.flush().get(station, b"")
    assert rtcm
    return rtcm


@pytest.mark.parametrize("link", ["radio", "darc"])
def test_a_file_gives_what_python_gives(decode, two, link):
    data = joined(damaged(broadcast(two, link, key=KEY)[8:], 1))
    options = ["--darc"] * (link == "darc") + ["--key", "other", "--key=key", "--network", "NORTH"]
    for name, choice in (("WEST", "--station=WEST"), ("EAST", "--station=EAST")):
        code, rtcm, said = decode(data, *options, choice)
        assert (code, rtcm) == (0, in_python(data, name, link, keys=[KEY]))
        assert "epochs given" in said


def test_a_position_picks_the_nearest(decode, two):
    data = joined(broadcast(two))
    for name, position in (("WEST", "50,8.4"), ("EAST", "-10,170")):
        rtcm = decode(data, "--position", position)[1]
        assert len(rtcm) > 3000
        assert rtcm[-3000:] == in_python(data, name)[-3000:]


def test_an_epoch_comes_out_while_the_pipe_stays_open(clone, decode):
    expected = (VECTORS / "plain.rtcm3").read_bytes()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([clone / "darc-decode"], **pipes) as process:
        for byte in (VECTORS / "plain.radio").read_bytes():
            os.write(process.stdin.fileno(), bytes([byte]))
        assert process.stdout.read(len(expected)) == expected
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("sent", "arguments", "reason"),
    [
        ({"key": KEY}, [], "no key"),
        ({"key": KEY}, ["--key", "other"], "wrong key"),
        ({}, ["--key", "key"], "not authentic"),
        ({}, ["--network", "SOUTH"], "another network"),
        ({}, ["--station", "ROOF"], "not in the directory; heard of: WEST, EAST"),
        ({}, ["--darc"], "need no --darc"),
        ({"link": "darc"}, [], "need --darc"),
        ({"method": "iar2"}, [], "iar2 is sent"),
        ({"network": None}, [], "air format 1 is sent"),
        ({"network": None, "link": "darc"}, ["--darc"], "air format 1 is sent"),
    ],
)
def test_it_says_why_nothing_came_out(decode, two, sent, arguments, reason):
    data = joined(broadcast({name: epochs[:7] for name, epochs in two.items()}, **sent))
    code, rtcm, said = decode(data, *arguments)
    assert (code, rtcm, said.count("\n")) == (1, b"", 1)
    assert reason in said


@pytest.mark.parametrize("size", [0, 2 << 20])
def test_nothing_or_noise_is_a_failure(decode, size):
    assert decode(random.Random(0).randbytes(size))[:2] == (1, b"")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["capture.bin"], "reads standard input"),
        (["--station"], "needs a value"),
        (["--station", "--darc"], "needs a value"),
        (["--station", "A B"], "station's name"),
        (["--network", "N" * 41], "network's name"),
        (["--key", "absent"], "No such file"),
        (["--key", "firmware"], "directory"),
        (["--key", "Makefile"], "32 hexadecimal digits"),
        (["--key", KEY], "takes a file"),
        (["--key", "key"] * 5, "at most 4"),
        (["--position", "nan,8"], "LAT,LON"),
        (["--position", "50,8", "--station", "A"], "not both"),
    ],
)
def test_a_wrong_call_gets_one_line(decode, arguments, reason):
    code, rtcm, said = decode(b"", *arguments)
    assert (code, rtcm, said.count("\n")) == (2, b"", 1)
    assert reason in said
    assert KEY not in said


def test_key_files_as_editors_save_them(clone, decode, two):
    data = joined(broadcast(two, key=KEY))
    clean = decode(data, "--key", "key")
    assert clean[0] == 0
    for text in (KEY, f"\ufeff{KEY}\r\n", f"\n  {KEY.upper()}\t\r\n\r\n"):
        (clone / "saved").write_bytes(text.encode())
        assert decode(data, "--key", "saved") == clean
    for saved in (b"", KEY.encode("utf-16"), KEY[1:].encode(), f"{KEY}\n{KEY}".encode()):
        (clone / "saved").write_bytes(saved)
        code, _, said = decode(data, "--key", "saved")
        assert (code, "saved as ASCII or UTF-8" in said) == (2, True)


def require_mbed_tls():
    require("cc", ["-c"], "Mbed TLS", "#include <mbedtls/aes.h>")


def test_mbed_tls_is_used_where_it_is_installed(clone, decode, two):
    require_mbed_tls()
    assert "left out" not in run("make", "firmware", cwd=clone)
    data, path = joined(broadcast(two, key=KEY)), clone / "firmware/build/darc-decode"
    rtcm = decode(data, "--key", "key", "--station", "EAST", path=path)[1]
    assert rtcm == in_python(data, "EAST", keys=[KEY])


@pytest.mark.parametrize("key", [None, KEY], ids=["open", "keyed"])
def test_the_esp32_example_on_a_stand_in_for_arduino(clone, decode, two, key):
    require_mbed_tls()
    sketch = (FIRMWARE / "examples/esp32_rover/esp32_rover.ino").read_text()
    if key:
        digits = ", ".join(map(str, bytes.fromhex(key)))
        sketch = sketch.replace("= false;", "= true;").replace("[16] = {}", f"[16] = {{{digits}}}")
    (clone / "sketch.cpp").write_text(sketch)
    run(
        program("g++"), "-std=c++11", *STRICT, "-include", "firmware/tests/arduino.h", "sketch.cpp",
        "firmware/build/libdarc_caster.a", "-lmbedcrypto", "-o", "sketch", cwd=clone,
    )  # fmt: skip
    data = joined(broadcast({"WEST": two["WEST"]}, key=key))
    _, rtcm, console = decode(data, path=clone / "sketch")
    assert rtcm == in_python(data, "WEST", keys=[key] if key else [])
    assert console.endswith("decoding\n")


def test_the_tutorial(clone, decode):
    page = (ROOT / "docs/tutorials/firmware.md").read_text()
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M)
    (clone / "first.c").write_text(next(text for kind, text in blocks if kind == "c"))
    script = "".join(text for kind, text in blocks if kind == "bash")
    said = run("bash", "-euo", "pipefail", "-c", script, cwd=clone, both=True)
    shown = [text for kind, text in blocks if kind == "text"]
    assert shown
    assert [text for text in shown if text not in said] == []


@pytest.mark.parametrize("link", ["radio", "darc"])
def test_python_reads_the_tutorials_vector_alike(link):
    rtcm = in_python((VECTORS / f"plain.{link}").read_bytes(), "ROOF", link)
    assert rtcm == (VECTORS / "plain.rtcm3").read_bytes()
