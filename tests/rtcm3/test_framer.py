import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from caster.rtcm3 import Frame, Framer
from tests.support import capture


def frames_of(data, step=4096):
    framer = Framer()
    frames = [f for at in range(0, len(data), step) for f in framer.feed(data[at : at + step])]
    return frames + framer.flush(), framer


def test_the_empty_frame():
    assert Frame.build(b"").data == bytes.fromhex("d30000 47ea4b")
    (frame,), _ = frames_of(Frame.build(b"").data)
    assert (frame.number, frame.station, frame.stamp, frame.more) == (0, None, None, None)


@pytest.mark.parametrize("step", [1, 7, 1 << 16])
@pytest.mark.parametrize(
    ("name", "count", "outside"),
    [
        ("rtcm3/bd970-msm4.rtcm3", 688, 122),
        ("odd/alloy-http-chunked.rtcm3", 292, 1887),
        ("odd/ublox-badcrc.rtcm3", 6, 247),
    ],
)
def test_captures_give_the_counts_of_their_manifest(name, count, outside, step):
    frames, framer = frames_of(capture(name), step)
    assert (len(frames), framer.skipped_bytes) == (count, outside)


def test_frames_among_ubx_and_nmea_are_those_that_pyrtcm_finds():
    data = capture("rtcm3/ublox-msm7-mixed.rtcm3")
    frames, framer = frames_of(data, 100)
    assert (len(frames), framer.skipped_bytes) == (7 * 158, 299_117)
    theirs = [raw for raw, _ in RTCMReader(io.BytesIO(data[:40_000]), quitonerror=0)]
    assert len(theirs) > 50
    assert [frame.data for frame in frames[: len(theirs)]] == theirs


@given(st.integers(0, 2**32), st.integers(1, 2000))
def test_no_good_frame_is_lost_next_to_junk(seed, step):
    rng = random.Random(seed)
    sent, stream = [], b""
    for _ in range(10):
        frame = Frame.build(rng.randbytes(rng.choice([0, 20, 300, 1023])), rng.choice([0, 0, 5]))
        junk = [b"", b"\xd3", b"\xd3\x03\xff", b"\xd3" * 40, frame.data[:-4], rng.randbytes(50)]
        stream += rng.choice(junk) + frame.data
        sent.append(frame)
    # The zeros let each false preamble near the end run its length.
    assert frames_of(stream + bytes(1030), step)[0] == sent


def test_a_pause_frees_the_frames_behind_a_false_preamble():
    frame, framer = Frame.build(b"\x3e\xd0\x00"), Framer()
    assert framer.feed(b"\xd3\x03\xff" + frame.data + frame.data[:4]) == []
    assert framer.unblock() == [frame]
    assert framer.feed(frame.data[4:]) == [frame]


def test_a_bad_crc_in_mid_stream_is_counted():
    good = Frame.build(bytes(20)).data
    frames, framer = frames_of(good + good[:-1] + bytes([good[-1] ^ 1]) + good)
    assert (len(frames), framer.bad_frames, framer.skipped_bytes) == (2, 1, len(good))


def test_a_stream_of_preambles_is_not_hoarded():
    framer = Framer()
    assert framer.feed(b"\xd3\x03" * 20_000) == []
    assert framer.skipped_bytes > 40_000 - 1029
