import gzip
import os
import threading
import time
from datetime import UTC, datetime

import pytest

from caster.archive import Archiver, ArchiveSettings, archiver
from caster.archive.growing import GrowingGzip
from caster.archive.retention import CautiousClock, prune
from caster.gnss.time import to_gps_ms
from caster.sim import SimulatedBase
from tests.rinex.oracle import rnxcmp

START = datetime(2026, 3, 1, 13, 20)
WALL = START.replace(tzinfo=UTC).timestamp()
DAY = 86_400


@pytest.fixture(autouse=True)
def patient_close(monkeypatch):
    monkeypatch.setattr(archiver, "CLOSE_SECONDS", 500)


def simulated(count, kind="msm7"):
    base = SimulatedBase(kind, satellites=4)
    return [base.messages(to_gps_ms(START) + 1000 * second) for second in range(count)]


def archived(folder, epochs, station="ROOF"):
    archive = Archiver(ArchiveSettings(folder), lambda: WALL)
    for messages in epochs:
        archive.add(station, messages)
    archive.close()
    return archive.status()


def count_epochs(path):
    return rnxcmp("crx2rnx", gzip.decompress(path.read_bytes())).count(b"\n> 2026 03 01 13 2")


def test_each_station_gets_its_files(tmp_path):
    assert archived(tmp_path, simulated(12, "rtcm2"), "OLD").epochs == 12
    assert archived(tmp_path, simulated(5)).epochs == 5
    counts = {path.parent.name: count_epochs(path) for path in tmp_path.glob("*/*")}
    assert counts == {"OLD": 12, "ROOF": 5}


def test_the_next_start_repairs_a_torn_file_and_leaves_others_alone(tmp_path):
    archived(tmp_path, simulated(30))
    (path,) = tmp_path.glob("*/*")
    repacked = path.with_name(path.name.replace("1300", "1200"))
    repacked.write_bytes(packed := gzip.compress(gzip.decompress(path.read_bytes())))
    path.write_bytes(path.read_bytes()[:-30])
    path.with_name(f".{path.name}.draft").touch()
    (stubborn := path.with_name(f".{repacked.name}.draft")).mkdir()
    archived(tmp_path, [])
    stubborn.rmdir()
    assert count_epochs(path) in (28, 29)
    assert repacked.read_bytes() == packed
    assert sorted(tmp_path.glob("*/*")) == [repacked, path]


def test_a_disk_that_hangs_holds_up_nobody(tmp_path, monkeypatch):
    stuck, freed, append = threading.Event(), threading.Event(), GrowingGzip.append

    def hang(*arguments, **options):
        stuck.set()
        freed.wait()
        append(*arguments, **options)

    monkeypatch.setattr(GrowingGzip, "append", hang)
    monkeypatch.setattr(archiver, "MAX_BACKLOG_BYTES", 5000)
    archive, epochs = Archiver(ArchiveSettings(tmp_path), lambda: WALL), simulated(100)
    for messages in epochs[:5]:
        archive.add("ROOF", messages)
    stuck.wait()
    for messages in epochs[5:]:
        archive.add("ROOF", messages)
    assert "too slow" in archive.status().error
    freed.set()
    archive.close()
    status = archive.status()
    assert status.dropped > 50 and status.epochs + status.dropped == 100


def test_a_directory_that_cannot_be_made_is_in_the_status(tmp_path):
    (tmp_path / "file").touch()
    archive = Archiver(ArchiveSettings(tmp_path / "file"), lambda: WALL)
    for messages in simulated(5):
        archive.add("ROOF", messages)
    while archive.status().error is None:
        time.sleep(0.05)
    assert "Not a directory" in archive.status().error
    archive.close()
    assert archive.status().dropped == 5


def test_retention_by_age_and_by_size_touches_only_our_closed_files(tmp_path):
    (tmp_path / "ROOF").mkdir()

    def file(name, age_days):
        (path := tmp_path / "ROOF" / name).write_bytes(bytes(400_000))
        os.utime(path, (0, WALL - age_days * DAY))
        return path

    _, *ours = (file(f"ROOF00XXX_S_20260{60 - n}0000_01H_01S_MO.crx.gz", n) for n in (9, 5, 3, 1))
    replayed = file("ROOF00XXX_S_20090010000_01H_01S_MO.crx.gz", 0)
    foreign = file("ROOF00XXX_R_20090010000_01H_01S_MO.crx.gz", 99)
    prune(ArchiveSettings(tmp_path, keep_days=7), WALL, set())
    assert set(tmp_path.glob("*/*")) == {*ours, replayed, foreign}
    prune(ArchiveSettings(tmp_path, max_megabytes=1), WALL, {ours[0]})
    assert set(tmp_path.glob("*/*")) == {ours[0], replayed, foreign}


def test_a_file_that_cannot_be_deleted_does_not_stop_retention(tmp_path):
    stubborn, gone, old = (
        tmp_path / "ROOF" / f"ROOF00XXX_S_202600{day}0000_01H_01S_MO.crx.gz" for day in (1, 2, 3)
    )
    stubborn.mkdir(parents=True)
    gone.symlink_to(tmp_path / "unmounted")
    old.touch()
    for path in (stubborn, old):
        os.utime(path, (0, 0))
    with pytest.raises(OSError, match=stubborn.name):
        prune(ArchiveSettings(tmp_path), WALL, set())
    assert not old.exists()


def test_retention_believes_a_step_forward_only_after_a_day():
    clock, year = CautiousClock(WALL, 0), 365 * DAY
    assert clock.read(WALL + year + 10, 10) == WALL + 10
    assert clock.read(WALL + year + DAY + 20, DAY + 20) == WALL + year + DAY + 20
    assert clock.read(WALL, 2 * DAY) == WALL
