from dataclasses import replace
from itertools import combinations, islice, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import slips as measure
from caster.rtcm3 import legacy, msm, signals
from caster.sim import SimulatedBase
from caster.stream import Epoch, read_epochs
from caster.transform.preparation import PROFILES, PreparationSettings, Preparer
from caster.transform.slips import NewArcs, RoundedLock, SlipKeeper
from tests.support import capture, program


def shows_slip(earlier, later):
    return later < earlier or later == earlier == 0


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(st.none() | st.integers(0, 999), st.booleans()), max_size=25))
def test_what_we_send_falls_wherever_the_base_showed_a_slip(steps):
    lock, lock_ms, arc, sent = RoundedLock(), 100_000, 0, []
    for second, (slip, kept) in enumerate(steps):
        before, lock_ms = lock_ms, lock_ms + 1000 if slip is None else slip
        arc += second > 0 and shows_slip(before, lock_ms)
        lock.watch(lock_ms)
        if kept:
            sent.append((arc, lock_ms, lock.rounded(second)))
    assert all(ours <= signals.lock_indicator(ms) for _, ms, ours in sent)
    for (old_arc, _, old), (new_arc, _, new) in pairwise(sent):
        assert shows_slip(old, new) if old_arc != new_arc else new >= old
    for (_, old_ms, old), (_, new_ms, new) in combinations(sent, 2):
        assert shows_slip(old, new) or not shows_slip(old_ms, new_ms)


@pytest.mark.parametrize(
    ("locks", "shown"),
    [
        ([0, 3, 4], [0, 0, 4]),
        ([9, 9, 3], [0, 9, 3]),
        ([9, 3, 4], [0, 0, 4]),
        ([9, 3, 1, 2], [0, 0, 0, 2]),
    ],
)
def test_a_slip_just_behind_a_forced_loss_of_lock_stays_in_sight(locks, shown):
    frames = SimulatedBase("msm4", satellites=1).messages(10**12)
    message = msm.parse(next(frame for frame in frames if frame.more is not None))
    arcs = NewArcs(0, behind_another=True)

    def show(lock):
        columns = message.columns | {"lock": [lock] * len(message.cells)}
        (frame,) = arcs.show([msm.build(replace(message, columns=columns))])
        return max(msm.parse(frame).columns["lock"])

    assert list(map(show, locks)) == shown


@pytest.mark.parametrize("name", ["rtcm3/ublox-msm7-mixed.rtcm3", "odd/mixed-msm-legacy.rtcm3"])
def test_nothing_changes_while_nothing_is_left_out(name):
    keeper = SlipKeeper()
    for epoch in read_epochs([capture(name)]):
        keeper.watch(epoch)
        assert keeper.show(epoch.messages, epoch.time) == list(epoch.messages)


def test_an_interval_hides_no_slip_in_legacy_messages():
    preparer, shown = Preparer(PreparationSettings(interval=5)), []
    for second, lock in enumerate([2, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9]):
        row = dict.fromkeys((field.name for field in legacy.SATELLITE_FIELDS[1004]), 0)
        row |= {"satellite": 5, "l1_lock": 127, "l2_lock": lock}
        frame = legacy.build(legacy.Legacy(1004, 0, 1000 * second, 0, 0, [row]))
        if kept := preparer.apply(Epoch((frame,), second)):
            (row,) = legacy.parse(kept.messages[0]).satellites
            shown.append((row["l1_lock"], row["l2_lock"]))
    assert shown == [(127, 2), (127, 1), (127, 9)]


@pytest.mark.parametrize("profile", PROFILES)
def test_rtklib_sees_every_slip_of_the_epochs_that_an_interval_drops(profile):
    program("convbin")
    epochs = list(islice(read_epochs([capture(measure.CAPTURE)]), 160))
    kept = filter(None, map(Preparer(PreparationSettings(profile, interval=5)).apply, epochs))
    base, thinned = (measure.flags(measure.flattened(each)) for each in (epochs, kept))
    slips, hidden, _ = measure.count(base, thinned)
    assert slips > 100
    assert hidden == 0
