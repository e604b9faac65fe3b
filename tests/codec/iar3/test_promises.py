"""What a receiver gets, judged against what the base sent."""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.iar3.format import syntax
from caster.codec.settings import CodecSettings
from caster.gnss.system import System
from caster.gnss.time import WEEK_MS
from caster.rtcm3 import legacy, msm, numbers
from caster.stream import Epoch, read_epochs
from caster.stream.contents import observed, position_of
from tests.codec.iar3.bases import HERE, START_MS, Base, encode, packets_of
from tests.codec.iar3.judge import Judge, cells_of
from tests.support import shared_file

ELSEWHERE = (HERE[0] + 2, *HERE[1:])
CAPTURES = [
    *(f"rtcm3/{name}" for name in ("ashtech-legacy-usno", "bd970-msm4", "fw206-msm5", "gmsd-msm7")),
    *(f"rtcm3/{name}" for name in ("netr9-msm4", "oem729-msm7", "polarx5-msm7", "testglo-legacy")),
    "rtcm3/ublox-msm7-mixed", "pairs/rome-rtcm/base", "field/glonass-1s-off", "odd/msm3",
    "odd/mixed-msm-legacy", "odd/piksi-msm5-5hz", "odd/polarx5-alltypes-msm6",
]  # fmt: skip


def judged(sent, arrivals=lambda packets: packets):
    judge, decoder = Judge(), MessageDecoder()
    for epoch, _ in sent:
        judge.sent(epoch)
    for packet in arrivals(packets_of(sent)):
        judge.received(decoder.feed(packet, 0))
    judge.received(decoder.flush())
    return judge


def satellites(messages):
    return {s for m in messages if m.more is not None for s in observed(m)[0]}


def by_epoch(sent, decoder=None):
    decoder = decoder or MessageDecoder()
    return [[m for p in packets for m in decoder.feed(p, e.time)] for e, packets in sent]


def bad_link(seed, loss):
    def arrivals(packets):
        rng, heard, fade = random.Random(seed), [], 0
        for packet in packets:
            fade = rng.choice([3, 17, 40]) if rng.random() < loss / 20 else max(0, fade - 1)
            if not fade and rng.random() >= loss:
                heard.insert(len(heard) - (rng.random() < loss / 4), packet)
                heard += [rng.choice(heard[-5:])] * (rng.random() < loss / 4)
        return heard

    return arrivals


@pytest.mark.parametrize("name", CAPTURES)
def test_the_bounds_hold_on_a_real_capture(name):
    data = shared_file(f"data/{name}.rtcm3").read_bytes()[:70_000]
    sent = encode(list(read_epochs([data]))[:35])
    judge = judged(sent)
    assert len(judge.given) >= len(judge.offered) - 1
    frames = (m for epoch, _ in sent for m in epoch.messages if m.number in numbers.OBSERVATIONS)
    offered = {cell[0][0] for frame in frames for cell in cells_of(frame)}
    offered = {satellite for satellite in offered if satellite.system is not System.SBAS}
    assert len(satellites(m for part in by_epoch(sent) for m in part)) >= 0.8 * len(offered)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from([3, 4, 5, 7]),
    trouble=st.sampled_from([0, 0.01, 0.1]),
    step_ms=st.sampled_from([200, 1000, 1000, 5000, 30_000]),
    ids_interval=st.sampled_from([1, 5, 10, 20, 60]),
    max_packet=st.sampled_from([32, 48, 255]),
    loss=st.sampled_from([0, 0.1, 0.3]),
)
def test_the_bounds_hold_and_no_slip_is_hidden(
    seed, kind, trouble, step_ms, ids_interval, max_packet, loss
):
    start_ms = START_MS if seed % 2 else 2300 * WEEK_MS - 30 * step_ms
    base = Base(seed, 8, kind, trouble, clock_jumps=0.03, start_ms=start_ms)
    gap = random.Random(seed).choice([0, 7, 40, 200]) * 1000
    epochs = [base.epoch(n * step_ms + gap * (n >= 40)) for n in range(70)]
    sent = encode(epochs, ids_interval=ids_interval, max_packet=max_packet)
    assert max(map(len, packets_of(sent))) <= max_packet
    judge = judged(sent, bad_link(seed, loss))
    if not loss and not trouble:
        assert judge.given.total() >= 0.9 * judge.offered.total()


@pytest.mark.parametrize("max_packet", [32, 255])
def test_64_satellites_all_come_out_of_80(max_packet):
    sent = encode(Base(satellites=80, trouble=0.002).epochs(24), max_packet=max_packet)
    assert 60 <= len(satellites(by_epoch(sent)[-1])) <= 64
    judged(sent[-12:])


@pytest.mark.parametrize("silence", [0, 14])
@pytest.mark.parametrize("when", range(21, 41, 4))
def test_a_slot_that_is_filled_again_never_passes_off_its_old_anchor(silence, when):
    """Slots are emptied by a silence, or by a lower limit. Their next anchors may be lost."""
    base, encoder, made = Base(), EpochEncoder(CodecSettings("iar3", 20, run_id=1)), {}
    for n in range(when + 8):
        encoder.limit_satellites(5 if n == when and not silence else 64)
        for packet in encoder.encode(base.epoch(1000 * (n + silence * (n >= when))), 0):
            header, records, _ = syntax.parse(packet.data)
            for anchor in (each for each in records if not isinstance(each, syntax.Piece)):
                name = anchor.slot, header.round_of(anchor.slot), anchor.revision
                assert made.setdefault(name, header.stamp - anchor.age) == header.stamp - anchor.age
    assert len(made) > 24


def test_a_clean_link_shows_no_loss_of_lock_that_the_base_did_not():
    judge = judged(encode(Base(clock_jumps=0.05).epochs(80)))
    assert (judge.losses_of_lock, judge.given) == (0, judge.offered)


def test_a_fade_shows_no_loss_of_lock_either():
    judge = judged(encode(Base().epochs(70)), lambda packets: packets[:20] + packets[50:])
    assert judge.losses_of_lock == 0 and judge.given[69] == 24


def test_a_step_in_a_code_comes_out_at_once_and_is_no_slip():
    def stepped(frame):
        if frame.number != 1077:
            return frame
        message = msm.parse(frame)
        codes = [code + round(20 / 299_792.458 * 2**29) for code in message.columns["code"]]
        return msm.build(replace(message, columns=message.columns | {"code": codes}))

    def codes(messages):
        return {c[0]: c[1] for m in messages if m.number in (1074, 1077) for c in cells_of(m)}

    epochs = Base().epochs(50)
    epochs[40:] = [Epoch(tuple(map(stepped, e.messages)), e.time) for e in epochs[40:]]
    sent = encode(epochs)
    for epoch, messages in zip(epochs[41:], by_epoch(sent)[41:], strict=True):
        assert codes(messages) == pytest.approx(codes(epoch.messages), abs=3)
    assert judged(sent).losses_of_lock == 0


def test_a_change_between_msm_and_legacy_messages_shows_a_loss_of_lock():
    epochs = list(read_epochs([shared_file("data/odd/mixed-msm-legacy.rtcm3").read_bytes()]))
    epochs[20] = Epoch(tuple(m for m in epochs[20].messages if m.number != 1077), epochs[20].time)
    given = [m for part in by_epoch(encode(epochs))[20:] for m in part if m.number == 1074]
    first_locks = {cell[0]: cell[3] for message in reversed(given) for cell in cells_of(message)}
    assert set(first_locks.values()) == {0}


def test_a_gentle_start_has_no_burst_and_everything_within_the_ids_interval():
    sent = encode(Base(satellites=20).epochs(40), multiplexed=True, stagger=0.9)
    sizes = [sum(map(len, packets)) for _, packets in sent]
    assert max(sizes[:20]) < 1.5 * max(sizes[30:])
    assert len(satellites(by_epoch(sent)[9])) == 20
    assert judged(sent).losses_of_lock == 0


def test_a_legacy_phase_that_rolls_over_stays_one_arc():
    def epoch(second):
        drift = 0.3 * second + 140  # m, of phase from code; the field rolls at 1500 cycles
        phase = drift - 1500 * 0.190293672798 * (drift > 142.7)
        row = {"satellite": 5, "l1_signal": 0, "l1_code": 5000 + 50 * second, "ambiguity": 70}
        row |= {"l1_phase": round(phase * 2000), "l1_lock": 127, "l1_strength": 180}
        return Epoch((legacy.build(legacy.Legacy(1002, 0, 1000 * second, 0, 0, [row])),), second)

    judge = judged(encode(map(epoch, range(20))))
    assert (judge.losses_of_lock, len(judge.given)) == (0, 20)


@pytest.mark.parametrize(("ids_interval", "step"), [(10, 1), (20, 1), (7, 2), (60, 5)])
def test_a_rover_that_tunes_in_has_everything_within_the_ids_interval(ids_interval, step):
    count = ids_interval // step
    epochs = Base(satellites=13).epochs(3 * ids_interval, 1000 * step)
    sent = encode(epochs, ids_interval=ids_interval)
    for start in range(1, 2 * count):
        given = by_epoch(sent[start : start + count])
        assert len(satellites(given[-1])) == 13
        assert all(len(satellites(messages)) in (0, 10, 11, 12, 13) for messages in given)
        first = [message.number for messages in given for message in messages][:2]
        assert first == [1005, 1008]


def test_the_station_messages_come_out_as_the_base_sent_them():
    base = Base()
    given = {m for part in by_epoch(encode(base.epochs(5))) for m in part if m.more is None}
    assert given == set(base.station_messages())


@pytest.mark.parametrize("lost", [0, 1, 6])
def test_no_epoch_comes_out_under_a_former_position(lost):
    base = Base()
    epochs = [base.epoch(1000 * n) for n in range(20)]
    base.position = ELSEWHERE
    sent = encode([*epochs, *(base.epoch(1000 * n) for n in range(20, 40))])
    del sent[20 : 20 + lost]
    held, observed_at = None, []
    for (epoch, _), messages in zip(sent, by_epoch(sent), strict=True):
        for message in messages:
            held = position_of(message) or held
            if message.more is False:
                assert held == pytest.approx(HERE if epoch.time < 20 else ELSEWHERE, abs=1e-3)
                observed_at.append(epoch.time)
    assert observed_at[-1] == 39


def test_more_changes_of_the_site_than_there_are_editions_begin_a_new_run():
    base, epochs = Base(satellites=5), []
    for change in range(10):
        base.position = (HERE[0] + change, *HERE[1:])
        epochs.append(base.epoch(20_000 * change))
    sent = encode(epochs, ids_interval=60)
    for later in range(1, 10):
        _, messages = by_epoch([sent[0], sent[later]])
        assert position_of(messages[0])[0] == pytest.approx(HERE[0] + later)


def test_another_antenna_that_gives_its_position_at_once_shows_a_loss_of_lock():
    base = Base()
    epochs = base.epochs(20)
    base.position = (HERE[0] + 200, *HERE[1:])
    given = by_epoch(encode([*epochs, *(base.epoch(1000 * n) for n in range(20, 22))]))
    locks = [[c[3] for m in part if m.number in numbers.MSM for c in cells_of(m)] for part in given]
    assert locks[20] == [0] * 24
    assert 0 not in locks[19] + locks[21]


def test_a_base_without_a_position_decodes_unless_another_was_given():
    placed, unplaced = encode(Base().epochs(3)), encode(Base(1, position=None).epochs(3))
    assert all(map(satellites, by_epoch(unplaced)))
    decoder = MessageDecoder()
    assert not any(by_epoch(placed + unplaced, decoder)[3:])
    assert "position" in decoder.withheld


def test_a_restarted_encoder_shows_a_loss_of_lock_though_its_first_packets_are_lost():
    epochs = Base().epochs(60)
    judge = judged(encode(epochs[:30]) + encode(epochs[30:])[4:])
    assert judge.losses_of_lock == 24


@pytest.mark.parametrize("methods", [("iar2", "iar3", "iar2"), ("iar3", "iar2", "iar3")])
def test_one_decoder_hears_two_methods_from_two_bases_without_mixing_them(methods):
    bases = {"iar2": Base(1, station=1), "iar3": Base(2, station=2, position=ELSEWHERE)}
    encoders = {method: EpochEncoder(CodecSettings(method, run_id=5)) for method in bases}
    decoder, held, turns = MessageDecoder(), None, set()
    for second in range(45):
        packets = {m: encoders[m].encode(bases[m].epoch(1000 * second), second) for m in bases}
        method = methods[second // 15]
        for message in (m for p in packets[method] for m in decoder.feed(p.data, second)):
            held = position_of(message) or held
            if message.more is not None:
                assert held == pytest.approx(bases[method].position, abs=1e-3)
                assert message.station == bases[method].station
                turns.add(second // 15)
    assert turns == {0, 1, 2}


def test_a_change_from_iar3_to_iar2_shows_a_loss_of_lock():
    epochs, decoder = Base().epochs(24), MessageDecoder()
    by_epoch(encode(epochs[:20]), decoder)
    encoder = EpochEncoder(CodecSettings(run_id=1))
    given = by_epoch([(e, [p.data for p in encoder.encode(e, 0)]) for e in epochs[20:]], decoder)
    locks = [{c[3] for m in part if m.number in numbers.MSM for c in cells_of(m)} for part in given]
    assert locks[0] == {0} and 0 not in locks[1]


def test_the_cap_keeps_gps_and_galileo_first_and_changes_without_a_restart():
    base, judge, decoder = Base(satellites=36), Judge(), MessageDecoder()
    encoder, chosen = EpochEncoder(CodecSettings("iar3", run_id=1, max_satellites=20)), {}
    for second in range(50):
        if second in (10, 35):
            encoder.limit_satellites(12 if second == 10 else 16)
        judge.sent(epoch := base.epoch(1000 * second))
        messages = [m for p in encoder.encode(epoch, 0) for m in decoder.feed(p.data, 0)]
        judge.received(messages)
        chosen[second] = satellites(messages)
    assert [len(chosen[second]) for second in (9, 10, 34, 49)] == [20, 12, 12, 16]
    assert sorted(satellite.system for satellite in chosen[34]) == ["E"] * 5 + ["G"] * 7
    assert all(chosen[10] <= chosen[second] for second in chosen)
    assert judge.losses_of_lock <= 8  # of the four that come back


def test_a_base_that_closes_each_system_by_itself_gives_whole_epochs():
    epochs = [
        Epoch((message.with_more(False),), epoch.time)
        for epoch in Base().epochs(8)
        for message in epoch.messages
    ]
    given = [messages for messages in by_epoch(encode(epochs)) if satellites(messages)]
    assert [len(satellites(messages)) for messages in given] == [3] + [12] * 7


def test_a_leap_second_moves_glonass_time_as_the_base_does():
    def leapt(epoch):
        def stamped(frame):
            if frame.number != 1087 or epoch.time < 10:
                return frame
            message = msm.parse(frame)
            return msm.build(replace(message, time=message.time - 1000))

        return Epoch(tuple(map(stamped, epoch.messages)), epoch.time)

    judge = judged(encode(map(leapt, Base().epochs(20))))
    assert judge.given[19] == 24 and len(judge.given) == 20


def test_losses_are_counted_through_a_long_fade():
    sent, decoder = encode(Base().epochs(70)), MessageDecoder()
    by_epoch(sent[:10] + sent[12:20] + sent[57:], decoder)
    assert (decoder.counts.lost, decoder.counts.damaged) == (39, 0)
