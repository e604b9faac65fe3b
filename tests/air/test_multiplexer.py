"""The queue on real channels, with an encoder that halves whatever it is given."""

import heapq
from collections import defaultdict
from itertools import pairwise

import pytest

from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.channels import DarcChannel, RadioChannel
from caster.air.directory import parse_page
from caster.air.queue import EpochQueue, StationQueue
from caster.darc import BLOCK_BYTES, BLOCK_SECONDS, Receiver
from caster.gnss.geodesy import Geodetic
from caster.rtcm3 import Frame
from caster.stream import Epoch

POSITION = Frame.build(b"\x3e\xd0\x00" + bytes(16))
FULL = 55.5 * 20  # payload bytes a second on frame C


def made_epoch(size, time, *extra):
    """Observations that take `size` bytes once encoded."""
    frame = Frame.build(b"\x43\x20" + bytes(12))
    return Epoch((*extra, *[frame] * (2 * round(size) // frame.size)), time)


def encode(epoch, room):
    size = epoch.size // 2
    return [b"\xa1" * min(room, size - start) for start in range(0, size, room)]


def offer(multiplexer, name, epoch, now):
    """The epoch as it was given to the encoder, or None."""
    given = []
    multiplexer.offer(name, epoch, lambda e, _: given.append(e) or encode(e, 236), now)
    return given[0] if given else None


def run(channel, stations, seconds=60, *, remote=False, size_at=lambda name, second, size: size):
    """`stations` maps a name to its bytes an epoch, its priority, and its time in the second."""
    multiplexer, written = channel.multiplexer, []
    arrivals = []
    for address, (name, (size, priority, offset)) in enumerate(stations.items(), start=256):
        multiplexer.add(name, address, priority)
        arrivals += [(s + offset, name, s, size_at(name, s, size)) for s in range(seconds)]
    heapq.heapify(arrivals)
    now, room = 0.0, min(236, multiplexer.medium.max_packet)
    while now < seconds + 3:
        while arrivals and arrivals[0][0] <= now:
            _, name, second, size = heapq.heappop(arrivals)
            if remote:
                multiplexer.forward(name, encode(made_epoch(size, second), room), now)
            else:
                multiplexer.offer(name, made_epoch(size, second), lambda e, _: encode(e, room), now)
        if data := channel.poll(now):
            written.append((now, data))
        now = max(now, min(channel.deadline, arrivals[0][0] if arrivals else seconds + 3))
    return {name: multiplexer.report(name, seconds) for name in stations}, written


@pytest.mark.parametrize(("frame", "delay"), [("C", 1), ("A0", 2.5), ("A1", 2.4), ("B", 6.2)])
def test_stations_that_fit_lose_nothing(frame, delay):
    channel = DarcChannel(frame)
    size = 0.2 * 20 * channel.multiplexer.medium.capacity
    reports, written = run(channel, dict.fromkeys("ABCD", (size - 16, 0, 0)))
    assert {report.sent_epochs for report in reports.values()} == {60}
    assert max(report.max_delay for report in reports.values()) < delay
    assert sum(len(data) for _, data in written) / BLOCK_BYTES == pytest.approx(
        63 / BLOCK_SECONDS, abs=1
    )


@pytest.mark.parametrize("spread", [0, 0.13])
@pytest.mark.parametrize("top", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("others", [2, 3, 7])
def test_twice_the_channel(top, others, spread):
    stations = {f"S{n}": ((2 - top) / others * FULL, 0, n * spread) for n in range(others)}
    channel = DarcChannel()
    reports, _ = run(channel, stations | {"TOP": (top * FULL, 1, spread)}, 120)
    assert reports.pop("TOP").sent_epochs == 120
    sent = [report.sent_epochs for report in reports.values()]
    assert min(sent) >= 0.7 * max(sent) > 0
    assert max(report.max_delay for report in reports.values()) < 2
    # Only at the start, when the top station's needs are not known yet.
    assert sum(report.dropped_epochs for report in reports.values()) <= others
    assert sum(report.sent_bytes for report in reports.values()) > 0.6 * (0.95 - top) * FULL * 120


def test_a_thinned_station_with_large_epochs_is_not_kept_waiting_as_a_burst():
    stations = {f"S{n}": (0.3 * FULL, 0, 0.1 * n) for n in range(3)}
    reports, _ = run(DarcChannel(), stations | {"BIG": (1.1 * FULL, 0, 0.5)})
    assert reports["BIG"].sent_epochs >= 5
    assert max(report.max_delay for report in reports.values()) < 2


def test_a_station_whose_epochs_can_never_be_in_time_stays_off_the_air():
    stations = {
        "TOP": (0.6 * FULL, 1, 0),
        "HUGE": (1.6 * FULL, 0, 0.1),
        "LOW": (0.4 * FULL, 0, 0.2),
    }
    reports, _ = run(DarcChannel(), stations)
    assert (reports["TOP"].sent_epochs, reports["HUGE"].sent_epochs) == (60, 0)
    assert reports["LOW"].sent_epochs >= 15
    assert max(report.max_delay for report in reports.values()) < 2


def test_a_hurried_start_costs_the_top_station_nothing():
    multiplexer = DarcChannel().multiplexer
    multiplexer.add("LOW", 256)
    multiplexer.add("TOP", 257, priority=1)
    for name, second, now in (("LOW", 0, 0.0), ("TOP", 0, 0.0), ("TOP", 1, 0.2)):
        assert offer(multiplexer, name, made_epoch(0.7 * FULL, second), now)
    assert multiplexer.report("TOP", 0.2).dropped_epochs == 0


def test_a_small_station_is_not_thinned_for_a_large_one():
    reports, _ = run(DarcChannel(), {"BIG": (1.4 * FULL, 0, 0), "SMALL": (0.2 * FULL, 0, 0.1)})
    assert reports["SMALL"].sent_epochs == 60
    assert 20 < reports["BIG"].thinned_epochs < 40


def test_a_burst_holds_no_other_station_back():
    def size_at(name, second, size):
        return 4 * FULL if (name, second) == ("A", 20) else size

    stations = dict.fromkeys("ABC", (0.2 * FULL, 0, 0))
    reports, _ = run(DarcChannel(), stations, size_at=size_at)
    assert [reports[name].sent_epochs for name in "BC"] == [60, 60]
    assert max(reports[name].max_delay for name in "BC") < 1


def test_a_remote_multiplexer_sheds_whole_stations_from_the_bottom():
    stations = {name: (0.4 * FULL, priority, 0) for priority, name in enumerate("ABCDE")}
    reports, _ = run(DarcChannel(), stations, remote=True)
    assert [report.shed for report in reports.values()] == [True, True, True, False, False]
    assert [reports[name].sent_epochs for name in "DE"] == [60, 60]
    assert max(reports[name].sent_epochs for name in "ABC") <= 1


@pytest.mark.parametrize("frame", ["C", "A1"])
def test_a_remote_multiplexer_sheds_nothing_for_the_anchors_of_a_restart(frame):
    def size_at(name, second, size):
        return size if second else 2.5 * size

    channel = DarcChannel(frame)
    size = 0.1 * 20 * channel.multiplexer.medium.capacity
    stations = dict.fromkeys("ABCDE", (size, 0, 0))
    reports, _ = run(channel, stations, remote=True, size_at=size_at)
    assert {report.sent_epochs for report in reports.values()} == {60}


def test_a_remote_multiplexer_sheds_one_station_when_slightly_too_full():
    stations = dict.fromkeys("ABCDE", (0.2 * FULL, 0, 0))
    reports, _ = run(DarcChannel(), stations, remote=True)
    kept = [report for report in reports.values() if not report.shed]
    assert [report.sent_epochs for report in kept] == [60] * 4
    assert max(report.max_delay for report in kept) < 2


def test_a_thinned_epoch_hands_on_its_station_messages():
    multiplexer = DarcChannel().multiplexer
    multiplexer.add("A", 256)
    assert offer(multiplexer, "A", made_epoch(5 * FULL, 0), 0)
    assert offer(multiplexer, "A", made_epoch(FULL, 1, POSITION), 1) is None
    while multiplexer.pop(1):
        pass
    assert offer(multiplexer, "A", made_epoch(FULL, 1), 1.1) is None  # the rest of the same epoch
    assert offer(multiplexer, "A", made_epoch(100, 30), 30).messages[0] == POSITION


def test_stale_epochs_never_go_on_the_air():
    multiplexer = DarcChannel().multiplexer
    multiplexer.add("A", 256)
    for second in range(5):
        multiplexer.forward("A", [bytes([second])], second)
    assert [m.data for m in iter(lambda: multiplexer.pop(4.5), None)][1:] == [b"\3", b"\4"]
    assert multiplexer.report("A", 5).dropped_epochs == 3


def test_the_queue_is_bounded():
    medium, station = DarcChannel().multiplexer.medium, StationQueue(256, 0)
    queue = EpochQueue(medium)
    for _ in range(1000):
        queue.push(station, [bytes(236)], 0)
    assert 0 < station.backlog <= 10 * medium.capacity


def test_the_directory_goes_every_five_seconds_and_on_a_change():
    channel, receiver, heard = DarcChannel(), Receiver(), defaultdict(list)
    channel.multiplexer.add("A", 256)
    for slot in range(round(14 / BLOCK_SECONDS)):
        if slot == round(7 / BLOCK_SECONDS):
            channel.multiplexer.locate("A", Geodetic(50, 8))
        for message in receiver.feed(channel.poll(slot * BLOCK_SECONDS)):
            assert message.address == DIRECTORY_ADDRESS
            heard[parse_page(message.data)[1][0].position].append(round(slot * BLOCK_SECONDS))
    assert heard == {None: [0, 5], Geodetic(50, 8): [7, 12]}


def test_a_repeat_of_the_directory_keeps_out_of_the_epochs_way():
    reports, written = run(DarcChannel(), dict.fromkeys("AB", (0.4 * FULL, 0, 0)), 30)
    receiver = Receiver()
    heard = [now for now, data in written for m in receiver.feed(data) if m.address == 511]
    assert max(later - earlier for earlier, later in pairwise(heard)) < 6
    assert all(now % 1 > 0.8 for now in heard[1:6])
    assert max(report.max_wait for report in reports.values()) < 0.5


def test_a_lone_station_may_queue_through_its_costly_start():
    def size_at(name, second, size):
        return 460 if second == 0 else size

    reports, _ = run(RadioChannel(1920), {"A": (170, 0, 0)}, size_at=size_at)
    assert reports["A"].sent_epochs == 60


def test_a_stall_is_not_made_up_for():
    channel = DarcChannel()
    channel.poll(0)
    assert len(channel.poll(0.5)) == 27 * BLOCK_BYTES
    assert len(channel.poll(3600)) == BLOCK_BYTES


@pytest.mark.parametrize(("size", "max_frame"), [(150, 255), (150, 64), (700, 255)])
def test_a_radio_is_never_fed_faster_than_its_rate(size, max_frame):
    reports, written = run(RadioChannel(1920, max_frame), {"A": (size, 0, 0)})
    for (time, frame), (later, _) in pairwise(written):
        assert len(frame) <= max_frame
        assert later - time >= len(frame) / 240 - 1e-9
    assert reports["A"].dropped_epochs == 0
    assert reports["A"].sent_epochs >= min(60, 0.8 * 60 * 240 / size)
