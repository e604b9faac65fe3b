import gzip
import resource
import shutil
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from caster.archive import ArchiveSettings, names, period
from caster.archive.repair import EPOCHS_PER_RUN
from caster.archive.station import RETRY_SECONDS, StationArchive
from caster.gnss.observation import Observation
from caster.gnss.system import Satellite, System
from caster.gnss.time import to_gps_ms
from caster.rtcm3 import station
from caster.rtcm3.observations import to_msm
from caster.stream import read_epochs
from tests.rinex.oracle import rnxcmp, table
from tests.support import capture, convbin

START = datetime(2026, 3, 1, 13, 20)
NAME = "ROOF00XXX_S_20260601300_01H_01S_MO.crx.gz"
L1 = Observation(Satellite(System.GPS, 1), "1C", 2e7, 2e7, lock_ms=9000)
LATE = [replace(L1, code="5Q"), replace(L1, satellite=Satellite(System.GALILEO, 2))]


def play(archive, seconds, extra=(), clock=None):
    for second in seconds:
        time = START + timedelta(seconds=second)
        wall = (clock or time).replace(tzinfo=UTC).timestamp()
        observations = [replace(o, pseudorange=2e7 + second % 99) for o in (L1, *extra)]
        archive.add(to_msm(observations, to_gps_ms(time), 1, 7), second, wall)
        archive.poll(second, wall)


def opened(folder, **settings):
    return StationArchive("roof", ArchiveSettings(folder, **settings), 0)


def closed(archive):
    archive.close(1e9, START.replace(tzinfo=UTC).timestamp())
    return archive


def restored(path):
    return rnxcmp("crx2rnx", gzip.decompress(path.read_bytes()))


def seconds_in(path, name="C1C"):
    times = [key[0] for key in table(restored(path)) if key[1:] == ("G01", name)]
    return [round((time - START).total_seconds()) for time in times]


def slips_in(path):
    cells = table(restored(path)).items()
    return [(time - START).seconds for (time, _, _), (_, flag) in cells if flag & 1]


def test_a_real_base_is_archived_as_convbin_converts_it(tmp_path):
    data = capture("rtcm3/testglo-legacy.rtcm3")
    archive, wall = opened(tmp_path), datetime(2026, 3, 1, tzinfo=UTC).timestamp()
    for epoch in read_epochs([data]):
        for message in epoch.messages:
            archive.add([message], epoch.time, wall)
    closed(archive)
    files = sorted((tmp_path / "roof").iterdir())
    ours = {key: cell for path in files for key, cell in table(restored(path)).items()}
    theirs = table(convbin(data, tmp_path, near="2009/12/18 23:20:00"))
    assert archive.epochs == 186
    assert {(t.time(), s, n): v for (t, s, n), v in ours.items()} == {
        (t.time(), s, n): v for (t, s, n), v in theirs.items()
    }
    # The computer's clock gives the week until the ephemerides know better.
    assert files[0].name == "ROOF00XXX_S_20093522300_01H_01S_MO.crx.gz"
    assert b" -3869297.5138  3436571.3345  3717369.3757" in restored(files[0])


@pytest.mark.parametrize(
    ("kind", "first", "expected"),
    [
        ("hourly", 2390, [NAME, NAME.replace("1300", "1400")]),
        ("daily", 38390, [f"ROOF00XXX_S_202606{day}0000_01D_01S_MO.crx.gz" for day in "01"]),
    ],
)
def test_files_end_with_their_period(kind, first, expected, tmp_path):
    archive = opened(tmp_path, period=kind)
    play(archive, range(first, first + 20))
    closed(archive)
    early, late = (seconds_in(tmp_path / "roof" / name) for name in expected)
    assert (early, late) == (list(range(first, first + 10)), list(range(first + 10, first + 20)))


@pytest.mark.parametrize(
    ("name", "interval", "expected"),
    [
        ("GRAS00FRA", 30, "GRAS00FRA_S_20260601300_01H_30S_MO.crx.gz"),
        ("a-1", 0.2, "A10000SWE_S_20260601300_01H_05Z_MO.crx.gz"),
        ("../up", None, "UP0000SWE_S_20260601300_01H_00U_MO.crx.gz"),
    ],
)
def test_long_names(name, interval, expected):
    assert names.file_name(names.file_prefix(name, "SWE", "hourly", START), interval) == expected
    assert "/" not in names.folder_name(name) and names.folder_name("..") != ".."


def test_the_file_is_whole_at_any_time_and_a_restart_goes_on_with_it(tmp_path):
    path, end = tmp_path / "roof" / NAME, EPOCHS_PER_RUN + 30
    play(opened(tmp_path), range(end))
    kept = seconds_in(path)
    assert kept == list(range(len(kept))) and len(kept) >= end - 3
    again = opened(tmp_path)
    play(again, range(end - 9, end + 9), LATE)
    closed(again)
    assert seconds_in(path) == list(range(end + 9))
    assert seconds_in(path, "C5Q") == list(range(len(kept), end + 9))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("keep", [0, 0.1, 0.8, 0.99])
def test_a_torn_file_is_repaired_before_it_grows(keep, tmp_path):
    path = tmp_path / "roof" / NAME
    play(opened(tmp_path), range(200))
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    again = opened(tmp_path)
    play(again, range(300, 305))
    closed(again)
    kept = seconds_in(path)
    assert kept == [*range(len(kept) - 5), *range(300, 305)]
    assert len(kept) - 5 >= 200 * keep - 60


@pytest.mark.parametrize("young", [True, False])
def test_what_first_appears_in_mid_file_is_kept(young, tmp_path, monkeypatch):
    if not young:
        monkeypatch.setattr(period, "MAX_REWRITE_BYTES", 0)
    archive, path = opened(tmp_path), tmp_path / "roof" / NAME
    play(archive, range(10))
    archive.add([station.build_position(station.Position(1, (4e6, 0, 5e6)))], 10, 0)
    play(archive, range(10, 20), LATE)
    closed(archive)
    again = opened(tmp_path)
    play(again, range(20, 25), LATE)
    closed(again)
    header, body = restored(path).split(b"END OF HEADER")
    told = header if young else body
    assert b"C5Q L5Q" in told and b"E    2 C1C L1C" in told and b"4000000.0000" in told
    assert seconds_in(path) == list(range(25))
    assert seconds_in(path, "L5Q") == list(range(10, 25))
    assert body.count(b"OBS TYPES") == (0 if young else 2)


@contextmanager
def room_for(size):
    """Writes fail part-way, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_leaves_a_good_file_and_is_got_over(tmp_path, monkeypatch):
    monkeypatch.setattr("caster.archive.station.log", Mock())
    archive, path = opened(tmp_path), tmp_path / "roof" / NAME
    play(archive, range(10))
    with room_for(path.stat().st_size + 5):
        play(archive, range(10, 40))
    before = seconds_in(path)
    assert "too large" in archive.error
    play(archive, range(40, 60))
    closed(archive)
    after = seconds_in(path)[len(before) :]
    assert after == list(range(after[0], 60)) and after[0] <= 40 + RETRY_SECONDS
    assert slips_in(path) == [0, after[0]]
    assert (archive.error, archive.epochs) == (None, len(before + after))
    assert archive.epochs + archive.dropped == 60


def test_a_folder_that_is_taken_away_comes_back(tmp_path):
    archive = opened(tmp_path)
    play(archive, range(10))
    shutil.rmtree(tmp_path / "roof")
    play(archive, range(10, 40))
    closed(archive)
    assert seconds_in(tmp_path / "roof" / NAME)[-9:] == list(range(31, 40))


def test_a_step_of_the_wall_clock_does_not_move_the_epochs(tmp_path):
    archive = opened(tmp_path)
    play(archive, range(5), clock=datetime(1970, 1, 1))
    assert "clock is not set" in archive.error
    play(archive, range(20, 25), clock=START - timedelta(days=2))
    play(archive, range(25, 30), clock=START + timedelta(hours=5))
    closed(archive)
    assert seconds_in(tmp_path / "roof" / NAME) == list(range(20, 30))
