import json
import random
import subprocess
import sys
import wave

import numpy as np
import pytest

from caster.cli.darc import demodulate
from caster.darc import LongMessage
from caster.errors import DataError
from tests.darc.air import bits, blocks_of, erased, messages, noisy, octets, slow_block
from tests.modem.signals import msk, noise, pcm, programme, samples
from tests.support import run_caster

SENT = messages(12)
BLOCKS = b"".join(blocks_of(SENT))
PACKETS = "".join(
    json.dumps({"t": at, "address": message.address, "data": message.data.hex()}) + "\n"
    for at, message in enumerate(SENT)
).encode()


def darc(*arguments, stdin=b"", code=0):
    result = run_caster("darc", *arguments, stdin=stdin)
    assert result.returncode == code, result.stderr
    assert b"Traceback" not in result.stderr
    return result


def parsed(packet_file):
    lines = [json.loads(line) for line in packet_file.splitlines()]
    assert [line["t"] for line in lines] == sorted(line["t"] for line in lines)
    return [LongMessage(line["address"], bytes.fromhex(line["data"])) for line in lines]


def test_frame_skips_and_reports_a_damaged_line():
    result = darc("frame", "-", "-", stdin=PACKETS + b"{oops\n")
    assert result.stdout == BLOCKS
    assert b"1 damaged line" in result.stderr


def test_deframe_repairs_and_keeps_the_order():
    blocks = darc("frame", "-", "-", "--frame", "B", stdin=PACKETS).stdout
    blocks = erased([blocks[at : at + 36] for at in range(0, len(blocks), 36)], range(5, 25))
    result = darc("deframe", "-", "-", stdin=octets("101" + bits(noisy(b"".join(blocks), 0.01))))
    assert parsed(result.stdout) == SENT
    assert b"frame B" in result.stderr
    assert b"20 blocks repaired" in result.stderr


def test_other_services_alone_are_no_failure():
    result = darc("deframe", "-", "-", stdin=slow_block(b"\x5b" * 22) * 3)
    assert result.stdout == b""
    assert b"3 blocks of other services" in result.stderr


def test_through_a_wav_file_at_another_rate(tmp_path):
    path = tmp_path / "signal.WAV"
    darc("modulate", "-", path, "--rate", 192_000, "--level", 10, stdin=BLOCKS)
    with wave.open(str(path)) as file:
        assert file.getparams()[:4] == (1, 2, 192_000, len(BLOCKS) * 96 + 192)
        assert np.std(samples(file.readframes(99_999))) == pytest.approx(0.0707, rel=0.02)
    assert darc("demodulate", path, "-").stdout == BLOCKS
    assert b"header says 192000" in darc("demodulate", path, "-", "--rate", 228_000, code=2).stderr


def test_onto_a_programme(tmp_path):
    sound = programme(999_999)
    (tmp_path / "mpx").write_bytes(pcm(sound))
    result = darc("modulate", "-", "-", "--programme", tmp_path / "mpx", stdin=BLOCKS)
    signal = samples(result.stdout)
    assert np.std(signal - sound[: len(signal)]) == pytest.approx(0.0707, rel=0.02)
    assert b"longer than the blocks" in result.stderr


def test_noise_around_the_signal_gives_no_blocks():
    signal = np.pad(msk(BLOCKS, 250_000), 123_456)
    signal += noise(len(signal), 8, 250_000)
    assert darc("demodulate", "-", "-", "--rate", 250_000, stdin=pcm(signal)).stdout == BLOCKS


@pytest.mark.parametrize("command", ["frame", "deframe", "modulate", "demodulate"])
def test_a_file_of_nothing_valid_fails_and_leaves_the_output(command, tmp_path):
    source, target = tmp_path / "junk", tmp_path / "out"
    source.write_bytes(random.Random(1).randbytes(5000))
    target.write_text("old")
    assert str(source).encode() in darc(command, source, target, code=1).stderr
    assert target.read_text() == "old"


def test_a_signal_may_begin_late():
    late = bytes(5 * 456_000) + pcm(msk(BLOCKS))
    assert darc("demodulate", "-", "-", stdin=late).stdout == BLOCKS


def test_but_not_later_than_the_limit(monkeypatch, tmp_path):
    monkeypatch.setattr("caster.cli.darc.MAX_SECONDS_WITHOUT_SIGNAL", 1)
    (late := tmp_path / "late").write_bytes(bytes(2 * 456_000) + pcm(msk(BLOCKS)))
    with pytest.raises(DataError, match="in its first 1 s"):
        demodulate(str(late), str(tmp_path / "blocks"))


@pytest.mark.parametrize(
    "call", ["frame - - --frame D", "demodulate - - --rate 48000", "modulate - - --programme -"]
)
def test_wrong_calls(call):
    assert darc(*call.split(), code=2).stdout == b""


@pytest.mark.parametrize(("command", "code"), [("modulate", 2), ("deframe", 0)])
def test_only_the_modem_needs_its_extra(command, code):
    script = "import sys; sys.modules['numpy'] = None; from caster.cli.main import main; main()"
    call = [sys.executable, "-c", script, "darc", command, "-", "-"]
    result = subprocess.run(call, input=BLOCKS, capture_output=True, check=False)
    assert result.returncode == code
    assert (b"darc-caster[modem]" in result.stderr) == bool(code)
