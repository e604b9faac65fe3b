import math
import random
from dataclasses import replace
from datetime import date, datetime

import pyrtcm
import pytest

from caster import rtcm2
from caster.errors import DataError, UsageError
from caster.gnss.observation import Observation
from caster.gnss.system import Satellite, System
from caster.gnss.time import to_gps_ms
from caster.rinex import Epoch, PlainWriter, Reader
from caster.rinex.site import Site
from caster.rtcm3 import Frame, ephemeris, station
from caster.rtcm3.observations import to_msm
from caster.stream import MessageWriter, read_epochs
from caster.transform.rinex.from_rtcm import Recording
from tests.rinex.oracle import NOW, table
from tests.support import capture, convbin

DAY = date(2018, 6, 6)
NOON_MS = to_gps_ms(datetime(2018, 6, 6, 12))
G01 = Satellite(System.GPS, 1)


def first_epochs(name, count):
    """Whole frames only, since convbin loses those that follow a false preamble."""
    epochs = zip(read_epochs([capture(name)]), range(count), strict=False)
    return MessageWriter().write(message for epoch, _ in epochs for message in epoch.messages)


def record(data, day=DAY):
    epochs = list(read_epochs([data]))
    return Recording(lambda: epochs, day, NOW)


def text(recording):
    writer = PlainWriter(recording.header)
    return writer.start() + b"".join(map(writer.write, recording))


def site_of(lines):
    site = Site()
    site.read(lines)
    return site


@pytest.mark.parametrize(
    ("name", "epochs", "beyond_convbin"),
    [
        ("rtcm3/ashtech-legacy-usno.rtcm3", 999, ""),
        ("rtcm3/bd970-msm4.rtcm3", 60, ""),
        ("rtcm3/fw206-msm5.rtcm3", 20, "C1X C5X"),
        ("rtcm3/netr9-msm4.rtcm3", 100, ""),
        ("rtcm3/oem729-msm7.rtcm3", 20, ""),
        ("rtcm3/polarx5-msm7.rtcm3", 100, ""),
        ("rtcm3/testglo-legacy.rtcm3", 999, ""),
        ("rtcm3/ublox-msm7-mixed.rtcm3", 50, ""),
        ("odd/alloy-http-chunked.rtcm3", 15, "C1X C5X C7D"),
        ("odd/mixed-msm-legacy.rtcm3", 999, "R2C"),
        ("odd/piksi-msm5-5hz.rtcm3", 999, ""),
        ("pairs/rome-rtcm/rover.rtcm3", 100, ""),
        ("rtcm2/testglo.rtcm2", 999, ""),
    ],
)
def test_values_and_slips_equal_convbins(name, epochs, beyond_convbin, tmp_path):
    data = first_epochs(name, epochs)
    day = datetime(2009, 12, 18, 23) if "testglo" in name else DAY
    recording = record(data, day)
    ours = table(text(recording))
    near = f"{min(ours)[0]:%Y/%m/%d %X}"
    their_text = convbin(data, tmp_path, near=near, version=int(name[-1]), options=["-v", "3.04"])
    assert ours.items() >= table(their_text).items()
    extra = ours.keys() - table(their_text).keys()
    assert {satellite[0] + name[1:] for _, satellite, name in extra} == set(beyond_convbin.split())
    mine, theirs = site_of(recording.header.lines), site_of(their_text.splitlines()[:60])
    # One base has no GLONASS phase, and leaves every channel field at zero, which would be -7.
    assert mine.channels == ({} if "mixed-msm" in name else theirs.channels)
    assert (mine.receiver, mine.antenna) == (theirs.receiver, theirs.antenna)


def test_the_header_has_the_marker_below_the_antenna():
    data = capture("odd/alloy-http-chunked.rtcm3")
    frame = next(m for b in read_epochs([data]) for m in b.messages if m.number == 1006)
    sent = pyrtcm.RTCMReader.parse(frame.data)
    antenna = sent.DF025, sent.DF026, sent.DF027
    site = site_of(record(data).header.lines)
    assert site.delta == (sent.DF028, 0, 0) == (0.1, 0, 0)
    assert math.dist(site.position, antenna) == pytest.approx(0.1, abs=2e-4)
    assert math.hypot(*antenna) - math.hypot(*site.position) == pytest.approx(0.1, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("rtcm3/gmsd-msm7.rtcm3", datetime(2012, 10, 13, 23, 59, 44)),
        ("rtcm3/oem729-msm7.rtcm3", datetime(2022, 12, 13, 1, 9, 22)),
        ("rtcm3/testglo-legacy.rtcm3", datetime(2009, 12, 18, 23, 7)),
    ],
)
def test_the_date_comes_from_the_ephemerides(name, start):
    assert next(iter(record(first_epochs(name, 40), None))).time == start


def test_beidou_without_its_14_s_joins_its_epoch_across_the_end_of_the_week(tmp_path):
    data = first_epochs("rtcm3/gmsd-msm7.rtcm3", 30)
    ours = table(text(record(data, None)))
    theirs = table(convbin(data, tmp_path, near="2012/10/13 23:59:00", options=["-v", "3.04"]))
    times = sorted({time for time, _, _ in ours})
    assert (len(times), times[-1].day) == (30, 14)
    assert all((time, "G01", "C1C") in ours and (time, "C01", "C2I") in ours for time in times)
    lag = min(theirs)[0] - times[0]
    assert lag.seconds == 14
    assert {(t + lag, s, n): v for (t, s, n), v in ours.items() if s[0] == "C"} == theirs


def test_a_stream_without_a_date_asks_for_one():
    with pytest.raises(UsageError, match="--date"):
        record(first_epochs("rtcm3/bd970-msm4.rtcm3", 9), None)


def test_a_date_that_does_not_fit_is_remarked_on():
    recording = record(first_epochs("rtcm3/testglo-legacy.rtcm3", 30), date(2020, 1, 1))
    assert recording.remarks == [
        "the first epoch is on a Friday, so it is dated 2020-01-03",
        "--date is used, but the ephemerides say 2009-12-18",
    ]


def test_ranges_without_their_milliseconds_are_refused_with_the_reason():
    with pytest.raises(DataError, match="MSM1 to MSM3"):
        record(capture("odd/msm3.rtcm3"))


def made_epoch(second, station_id=1, **changes):
    observation = replace(Observation(G01, "1C", 2e7, 2e7, lock_ms=9000), **changes)
    return b"".join(f.data for f in to_msm([observation], NOON_MS + 1000 * second, station_id, 7))


def test_flags_for_half_cycles_slips_without_phase_and_a_new_station():
    data = (
        made_epoch(0)
        + made_epoch(1)
        + made_epoch(2, half_cycle=True)
        + made_epoch(3, lock_ms=5, half_cycle=True)
    )
    data += (
        made_epoch(4, lock_ms=1, phase_range=None)
        + made_epoch(5)
        + made_epoch(6)
        + made_epoch(7, station_id=2)
    )
    flags = [flag for (_, _, name), (_, flag) in table(text(record(data))).items() if name == "L1C"]
    assert flags == [1, 0, 3, 3, 1, 0, 1]


def test_a_base_that_moves_gets_a_new_site_record():
    def at(x):
        return station.build_position(station.Position(1, (x, 0, 5e6))).data

    written = text(
        record(made_epoch(0) + at(4e6) + made_epoch(1) + at(4e6 + 9) + made_epoch(2))
    ).decode()
    header, body = written.split("END OF HEADER")
    assert "4000000.0000" in header
    assert body.index("  3  5\n") < body.index("4000009.0000") < body.index("00 02.0")


def test_rtcm2_phase_runs_on_where_its_count_overflows():
    def phase(z_count, count):
        item = {"more": 0, "p_code": 0, "glonass": 0, "satellite": 1, "quality": 0}
        item |= {"continuity_losses": 0, "phase": count}
        return rtcm2.build(rtcm2.Content(18, 1, z_count, 0, {"frequency": 0, "time": 0}, [item]))

    data = MessageWriter().write([phase(0, 2**31 - 256), phase(5, -(2**31) + 256)])
    recording = record(data)
    assert list(table(text(recording)).values()) == [(-8388607, 1), (-8388609, 0)]
    assert "does not tell the hour" in recording.remarks[0]


@pytest.mark.parametrize("name", ["odd/polarx5-alltypes-msm6.rtcm3", "rtcm2/testglo.rtcm2"])
def test_nonsense_with_good_checks_is_converted_or_refused(name):
    messages = [m for epoch in read_epochs([first_epochs(name, 2)]) for m in epoch.messages]
    rng = random.Random(5)

    def garbled(message):
        data = bytearray(message.payload if isinstance(message, Frame) else message.data)
        data[rng.randrange(2, len(data))] = rng.randrange(256)
        if isinstance(message, Frame):
            return Frame.build(bytes(data[: rng.choice([9, 999, 999])]))
        return replace(message, data=bytes(data))

    converted = 0
    for _ in range(30):
        try:
            converted += bool(table(text(record(MessageWriter().write(map(garbled, messages))))))
        except DataError as error:
            assert "no observations" in str(error)
    assert converted > 20


def test_a_phase_whose_channel_comes_only_at_the_end_gets_its_type_in_mid_file():
    slot = Satellite(System.GLONASS, 1)
    observed = to_msm([Observation(slot, "1C", 2e7, 2e7, lock_ms=9000)], NOON_MS, 1, 4)
    channel = ephemeris.write(1020, {"satellite": 1, "channel": 7})
    written = text(record(MessageWriter().write([*observed, channel])))
    (read,) = (each for each in Reader([written]) if isinstance(each, Epoch))
    assert read.satellites["R01"].values[1] == pytest.approx(1000 * 2e7 * 1602e6 / 299_792_458)
