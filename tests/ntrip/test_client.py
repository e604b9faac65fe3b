from base64 import b64decode
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.errors import DataError, UsageError
from caster.ntrip.client import RefusedError, Reply, Target
from caster.ntrip.head import MAX_HEAD

STREAM = b"\xd3\x00\x00\x47\xea\x4b" + bytes(range(256))
RTCM2 = b"fAt\x7fYjhL@~Uq" * 8
V2 = b"HTTP/1.1 200 OK\r\nNtrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\n"
CHUNKS = b"A;x=1\r\n%b\r\nfC\r\n%b\r\n" % (STREAM[:10], STREAM[10:])
ICY = [
    b"ICY 200 OK\r\n",
    b"ICY 200 OK\r\n\r\n",
    b"ICY 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
]
ACCEPTED = [
    *(head + STREAM for head in ICY),
    ICY[0] + b"Transfer-Encoding: chunked\r\n\r\n" + CHUNKS,
    V2 + b"\r\n" + STREAM,
    V2 + b"transfer-encoding: Chunked\r\n\r\n" + CHUNKS,
    b"HTTP/1.1 200 OKNtrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\n\r\n" + STREAM,
    b"HTTP/1.0 200 OK\nContent-Type: gnss/data\n\n" + STREAM,
]
TABLE = b"STR;M;Caf\xe9;RTCM 3\r\nENDSOURCETABLE\r\n"


def cuts(data):
    yield [data[i : i + 1] for i in range(len(data))]
    yield from ([data[:i], data[i:]] for i in range(len(data)))


@pytest.mark.parametrize("answer", ACCEPTED)
def test_the_stream_comes_out_however_the_answer_is_cut(answer):
    for pieces in cuts(answer):
        reply = Reply()
        assert b"".join(map(reply.feed, pieces)) == STREAM
        assert reply.accepted


@pytest.mark.parametrize("head", ICY)
def test_rtcm_2_is_not_taken_for_a_header(head):
    for pieces in cuts(head + RTCM2):
        assert b"".join(map(Reply().feed, pieces)) == RTCM2


@pytest.mark.parametrize("answer", [b"ICY 200 OK\r\n", b"OK\r\n"])
def test_a_bare_status_line_counts_as_accepted(answer):
    reply = Reply()
    assert reply.feed(answer) == b""
    assert reply.accepted


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"SOURCETABLE 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE, "sourcetable"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + TABLE, "sourcetable"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE, "sourcetable"),
        (b"HTTP/1.0 401 Unauthorized\r\n", "user or password"),
        (b"HTTP/1.1 403 Forbidden\r\n\r\n", "forbids"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "not have this mount"),
        (b"HTTP/1.1 409 Conflict\r\n\r\n", "taken"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "full"),
        (b"HTTP/1.1 302 Found\r\n\r\n", "302"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>", "web page"),
        (b"HTTP/1.1 200 OK\r\n\r\n<!doctype html>", "web page"),
        (b"<html><body>\n", "web page"),
        (b"ERROR - Bad Password\r\n", "user or password"),
        (b"ERROR - Mount Point Taken or Invalid\r\n", "taken or unknown"),
        (b"\x15\x03\x03\x00\x02\x02\x50", "not NTRIP"),
    ],
)
def test_a_refusal_is_named_and_gives_no_stream(answer, words):
    for pieces in cuts(answer):
        reply = Reply()
        with pytest.raises(RefusedError, match=words):
            for piece in pieces:
                assert reply.feed(piece) == b""


def test_a_refusal_without_a_line_end_is_named_at_the_hang_up():
    reply = Reply()
    reply.feed(b"ERROR - Bad Password")
    with pytest.raises(RefusedError, match="password"):
        reply.end()


def test_what_the_caster_says_is_not_repeated():
    with pytest.raises(RefusedError) as refusal:
        Reply().feed(b"ERROR - no SOURCE hunter2 here\r\n")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("start", [V2, b"ICY 200 OK\r\n", b"ICY 200 OK\r\nA: ", b"HTTP"])
def test_endless_headers_are_refused(start):
    with pytest.raises(DataError, match="longer"):
        Reply().feed(start + (b"X: y\r\n" if start.endswith(b"\n") else b"x") * MAX_HEAD)


@pytest.mark.parametrize(
    ("user", "password"),
    [("me@example.org", "p@s:s/w#%40"), ("ü", "密码"), ("u", ""), ("u", "x" * 200)],
)
def test_any_credentials_go_on_one_line(user, password):
    target = Target("h:2101", "M", user, password)
    for request in (target.download(1), target.download(2), target.upload(2)):
        (line,) = (line for line in request.split(b"\r\n") if line.startswith(b"Authorization"))
        assert b64decode(line.split()[-1], validate=True).decode() == f"{user}:{password}"
        assert b"\r\nHost: h:2101\r\n" in request
        assert b"\r\nUser-Agent: NTRIP " in request


def test_a_line_break_cannot_add_a_header():
    with pytest.raises(UsageError):
        Target("h", "M", password="p\r\nX: y").upload(1)


@given(st.sampled_from(ACCEPTED), st.integers(0, 150), st.lists(st.binary(max_size=40)))
def test_damage_raises_nothing_but_a_data_error(answer, place, garbage):
    reply, pieces = Reply(), [answer[:place], *garbage, answer[place:]]
    with suppress(DataError):
        assert sum(len(reply.feed(piece)) for piece in pieces) <= sum(map(len, pieces))
        reply.end()
