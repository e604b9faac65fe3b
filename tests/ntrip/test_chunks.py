import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster import rtcm3
from caster.errors import DataError
from caster.ntrip.chunks import MAX_SIZE_LINE, Body, chunk
from tests.support import capture


@given(st.lists(st.binary(max_size=300)), st.integers(1, 50))
def test_chunks_come_back_whatever_the_read_size(parts, size):
    wire, body = b"".join(map(chunk, parts)), Body(chunked=True)
    read = b"".join(body.feed(wire[i : i + size]) for i in range(0, len(wire), size))
    assert read == b"".join(parts)
    assert body.check()


def test_a_real_chunked_download_leaves_only_frames():
    wire, framer = capture("odd/alloy-http-chunked.rtcm3"), rtcm3.Framer()
    frames = framer.feed(Body(chunked=True).feed(wire))
    assert len(frames) > 200
    assert framer.skipped_bytes == 0


def test_a_zero_chunk_ends_the_stream():
    body = Body(chunked=True)
    assert body.feed(b"2\r\nab\r\n0\r\n\r\n2\r\ncd\r\n") == b"ab"
    assert not body.check()


@pytest.mark.parametrize("size", [b"zz\r\n", b"-2\r\n", b"0x2\r\n", b"1" * MAX_SIZE_LINE])
def test_a_bad_size_is_an_error_that_keeps_what_came_before(size):
    body = Body(chunked=True)
    assert body.feed(b"2\r\nab\r\n" + size + b"cd") == b"ab"
    with pytest.raises(DataError):
        body.check()


@given(st.lists(st.binary() | st.sampled_from([b"\r\n", b"f", b"ffffffff\r\n"])))
def test_garbage_gives_no_more_than_went_in(pieces):
    body = Body(chunked=True)
    assert all(len(body.feed(piece)) <= len(piece) for piece in pieces)
