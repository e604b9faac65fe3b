"""The NMEA sentence in which a rover tells where it is."""

import re
from functools import reduce
from operator import xor

from caster.gnss.geodesy import Geodetic

# NMEA allows 82 bytes, but receivers in high-precision mode send more.
MAX_SENTENCE = 200
_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[ -#%-)+-~]{0,180})\*([0-9A-Fa-f]{2})")
_FIX = re.compile(
    rb"..GGA,[^,]*,(\d\d)([0-5]\d(?:\.\d*)?),([NS]),(\d{2,3})([0-5]\d(?:\.\d*)?),([EW]),[1-9],"
    rb"(?:[^,]*,[^,]*,(-?\d{1,5}(?:\.\d*)?),[^,]*,(-?\d{1,3}(?:\.\d*)?)?)?"
)
_MINUTE_PARTS = 100_000


def _checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def _angle(degrees: float, digits: int, signs: str) -> str:
    whole, parts = divmod(round(abs(degrees) * 60 * _MINUTE_PARTS), 60 * _MINUTE_PARTS)
    return f"{whole:0{digits}}{parts / _MINUTE_PARTS:08.5f},{signs[degrees < 0]}"


def build_gga(place: Geodetic, utc_seconds: float) -> str:
    """A sentence without its line end. `utc_seconds` counts from any midnight."""
    minutes, second = divmod(int(utc_seconds) % 86_400, 60)
    body = (
        f"GPGGA,{minutes // 60:02}{minutes % 60:02}{second:02}.00,"
        f"{_angle(place.latitude, 2, 'NS')},{_angle(place.longitude, 3, 'EW')},"
        f"1,12,1.0,{place.height:.3f},M,0.000,M,,"
    )
    return f"${body}*{_checksum(body.encode()):02X}"


def _place(body: bytes) -> Geodetic | None:
    fix = _FIX.match(body)
    if fix is None:
        return None
    latitude = (int(fix[1]) + float(fix[2]) / 60) * (1 if fix[3] == b"N" else -1)
    longitude = (int(fix[4]) + float(fix[5]) / 60) * (1 if fix[6] == b"E" else -1)
    # Some clients send zeros, marked as a fix, until their receiver has one.
    if latitude > 90 or latitude < -90 or abs(longitude) > 180 or latitude == longitude == 0:
        return None
    return Geodetic(latitude, longitude, float(fix[7] or 0) + float(fix[8] or 0))


class GgaReader:
    """Finds GGA sentences of any talker among whatever else a receiver says."""

    def __init__(self) -> None:
        self._tail = b""

    def feed(self, data: bytes) -> Geodetic | None:
        """The last position in these bytes that has a fix and a good checksum."""
        data = self._tail + data
        place, end = None, 0
        for sentence in _SENTENCE.finditer(data):
            end = sentence.end()
            if _checksum(sentence[1]) == int(sentence[2], 16):
                place = _place(sentence[1]) or place
        self._tail = data[max(end, len(data) - MAX_SENTENCE) :]
        return place
