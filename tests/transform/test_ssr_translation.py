import random
from datetime import datetime

import pytest

from caster import ssr
from caster.gnss.system import Satellite, System
from caster.gnss.time import WEEK_MS, to_gps_ms
from caster.rtcm3 import Frame, ephemeris
from caster.ssr import Kind
from caster.ssr.layouts import ALL_LAYOUTS
from caster.ssr.reference import stated_point
from caster.transform.ssr import SsrTranslator
from tests.ssr.streams import corrections, damaged, frames, message, random_message, service

TUESDAY = to_gps_ms(datetime(2020, 3, 3, 12))


def through(translator, stream):
    return [out for frame in stream for out in translator.translate(frame)]


def translated(translator, *messages):
    return [ssr.parse(frame) for frame in through(translator, map(ssr.build, messages))]


def test_there_and_back_changes_nothing_that_both_have():
    stream = frames("has-idd-ssr")[:400]
    igs = through(SsrTranslator("igs"), stream)
    assert {frame.number for frame in igs} == {4076, 1019, 1046}
    assert through(SsrTranslator("rtcm"), igs) == stream


@pytest.mark.parametrize("name", ["multignss-ssr", "madoca-ssr"])
def test_all_systems_land_on_the_same_epoch(name):
    stream = corrections(name)[:48]
    igs = through(SsrTranslator("igs", TUESDAY), stream)
    # MADOCA's BeiDou messages are empty, and stamped in GPS time against the standard.
    epochs = {parsed.header["epoch"] for parsed in map(ssr.parse, igs) if parsed.blocks}
    in_gps_time = {f.stamp.ms // 1000 for f in stream if f.stamp.system is System.GPS}
    assert epochs == in_gps_time
    back = through(SsrTranslator("rtcm", TUESDAY), igs)
    assert [(f.number, f.stamp) for f in back] == [(f.number, f.stamp) for f in stream]


def test_rtklib_reads_the_same_corrections_from_both():
    from tests.ssr.rtklib import Receiver

    stream = corrections("multignss-ssr")[:3]
    before, after = Receiver(TUESDAY), Receiver(TUESDAY)
    for frame, igs in zip(stream, through(SsrTranslator("igs", TUESDAY), stream), strict=True):
        before.feed(frame)
        after.feed(igs)

    def seen(got):
        return got.t0[0].time, got.iode, got.deph[0], got.ddeph[2], got.dclk[0]

    for system in (System.GPS, System.GLONASS, System.GALILEO):
        satellite = Satellite(system, 4)
        assert all(seen(before.corrections(satellite)))
        assert seen(after.corrections(satellite)) == seen(before.corrections(satellite))


@pytest.mark.parametrize(("date", "leap"), [((2016, 3, 1, 12), 17), ((2020, 3, 3, 12), 18)])
def test_glonass_alone_takes_day_and_leap_seconds_from_the_date(date, leap):
    clock = message("rtcm", System.GLONASS, Kind.CLOCK, epoch=13 * 3600)
    [igs] = translated(SsrTranslator("igs", to_gps_ms(datetime(*date))), clock)
    assert igs.header["epoch"] == 2 * 86_400 + 10 * 3600 + leap


@pytest.mark.parametrize("near_gps_ms", [None, to_gps_ms(datetime(1970, 1, 1))])
def test_glonass_waits_for_a_date(near_gps_ms):
    translator = SsrTranslator("rtcm", near_gps_ms)
    clock = message("igs", System.GLONASS, Kind.CLOCK, epoch=18)
    assert translated(translator, clock) == []
    assert "left out: 1 GLONASS messages, whose leap seconds need a date" in translator.report()
    translator.translate(next(frame for frame in frames("has-idd-ssr") if frame.number == 1046))
    assert translated(translator, clock)[0].header["epoch"] == 3 * 3600


def test_beidou_time_wraps_with_the_week():
    [rtcm] = translated(SsrTranslator("rtcm"), message("igs", System.BEIDOU, Kind.URA, epoch=5))
    assert rtcm.header["epoch"] == 604_791


@pytest.mark.parametrize(
    ("system", "rtcm", "igs"),
    [
        (System.GPS, [0, 9, 17, 18, 19], [0, 3, 4]),
        (System.GLONASS, [3, 6, 7, 10, 31], [3, 6, 8]),
    ],
)
def test_signals_are_renumbered_or_left_out(system, rtcm, igs):
    translator = SsrTranslator("igs", TUESDAY)
    block = [{"satellite": 1}, *({"signal": signal} for signal in rtcm)]
    [result] = translated(translator, message("rtcm", system, Kind.PHASE_BIAS, block))
    assert [part["signal"] for part in result.blocks[0].parts] == igs
    assert translator.left_out.total() == 2


def test_satellites_and_issues_without_an_equivalent_are_counted():
    translator = SsrTranslator("rtcm", TUESDAY)
    satellites = [[{"satellite": number}] for number in (31, 32)]
    [glonass] = translated(
        translator,
        message("igs", System.GLONASS, Kind.ORBIT, *satellites),
        message("igs", System.SBAS, Kind.COMBINED, *satellites),
        message("igs", System.GPS, Kind.CLOCK, epoch=604_800),
    )
    assert len(glonass.blocks) == 1
    assert list(translator.left_out.values()) == [1, 1, 1]


def test_the_ephemeris_gives_the_bits_that_igs_ssr_lacks():
    orbit = {"satellite": 3, "sqrt_a": 5440, "toe": 10_800}
    translator = SsrTranslator("rtcm", 2300 * WEEK_MS)
    through(
        translator, [ephemeris.write(1046, orbit | {"issue": 0x10F}), ephemeris.write(1042, orbit)]
    )
    block = [{"satellite": 3, "issue": 15}]
    systems = System.GALILEO, System.BEIDOU
    galileo, beidou = translated(
        translator, *(message("igs", s, Kind.ORBIT, block, epoch=11_000) for s in systems)
    )
    assert galileo.blocks[0].values["issue"] == 0x10F
    assert (beidou.blocks[0].values["issue"], beidou.blocks[0].values["toe_modulo"]) == (15, 326)
    assert translated(SsrTranslator("igs"), galileo)[0].blocks[0].values["issue"] == 15


def test_a_message_that_outgrows_its_frame_is_split():
    blocks = [[{"satellite": number}] for number in range(1, 40)]
    parts = translated(SsrTranslator("rtcm"), message("igs", System.BEIDOU, Kind.COMBINED, *blocks))
    assert [(len(part.blocks), part.header["more"]) for part in parts] == [(37, 1), (2, 0)]


def test_the_reference_point_is_stated_and_survives_the_way_back():
    stream = [frame for _, epoch in service(60) for frame in epoch]
    rtcm = through(SsrTranslator("rtcm", reference_point="com"), stream)
    assert [point for frame in rtcm if (point := stated_point(frame))] == ["com", "com"]
    back = SsrTranslator("igs")
    assert [frame for frame in through(back, rtcm) if frame.number == 4076] == stream
    assert back.reference_point == "com"


@pytest.mark.parametrize("target", ["igs", "rtcm"])
def test_any_frame_is_translated_counted_or_untouched(target):
    rng, translator = random.Random(4), SsrTranslator(target, TUESDAY)
    for _ in range(800):
        frame = damaged(ssr.build(random_message(rng.choice(ALL_LAYOUTS), rng)), rng)
        for out in translator.translate(frame):
            assert out == frame or ssr.parse(out).layout.dialect == target
    assert min(translator.translated, translator.untouched, translator.left_out.total()) > 50
    assert translator.translate(Frame.build(b"")) == [Frame.build(b"")]
