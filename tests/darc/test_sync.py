import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.darc import Receiver, sync
from tests.darc.air import FRAMES, bits, blocks_of, flipped, messages, octets, plain, receive

SENT = messages(30, sizes=range(60))
STREAM = b"".join(blocks_of(SENT))


def test_from_any_bit():
    rng = random.Random(1)
    for offset in range(1, 600, 7):
        junk = f"{rng.getrandbits(offset):0{offset}b}"
        assert receive(octets(junk + bits(STREAM))) == SENT


def test_a_lone_block_off_the_borders():
    (message,) = messages(1, sizes=[5])
    assert receive(octets("1" * 100 + bits(blocks_of([message])[0]))) == [message]


@given(st.integers(1, 200))
def test_however_the_stream_is_cut(size):
    data, receiver = octets("10110" + bits(STREAM)), Receiver()
    pieces = [receiver.feed(data[at : at + size]) for at in range(0, len(data), size)]
    assert plain(message for piece in pieces for message in piece) == SENT


def test_damaged_bics_cost_nothing_even_before_the_first_good_one():
    blocks = len(STREAM) // 36
    damage = [288 * block + bit for block in range(blocks) if block != 4 for bit in (1, 6, 9)]
    assert receive(octets("111" + bits(flipped(STREAM, damage)))) == SENT


def test_a_block_with_no_bic_at_all_counts_once_the_frame_is_known():
    sent = messages(100, sizes=[10])
    blocks = blocks_of(sent)
    blocks[70:] = [bytes(2) + block[2:] for block in blocks[70:]]
    assert receive(blocks, Receiver()) == sent


@pytest.mark.parametrize("slip", [-200, -3, -1, 1, 2, 143, 145, 1000])
def test_a_slip_costs_only_the_messages_that_it_touches(slip):
    text, at = bits(STREAM), 288 * 20 + 100
    receiver = Receiver()
    received = receive(octets(text[:at] + "0" * slip + text[at + max(0, -slip) :]), receiver)
    assert received == [message for message in SENT if message in received]
    assert len(received) >= len(SENT) - 1 - (slip < -188)
    assert receiver.counts.slips == 1


def test_sync_is_reported_lost_and_found():
    receiver = Receiver()
    states = []
    for data in (bytes(999), STREAM, bytes(36 * 3), bytes(999), STREAM):
        receiver.feed(data)
        states.append(receiver.in_sync)
    assert states == [False, True, True, False, True]


@given(st.sampled_from(FRAMES), st.randoms(use_true_random=True))
def test_any_mangling_gives_only_messages_that_were_sent(frame, rng):
    sent = messages(40, seed=rng.random())
    text = bits(b"".join(blocks_of(sent, frame)))
    for _ in range(rng.randrange(8)):
        at, size = rng.randrange(len(text)), rng.choice([1, 17, 288, 999, 5000])
        junk = f"{rng.getrandbits(size):0{size}b}"[: rng.choice([0, size, size // 2])]
        text = text[:at] + junk + text[at + rng.choice([0, size]) :]
    for in_order in (False, True):
        assert set(receive(octets(text), Receiver(in_order=in_order))) <= set(sent)


@pytest.mark.parametrize("unit", [b"\xa7\x91", b"\0", b"\xff", random.Random(1).randbytes(997)])
def test_garbage_takes_linear_work_and_bounded_memory(unit, monkeypatch):
    reads, repair = [], sync.repair_body
    monkeypatch.setattr(sync, "repair_body", lambda body: reads.append(None) or repair(body))
    receiver, chunk = Receiver(), (unit * 2000)[:2000]
    for _ in range(6):
        assert receiver.feed(chunk) == []
    assert len(reads) < 6 * len(chunk)
    monkeypatch.undo()
    tracemalloc.start()
    held = []
    for _ in range(3):
        receiver.feed((unit * 12_000)[:12_000] if len(unit) != 2 else chunk)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held) < 150_000
    assert receiver.counts.blocks == 0
