import dataclasses
import math
import random
from datetime import datetime

import pytest

from caster.errors import DataError
from caster.gnss.orbit import MAX_AGE_MS, Ephemerides
from caster.gnss.signals import SPEED_OF_LIGHT
from caster.gnss.system import Satellite, System
from caster.gnss.time import to_gps_ms
from caster.rinex import Reader
from caster.rinex.navigation import read_navigation
from caster.rinex.site import Site
from caster.rtcm3 import Framer, ephemeris
from tests.rinex.oracle import text_of
from tests.support import capture, convbin


@pytest.mark.parametrize(
    ("pair", "base", "systems"),
    [("static-gps-30s", "base.obs", "G"), ("static-multi", "base.obs.gz", "GREJC")],
)
def test_orbits_and_clocks_explain_the_pseudoranges(pair, base, systems):
    store = Ephemerides(depth=100)
    for each in read_navigation([capture(f"pairs/{pair}/nav.rnx")]):
        store.add(each)
    reader, site = Reader([text_of(f"pairs/{pair}/{base}")]), Site()
    site.read(reader.header.lines)
    epoch = next(iter(reader))
    gps_ms, misfits = to_gps_ms(epoch.time), {}
    for name, (values, _) in epoch.satellites.items():
        satellite = Satellite(System(name[0]), int(name[1:]))
        types = reader.types.by_system.get(name[0]) or reader.types.by_system[""]
        code = next(v for t, v in zip(types, values, strict=True) if t[0] == "C" and v) / 1000
        for found in store.usable(satellite, gps_ms)[:1]:
            assert abs(found.toe_ms - gps_ms) <= MAX_AGE_MS
            state = found.state(gps_ms - 1000 * code / SPEED_OF_LIGHT)
            distance = math.dist(state.position, site.position)
            misfits[name] = code + SPEED_OF_LIGHT * state.clock - distance
    assert {name[0] for name in misfits} == set(systems)
    # What is left is the receiver's clock, the atmosphere and the earth's rotation.
    assert max(misfits.values()) - min(misfits.values()) < 200


def test_every_field_equals_the_message_that_convbin_made_it_from(tmp_path):
    data, near = capture("rtcm3/oem729-msm7.rtcm3"), datetime(2022, 12, 13, 1)
    convbin(data, tmp_path, near=f"{near:%Y/%m/%d %X}", options=["-n", tmp_path / "nav"])
    frames = [f for f in Framer().feed(data) if f.number in ephemeris.SYSTEMS]
    sent = [ephemeris.parse(frame, to_gps_ms(near)) for frame in frames]
    sent = {(e.satellite, e.toe_ms, getattr(e, "fnav", False)): e for e in sent}
    systems = set()
    for read in read_navigation([(tmp_path / "nav").read_bytes()]):
        if read.satellite.system is System.NAVIC:
            continue
        systems.add(read.satellite.system)
        expected = sent[read.satellite, read.toe_ms, getattr(read, "fnav", False)]
        for field in dataclasses.fields(read)[1:]:
            # RINEX 3.03 lacks the first, and convbin does not pass on the others for QZSS.
            flags = ("l2p_off", "long_fit") if read.satellite.system is System.QZSS else ()
            if field.name not in ("delta_tau", *flags):
                wanted = pytest.approx(getattr(expected, field.name), rel=1e-10, abs=1e-20)
                assert getattr(read, field.name) == wanted, (read.satellite, field.name)
    assert systems == set("GREJC")


def test_version_4_reads_legacy_messages_and_skips_the_others():
    text = capture("pairs/rome-rtcm/nav.rnx")
    header, body = text.split(b"END OF HEADER")
    record = b"".join(body.splitlines(keepends=True)[1:9])
    marked = b"> STO G01 LNAV\n    2026 02 06\n> EPH G01 CNAV\n" + record + b"     1.0\n"
    marked += b"> EPH G01 LNAV\n" + record
    four = header.replace(b"3.03", b"4.00", 1) + b"END OF HEADER\n" + marked
    assert list(read_navigation([four])) == [next(read_navigation([text]))]


@pytest.mark.parametrize("pair", ["static-gps-30s", "static-multi"])
def test_damage_is_read_or_refused_with_its_line(pair):
    text, rng = b"".join(capture(f"pairs/{pair}/nav.rnx").splitlines(True)[:90]), random.Random(1)
    for _ in range(300):
        at = rng.randrange(len(text))
        damaged = text[:at] + bytes(rng.choices(b" \n>-9De", k=2)) + text[at + rng.randrange(90) :]
        try:
            list(read_navigation([damaged]))
        except DataError as error:
            assert str(error).startswith("line ")


def test_a_number_that_would_overflow_the_orbit_is_refused_with_its_line():
    header, body = capture("pairs/rome-rtcm/nav.rnx").split(b"END OF HEADER")
    record = body.splitlines(keepends=True)[:9]
    record[2] = record[2][:42] + b"1E308".rjust(19) + record[2][61:]
    with pytest.raises(DataError, match=r"line \d+: .*1E308"):
        list(read_navigation([header + b"END OF HEADER" + b"".join(record)]))
