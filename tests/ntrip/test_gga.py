import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.gnss.geodesy import Geodetic
from caster.ntrip.gga import GgaReader, build_gga
from tests.support import capture

MUNICH = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"


def test_a_sentence_is_read_byte_by_byte_and_only_once():
    reader = GgaReader()
    places = [reader.feed(bytes([byte])) for byte in b"\xb5b$GP" + MUNICH + b"more"]
    assert list(filter(None, places)) == [pytest.approx((48.1173, 11.516667, 592.3))]


def test_a_real_receiver_is_heard_among_its_other_output():
    place = GgaReader().feed(
        capture("odd/ublox-badcrc.rtcm3") + capture("rtcm3/ublox-msm7-mixed.rtcm3")
    )
    assert place is not None


@pytest.mark.parametrize(
    "sentence",
    [
        MUNICH.replace(b"4807", b"4907"),
        b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n",
        MUNICH.replace(b",1,08", b",0,18"),
        build_gga(Geodetic(0, 0), 0).encode(),
        build_gga(Geodetic(95, 0), 0).encode(),
    ],
)
def test_no_place_comes_from_a_bad_checksum_or_no_fix(sentence):
    assert GgaReader().feed(sentence) is None


def test_minutes_never_round_up_to_sixty():
    sentence = build_gga(Geodetic(-47.9999999999, -8.5), 86_399.9)
    assert sentence.startswith("$GPGGA,235959.00,4800.00000,S,00830.00000,W,1,")


@given(st.floats(1, 90), st.floats(-180, 180), st.floats(-400, 9000), st.binary())
def test_what_we_build_is_read_back_behind_garbage(latitude, longitude, height, garbage):
    place = Geodetic(latitude, longitude, round(height, 3))
    read = GgaReader().feed(garbage + build_gga(place, 0).encode())
    assert read == pytest.approx(place, abs=1e-6)
