from contextlib import suppress
from http import HTTPStatus

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.errors import DataError
from caster.gnss.geodesy import Geodetic
from caster.ntrip.caster import Request, RequestReader
from caster.ntrip.client import Target
from caster.ntrip.sourcetable import StreamRecord, build_sourcetable
from tests.ntrip.test_client import cuts

AUTH = b"Authorization: Basic dTpw\r\n"
REQUESTS = {
    b"GET /M HTTP/1.0\r\nUser-Agent: NTRIP x\r\n" + AUTH + b"\r\n": ("GET", 1, False),
    b"GET /M HTTP/1.1\r\nHost: h\r\n" + AUTH + b"\r\n": ("GET", 1, False),
    b"GET /M?x HTTP/1.1\nntrip-version:ntrip/2.0\nAUTHORIZATION: basic dTpw\n\n": ("GET", 2, False),
    b"GET http://h:2101/M HTTP/1.0\r\n" + AUTH + b"\r\n": ("GET", 1, False),
    b"SOURCE p /M\r\nSource-Agent: NTRIP x\r\n\r\n": ("SOURCE", 1, False),
    b"SOURCE p M\r\nSource-Agent: NTRIP RTKLIB/2.4.3\r\nSTR: \r\n\r\n": ("SOURCE", 1, False),
    b"SOURCE p /M HTTP/1.1\r\nHost: h\r\n\r\n": ("SOURCE", 1, False),
    b"SOURCE  p \tM  http/1.0 \nNtrip-Version: Ntrip/2.0\n\n": ("SOURCE", 1, False),
    b"SOURCE /M HTTP/1.0\r\n" + AUTH + b"\r\n": ("SOURCE", 1, False),
    b"POST /M HTTP/1.1\r\nTransfer-Encoding: chunked\r\n" + AUTH + b"\r\n": ("POST", 2, True),
    b"POST /M HTTP/1.1\r\n" + AUTH + b"\r\n": ("POST", 2, False),
}


def read(pieces):
    reader, pieces = RequestReader(), iter(pieces)
    request = next(filter(None, map(reader.feed, pieces)))
    return request, reader.rest + b"".join(pieces)


@pytest.mark.parametrize("wire", REQUESTS)
def test_a_request_is_read_however_it_is_cut(wire):
    for pieces in cuts(wire + b"\xd3\r\nrest"):
        request, rest = read(pieces)
        assert (request.method, request.version, request.chunked) == REQUESTS[wire]
        assert (request.mount, rest) == ("M", b"\xd3\r\nrest")
        assert request.proves("u", "p")
        assert not request.proves("u", "q")


@pytest.mark.parametrize("password", ["p@s:s/w#%40", "密码", "", "a b", "HTTP/1.1", "x" * 200])
def test_any_password_is_understood_and_never_shown(password):
    target = Target("h", "M", "me@example.org", password)
    for wire in (target.download(1), target.upload(1), target.upload(2)):
        request, _ = read([wire])
        assert request.proves("me@example.org", password)
        assert request.proves("other", password) == (request.method == "SOURCE")
        assert not password or password not in repr(request) + repr(target)


@pytest.mark.parametrize("token", [b"Basic !", b"Basic d", b"Basic \xff\xfe", b"Digest dTpw", b""])
def test_bad_credentials_prove_nothing(token):
    request, _ = read([b"GET /M HTTP/1.0\r\nAuthorization: " + token + b"\r\n\r\n"])
    assert not request.proves("u", "p")


@pytest.mark.parametrize(
    "wire", [b"\x16\x03\x01", b"\xd3\x00", b"SOURCE p w x y\n"[7:], b"G" * 9000]
)
def test_what_is_no_request_is_refused_at_once(wire):
    with pytest.raises(DataError):
        RequestReader().feed(wire)


def test_a_refused_base_never_reads_ok():
    for status in (401, 404, 409, 429):
        answer = Request("SOURCE").refuse(HTTPStatus(status), "try later")
        assert answer.startswith(b"ERROR - ")
        assert b"OK" not in answer


def test_a_record_has_19_fields_whatever_its_texts_hold():
    record = StreamRecord(
        "M",
        periods={1074: 0.2, 1005: 9.9, 1019: None},
        place=Geodetic(50, -8.004),
        generator='a;"\r\nSTR;é',
    )
    line, end, after = build_sourcetable([record]).decode("ascii").split("\r\n")
    fields = line.split(";")
    assert (len(fields), end, after) == (19, "ENDSOURCETABLE", "")
    assert fields[4] == "1005(10),1019,1074(1)"
    assert fields[9:11] == ["50.00", "-8.00"]


@given(st.sampled_from(list(REQUESTS)), st.integers(0, 80), st.binary(max_size=30))
def test_damage_raises_nothing_but_a_data_error(wire, place, garbage):
    with suppress(DataError):
        if request := RequestReader().feed(wire[:place] + garbage + wire[place:]):
            assert not request.proves("u", "other")
