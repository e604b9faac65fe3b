"""Every field of the observation and station messages, against pyrtcm."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader
from pyrtcm.rtcmtypes_core import RTCM_DATA_FIELDS
from pyrtcm.rtcmtypes_get import RTCM_PAYLOADS_GET

from caster.errors import DataError
from caster.gnss.system import System
from caster.rtcm3 import Frame, Framer, legacy, msm, numbers, signals, station
from tests.support import capture

CAPTURES = [
    "odd/polarx5-alltypes-msm6",
    "odd/msm3",
    "odd/piksi-msm5-5hz",
    "rtcm3/bd970-msm4",
    "rtcm3/oem729-msm7",
    "rtcm3/testglo-legacy",
    "rtcm3/ublox-msm7-mixed",
]
MSM_FIELDS = {
    msm.WHOLE_MS: "DF397", msm.ROUGH_RANGE: "DF398", msm.ROUGH_RATE: "DF399", msm.CODE: "DF400",
    msm.PHASE: "DF401", msm.LOCK: "DF402", msm.STRENGTH: "DF403", msm.RATE: "DF404",
    msm.FINE_CODE: "DF405", msm.FINE_PHASE: "DF406", msm.FINE_LOCK: "DF407",
    msm.FINE_STRENGTH: "DF408", msm.HALF_CYCLE: "DF420",
}  # fmt: skip


def samples(wanted):
    """The first three frames of each wanted number in each capture."""
    for name in CAPTURES:
        seen = Counter()
        for frame in Framer().feed(capture(f"{name}.rtcm3")):
            seen[frame.number] += 1
            if frame.number in wanted and seen[frame.number] <= 3:
                yield frame


def count_of(theirs, name):
    """pyrtcm scales its values; this is the integer in the message."""
    return round(getattr(theirs, name) / (RTCM_DATA_FIELDS[name.split("_")[0]][2] or 1))


def assert_same_msm(frame):
    ours, theirs = msm.parse(frame), RTCMReader.parse(frame.data)
    assert msm.build(ours) == frame
    assert (frame.station, frame.more) == (theirs.DF003, bool(theirs.DF393))
    assert (ours.satellite_mask, ours.signal_mask) == (theirs.DF394, theirs.DF395)
    for field in msm.SATELLITE_FIELDS[ours.kind] + msm.CELL_FIELDS[ours.kind]:
        name = MSM_FIELDS.get(field, "DF419" if ours.system is System.GLONASS else "ExtSatInfo")
        values = ours.columns[field.name]
        assert values == [count_of(theirs, f"{name}_{n + 1:02d}") for n in range(len(values))]
    for number, (_, signal) in enumerate(ours.cells, start=1):
        their_code = getattr(theirs, f"CELLSIG_{number:02d}")
        if re.fullmatch(r"\d[A-Z]", their_code):
            assert signals.SIGNAL_CODES[ours.system][signal] == their_code


def test_msm():
    frames = list(samples(numbers.MSM))
    assert {frame.number % 10 for frame in frames} == {3, 4, 5, 6, 7}
    for frame in frames:
        assert_same_msm(frame)


def test_msm_kinds_that_no_capture_has():
    whole = msm.parse(next(samples({1073})))
    first, second = (msm.build(replace(whole, number=number)) for number in (1071, 1072))
    assert_same_msm(first)
    # pyrtcm fails on any MSM2, so this one is held against the sum of the standard's widths.
    satellites, cells = len(whole.satellite_ids), len(whole.cells)
    bits = 169 + satellites * (whole.signal_mask.bit_count() + 10) + 27 * cells
    assert len(second.payload) == (bits + 7) // 8
    assert msm.parse(second).columns["phase"] == whole.columns["phase"]


def test_legacy():
    frames = list(samples(numbers.LEGACY))
    assert {frame.number for frame in frames} == set(numbers.LEGACY)
    for frame in frames:
        ours, theirs = legacy.parse(frame), RTCMReader.parse(frame.data)
        assert legacy.build(ours) == frame
        assert (frame.stamp.ms, frame.more) == (ours.time, bool(theirs.DF005))
        assert ours.time == (theirs.DF004 if ours.system is System.GPS else theirs.DF034)
        for number, row in enumerate(ours.satellites, start=1):
            names = [name for name in vars(theirs) if name.endswith(f"_{number:02d}")]
            assert list(row.values()) == [count_of(theirs, name) for name in names]


def test_station_messages():
    for frame in samples(numbers.POSITIONS):
        ours, theirs = station.parse_position(frame), RTCMReader.parse(frame.data)
        assert ours.ecef == pytest.approx((theirs.DF025, theirs.DF026, theirs.DF027), abs=1e-6)
        rebuilt = RTCMReader.parse(station.build_position(ours).data)
        for name in ("DF002", "DF003", "DF025", "DF026", "DF027", "DF028"):
            assert getattr(rebuilt, name, None) == getattr(theirs, name, None)
    frame = next(samples({1033}))
    equipment = station.parse_equipment(frame)
    assert (equipment.receiver, equipment.firmware) == ("SEPT POLARX5", "5.5.0")
    assert station.build_equipment(equipment) == frame


def test_every_station_id_is_where_pyrtcm_has_it():
    relabelled = set()
    for number, layout in RTCM_PAYLOADS_GET.items():
        if field := next((name for name in ("DF003", "DF060") if name in layout), None):
            frame = Frame.build((int(number) << 4).to_bytes(2) + bytes(60))
            changed = frame.with_station(0xABC)
            assert getattr(RTCMReader.parse(changed.data), field) == changed.station == 0xABC
            assert changed.with_station(0) == frame
            relabelled.add(frame.number)
    assert relabelled == numbers.STATION_AT.keys() - numbers.MSM.keys()


def test_header_fields_change_alone():
    for frame in samples({1004, 1012, 1087}):
        changed = frame.with_more(not frame.more).with_station(4095)
        theirs = RTCMReader.parse(changed.data)
        more = getattr(theirs, "DF393", None) or getattr(theirs, "DF005", None)
        assert (theirs.DF003, bool(more)) == (4095, not frame.more)
        assert changed.with_more(frame.more).with_station(frame.station) == frame


@pytest.mark.parametrize(
    ("indicator", "ms"), [(0, 0), (63, 63), (64, 64), (96, 128), (97, 132), (704, 67_108_864)]
)
def test_fine_lock_time(indicator, ms):
    assert signals.fine_lock_ms(indicator) == ms
    assert signals.fine_lock_indicator(ms) == indicator


@pytest.mark.parametrize(("indicator", "ms"), [(0, 0), (1, 32), (2, 64), (15, 524_288)])
def test_lock_time(indicator, ms):
    assert signals.lock_ms(indicator) == ms
    assert signals.lock_indicator(ms) == indicator == signals.lock_indicator(2 * ms - (ms > 0))


@given(st.sampled_from(sorted(numbers.OBSERVATIONS)), st.binary(max_size=400))
def test_any_payload_is_refused_or_rebuilt_exactly(number, rest):
    frame = Frame.build((number << 4).to_bytes(2) + rest)
    layout = msm if number in numbers.MSM else legacy
    with suppress(DataError):
        assert layout.build(layout.parse(frame)) == frame
