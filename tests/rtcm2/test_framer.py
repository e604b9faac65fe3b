import json
import random
import subprocess
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster import rtcm2
from caster.errors import DataError, UsageError
from caster.gnss.system import System
from caster.rtcm2 import framer, parity
from caster.rtcm2.message import unpack
from tests.support import RECORDED, capture, convbin, program, rinex_body


def read(data, step=None):
    reader = rtcm2.Framer()
    step = step or len(data) or 1
    found = [m for at in range(0, len(data), step) for m in reader.feed(data[at : at + step])]
    return found + reader.flush()


def write(messages):
    return b"".join(map(rtcm2.Writer().write, messages))


def to_bits(data):
    return "".join(f"{byte & 63:06b}"[::-1] for byte in data)


def to_line(bits):
    bits += "0" * (-len(bits) % 6)
    return bytes(64 | int(bits[at : at + 6][::-1], 2) for at in range(0, len(bits), 6))


def some_messages(seed, count=20):
    chance = random.Random(seed)
    return [
        rtcm2.Message(
            *(chance.randrange(limit) for limit in (64, 1024, 6000, 8)),
            chance.randbytes(3 * chance.randint(1, 31)),
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("step", [None, 7, 1000])
def test_every_message_of_a_capture_with_chatter_is_found(step):
    counts = Counter(message.number for message in read(capture("rtcm2/testglo.rtcm2"), step))
    assert counts == {1: 186, 3: 18, 18: 744, 19: 744, 22: 36}


def test_rtklib_reads_the_same_from_what_we_write(tmp_path):
    data = capture("rtcm2/testglo.rtcm2")
    theirs, ours = (
        rinex_body(convbin(stream, tmp_path, near=RECORDED["testglo"], version=2))
        for stream in (data, write(read(data)))
    )
    assert theirs.count(">") == 186
    assert ours == theirs


def gpsdecode(data):
    output = subprocess.run([program("gpsdecode")], input=data, capture_output=True, check=True)
    return [json.loads(line) for line in output.stdout.splitlines()]


@pytest.mark.parametrize("name", ["beacon-type1-31", "dgpsip-type9"])
def test_gpsd_finds_no_message_that_we_miss_and_reads_ours(name):
    data = capture(f"rtcm2/{name}.rtcm2")
    ours = [(m.number, m.station, m.z_count, m.words, m.health) for m in read(data)]
    for stream in data, write(read(data)):
        theirs = [
            (r["type"], r["station_id"], round(r["zcount"] / 0.6), r["length"], r["station_health"])
            for r in gpsdecode(stream)
        ]
        remaining = iter(ours)
        assert all(header in remaining for header in theirs)
        assert len(theirs) >= 0.9 * len(ours)


@pytest.mark.parametrize("slip", range(7))
@pytest.mark.parametrize("inverted", [False, True])
def test_sync_at_any_bit_and_in_either_polarity(slip, inverted):
    messages = some_messages(slip)
    bits = "1101001"[:slip] + to_bits(write(messages))
    if inverted:
        bits = bits.translate(str.maketrans("01", "10"))
    assert read(to_line(bits), step=1) == messages


@pytest.mark.parametrize("damage", ["flip", "drop", "add", "cut"])
def test_damage_costs_one_message_and_gives_no_wrong_one(damage):
    for seed in range(40):
        chance, messages = random.Random(seed), some_messages(seed, 5)
        writer = rtcm2.Writer()
        parts = [to_bits(writer.write(message)) for message in messages]
        at = chance.randrange(1, len(parts[2]) - 40)
        head, bit, tail = parts[2][:at], parts[2][at], parts[2][at + 1 :]
        parts[2] = {
            "flip": head + str(1 - int(bit)) + tail,
            "drop": head + tail,
            "add": head + str(1 - int(bit)) + bit + tail,
            "cut": head + bit * (at % 30 == 0),
        }[damage]
        assert read(to_line("".join(parts))) == messages[:2] + messages[3:]


def test_data_words_that_spell_a_message_are_not_taken_for_one():
    inner = rtcm2.Message(3, 99, 0, 0, bytes(12))
    outer = rtcm2.Message(59, 1, 0, 0, bytes(6) + inner.pack(0))
    good = [rtcm2.Message(14, 1, z_count, 0, b"abc") for z_count in range(3)]
    line = bytearray(write([good[0], outer, *good[1:]]))
    assert read(line[good[0].size + 5 :]) == good[1:]
    line[good[0].size + 16] ^= 1
    assert read(line) == good


def test_a_lone_message_after_chatter_comes_out_at_the_end():
    messages = some_messages(3, 1)
    assert read(b"hello" + write(messages)) == messages


def test_a_bad_word_is_counted():
    line = bytearray(write(some_messages(0, 3)))
    line[12] ^= 1
    reader = rtcm2.Framer()
    assert len(reader.feed(line)) == 2
    assert reader.bad_frames == 1


def test_bytes_outside_the_six_of_eight_format_are_skipped_even_within_a_word():
    messages = some_messages(1)
    assert read(b"\r\n\xff".join(bytes([byte]) for byte in write(messages))) == messages


def test_waiting_tells_whether_a_message_has_begun():
    reader, line = rtcm2.Framer(), write(some_messages(2, 1))
    reader.feed(line[:-1])
    assert reader.waiting
    reader.feed(line[-1:] + b"\r\n")
    assert not reader.waiting


def test_the_sequence_number_counts_up():
    line = write([rtcm2.Message(14, 1, 0, 0, b"abc")] * 12)
    numbers = [report["seqnum"] for report in gpsdecode(line)]
    assert len(numbers) > 8
    assert numbers == [(numbers[0] + count) % 8 for count in range(len(numbers))]


@pytest.mark.parametrize(
    "hostile",
    [
        to_line("0110" * 15_000),
        write([rtcm2.Message(1, 0, 0, 0, b"\x66\x04\x00\x00\x00\xf8" * 15 + b"abc")])[:-5] * 60,
        bytes(64 | byte & 63 for byte in random.Random(0).randbytes(10_000)),
    ],
    ids=["preambles", "headers", "noise"],
)
def test_work_is_linear_and_memory_bounded(hostile, monkeypatch):
    checked = Counter()

    def counting(word, history):
        checked["words"] += 1
        return parity.recover(word, history)

    monkeypatch.setattr(framer, "recover", counting)
    reader = rtcm2.Framer()
    for at in range(0, len(hostile), 500):
        reader.feed(hostile[at : at + 500])
        assert len(reader._bits) < 990
    assert checked["words"] <= 7 * len(hostile)


@given(st.binary(max_size=200))
def test_unpacking_garbage_is_a_data_error_or_exact(data):
    try:
        messages = unpack(b"\x66" + data)
    except DataError:
        return
    assert sum(len(message.pack(0)) for message in messages) == len(data) + 1


def observations(z_count, microseconds, glonass=0, more=1):
    item = {
        "more": more,
        "p_code": 0,
        "glonass": glonass,
        "quality": 0,
        "continuity_losses": 0,
        "phase": 0,
    }
    items = [item | {"satellite": satellite} for satellite in (1, 2)]
    fields = {"frequency": 0, "time": microseconds}
    return rtcm2.build(rtcm2.Content(18, 5, z_count, 0, fields, items))


def test_the_stamp_is_the_epoch_without_the_clock_error():
    assert observations(1, 401_014).stamp == (System.GPS, 1000, 3_600_000)
    assert observations(5999, 598_972, glonass=1).stamp == (System.GLONASS, 0, 3_600_000)
    assert rtcm2.Message(31, 0, 10, 0).stamp == (System.GLONASS, 6000, 3_600_000)
    assert rtcm2.Message(1, 0, 6000, 0).stamp is None


def test_the_multiple_message_bit_is_set_for_every_satellite():
    assert observations(0, 0).with_more(False) == observations(0, 0, more=0)
    other = rtcm2.Message(1, 0, 0, 0, bytes(15))
    assert other.more is None
    assert other.with_more(True) == other


@pytest.mark.parametrize(
    "values", [(64, 0, 0, 0), (1, 1024, 0, 0), (1, 0, -1, 0), (1, 0, 0, 0, b"x")]
)
def test_an_impossible_message_is_refused(values):
    with pytest.raises(UsageError):
        rtcm2.Message(*values)
