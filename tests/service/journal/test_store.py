import sqlite3
from contextlib import closing

import pytest

from caster.errors import UsageError
from caster.service.journal import store as store_module
from caster.service.journal.records import Event, Figures
from caster.service.journal.store import DAY, Store

T = 1_800_000_000  # the start of an hour
ODD = 'A",\n"B'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "events.sqlite"


@pytest.fixture
def store(path):
    with closing(Store(path)) as store:
        yield store


def event(time, kind="station", station="A"):
    return Event(time, station, kind, "info", "ok")


def minutes(count, first=T, names=("A", "AB", ODD)):
    return [
        (first + 60 * n, {name: Figures(60, epochs=n + k) for k, name in enumerate(names)})
        for n in range(count)
    ]


def times(store, station=None, limit=100):
    return [each.time for each in store.events(0, 2 * T, station, limit, [])]


def epochs(store, step, station="A", since=0, until=2 * T):
    sheets = store.history(since, until, station, step, [])
    assert all(sheet.keys() == {station} for sheet in sheets.values())
    return {start - T: Figures(*sheet[station]).epochs for start, sheet in sheets.items()}


def test_every_step_gives_the_sums_of_its_minutes(store):
    store.write([], minutes(40))
    assert epochs(store, 60, since=T + 120, until=T + 240) == {120: 2, 180: 3}
    assert epochs(store, 1200) == {0: sum(range(20)), 1200: sum(range(20, 40))}
    assert epochs(store, 1800, ODD) == {0: sum(range(2, 32)), 1800: sum(range(32, 42))}
    assert store.history(T, T + 1, None, 900, [])[T].keys() == {"A", "AB", ODD}
    assert not any(store.history(T, T + 1, "B", 900, []).values())


def test_two_runs_in_one_minute_add_up_and_a_kill_is_noted_once(store, path):
    store.write([event(T, "start")], minutes(2))
    for _ in range(2):
        with closing(Store(path)) as again:
            assert again.begin() == T + 120
    with closing(Store(path)) as again:
        again.write([], minutes(2))
        assert (epochs(again, 60), epochs(again, 900)) == ({0: 0, 60: 2}, {0: 2})
        assert times(again) == [T, T + 120]


def test_events_are_filtered_and_the_newest_kept(store):
    store.write([event(T + n, station="AB"[n % 2]) for n in range(10)], [])
    assert times(store, "B", limit=2) == [T + 7, T + 9]
    assert [each.time - T for each in store.events(T + 2, T + 4, None, 9, [event(T)])] == [2, 3]


def test_too_wide_a_query_is_refused(store, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_ROWS", 20)
    store.write([], minutes(10))
    with pytest.raises(UsageError, match="one station"):
        store.history(T, T + 600, None, 60, [])
    assert len(epochs(store, 60)) == 10 and store.error is None


def test_only_days_of_running_count_towards_deletion(store, monkeypatch):
    store.write([event(T), event(T + 2000), event(T + 3000)], minutes(60))
    store.prune(T + 1000 * DAY, keep_days=1)
    assert len(epochs(store, 60)) == 60 and len(times(store)) == 3
    store.prune(T + 3600, keep_days=1 / 48)
    assert (min(epochs(store, 60)), min(epochs(store, 900))) == (1800, 1800)
    assert times(store) == [T + 2000, T + 3000]
    monkeypatch.setattr(store_module, "MAX_EVENTS", 1)
    monkeypatch.setattr(store_module, "_PRUNED_AT_ONCE", 1)
    store.write([event(T + 3001), event(T + 3002)], [])
    store.prune(T + 3600, keep_days=1)
    assert times(store) == [T + 3002]


def test_a_clock_that_is_set_moves_this_run_alone(store, path):
    store.write([event(T)], minutes(2))
    with closing(Store(path)) as again:
        again.write([event(T + 1)], minutes(3))
        again.shift(DAY + 780)
        assert times(again) == [T, T + DAY + 781]
        assert epochs(again, 900) == {0: 1, DAY: 1, DAY + 900: 2}


@pytest.mark.parametrize(
    ("fault", "words"), [("max_page_count = 1", "is full"), ("query_only = 1", "readonly")]
)
def test_what_cannot_be_written_is_still_answered_and_is_written_later(store, path, fault, words):
    store.write([event(T)], minutes(1))
    store._open().execute(f"PRAGMA {fault}")
    store.write([event(T + n) for n in range(1, 500)], minutes(2, T + 60))
    assert words in store.error
    assert len(times(store, limit=999)) == 500 and len(epochs(store, 60)) == 3
    store.write([], [])
    assert store.error is None
    with closing(Store(path)) as again:
        assert len(times(again, limit=999)) == 500 and epochs(again, 900) == {0: 1}


def test_a_folder_that_cannot_be_made_is_an_error_and_no_more(store, path):
    path.parent.write_text("a file")
    store.begin()
    store.write([event(T)], [])
    assert str(path) in store.error and times(store) == [T]


def test_damage_in_the_middle_sets_the_file_aside(store, path):
    store.write([event(T + n) for n in range(2000)], [])
    store.close()
    data = path.read_bytes()
    path.write_bytes(damaged := data[:2048] + b"\xa5" * (len(data) - 2048))
    for _ in range(2):
        store.write([], [] if store.loss else minutes(1))
    assert "damaged" in store.loss and store.error is None and len(epochs(store, 60)) == 1
    assert path.with_suffix(".sqlite.damaged").read_bytes() == damaged


def test_a_file_of_a_later_version_is_left_alone(store, path):
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    store.write([event(T)], [])
    assert "version is 2" in store.error and path.read_bytes() == before
