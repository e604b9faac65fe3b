import random
from itertools import pairwise

import pytest

from caster import rtcm2
from caster.errors import DataError
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import Frame
from caster.sim import SimulatedBase
from caster.stream import EpochReader, MessageFramer, MessageWriter, read_epochs
from caster.stream.reader import MAX_PART_MESSAGES, MAX_WAIT, PAUSE
from caster.stream.summary import StreamSummary
from tests.support import capture

START = 2400 * WEEK_MS


def simulated(seconds, format="msm4"):
    base = SimulatedBase(format, seed=1)
    return [base.messages(START + round(1000 * second)) for second in seconds]


def wire(epochs):
    return MessageWriter().write(message for epoch in epochs for message in epoch)


def times(data):
    return [epoch.time for epoch in read_epochs([data]) if epoch.has_observations]


@pytest.mark.parametrize(
    ("name", "step", "last"),
    [
        ("rtcm3/gmsd-msm7.rtcm3", 1, 256),  # a week rolls over, and BeiDou's stamps are 14 s off
        ("rtcm3/testglo-legacy.rtcm3", 1, 185),
        ("rtcm2/testglo.rtcm2", 1, 185),
        ("odd/piksi-msm5-5hz.rtcm3", 0.2, 7.4),
        ("ssr/madoca-ssr.rtcm3", 1, 31),
        ("ssr/multignss-ssr.rtcm3", 5, 595),
    ],
)
def test_time_follows_the_epochs(name, step, last):
    found = sorted({epoch.time for epoch in read_epochs([capture(name)])})
    assert found[-1] == pytest.approx(last, abs=step)
    assert {round(b - a, 3) for a, b in pairwise(found)} == {step}


def test_stale_bias_stamps_do_not_move_the_time():
    found = [epoch.time for epoch in read_epochs([capture("ssr/has-idd-ssr.rtcm3")])]
    assert found == sorted(found)
    assert found[-1] == pytest.approx(3660, abs=30)


@pytest.mark.parametrize("format", ["msm4", "rtcm2"])
def test_time_runs_on_over_a_rollover_a_gap_and_a_restart(format):
    data = wire([*simulated([-2, -1, 0, 1, 61], format), *simulated([-100, -99], format)])
    assert times(data) == [0, 1, 2, 3, 63, 93, 94]


def test_an_epoch_goes_with_its_closing_message():
    reader = EpochReader()
    (sent,) = simulated([0])
    data = wire([sent])
    assert reader.feed(data[:-1], 5.0) == []
    (epoch,) = reader.feed(data[-1:], 5.0)
    assert list(epoch.messages) == sent
    assert reader.deadline is None


def test_an_open_epoch_goes_after_a_pause_or_with_the_next():
    first, second = ([m.with_more(True) for m in epoch] for epoch in simulated([1, 2]))
    reader = EpochReader()
    assert reader.feed(wire([first]), 5.0) == []
    assert reader.deadline == 5.0 + PAUSE
    assert reader.poll(5.1) == []
    assert [list(epoch.messages) for epoch in reader.poll(5.0 + PAUSE)] == [first]
    assert times(wire([first, second])) == [0, 1]


def test_bytes_that_never_pause_hold_nothing_for_long():
    reader = EpochReader()
    for tick in range(100):
        reader.feed(Frame.build(b"\x3e\xd0\x00").data, tick / 10)
        assert reader.deadline <= MAX_WAIT


def test_an_epoch_is_bounded():
    epochs = list(read_epochs([Frame.build(b"").data * 1000]))
    assert max(len(epoch.messages) for epoch in epochs) == MAX_PART_MESSAGES
    assert sum(len(epoch.messages) for epoch in epochs) == 1000


@pytest.mark.parametrize("step", [1, 13, 1 << 16])
def test_rtcm_2_is_recognised_however_it_is_cut(step):
    data, framer = capture("rtcm2/beacon-type1-31.rtcm2"), MessageFramer()
    found = [m for at in range(0, len(data), step) for m in framer.feed(data[at : at + step])]
    assert found + framer.flush() == rtcm2.Framer().feed(data)
    assert (len(found) > 90, framer.version) == (True, 2)


def test_a_base_that_changes_its_version_is_followed():
    old, new = simulated(range(60), "rtcm2"), simulated(range(3))
    data, framer = wire(new) + wire(old) + wire(new), MessageFramer()
    found = [m for at in range(0, len(data), 5) for m in framer.feed(data[at : at + 5])]
    assert found == [message for epoch in [*new, *old, *new] for message in epoch]


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_no_stream(seed):
    with pytest.raises(DataError, match="no RTCM"):
        list(read_epochs([random.Random(seed).randbytes(300_000)]))


def test_a_megabyte_of_junk_fails_whatever_follows():
    with pytest.raises(DataError, match="first megabyte"):
        list(read_epochs([bytes(1 << 20) + wire(simulated([0]))]))


@pytest.mark.parametrize(
    ("name", "satellites", "number", "period"),
    [("rtcm3/bd970-msm4.rtcm3", 21, 1006, 10), ("rtcm2/testglo.rtcm2", 15, 3, 10)],
)
def test_summary(name, satellites, number, period):
    summary = StreamSummary()
    for epoch in read_epochs([capture(name)]):
        summary.add(epoch.messages, epoch.time)
    assert len(summary.satellites) == pytest.approx(satellites, abs=1)
    assert summary.period(number) == pytest.approx(period)
    assert sum(axis**2 for axis in summary.position) ** 0.5 == pytest.approx(6.37e6, rel=0.01)


def test_an_outage_does_not_stretch_a_period():
    summary, seconds = StreamSummary(), [0, 1, 2, 3000, 3001]
    for second, epoch in zip(seconds, simulated(seconds), strict=True):
        summary.add(epoch, second)
    assert summary.period(1074) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "line", ["D3 00 13 3E D0 00 03 87 " * 4, "$GPGGA,120000,,,,,0*00", "<html>"]
)
def test_text_in_place_of_rtcm_is_called_text_and_shown(line, encoding):
    with pytest.raises(DataError, match="it is text") as error:
        list(read_epochs([f"{line}\r\n".encode(encoding)]))
    assert line[:20] in str(error.value)
    assert ("xxd" in str(error.value)) == line.startswith("D3")


def test_other_bytes_are_not_called_text():
    with pytest.raises(DataError, match=r"in its 256 bytes$"):
        list(read_epochs([bytes(range(256))]))
