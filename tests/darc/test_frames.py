import random

import pytest

from caster.darc import BLOCK_SECONDS, LongMessage, Receiver, Transmitter
from caster.darc.vertical import MAX_ERASED_ROWS
from caster.errors import UsageError
from tests.darc.air import (
    FRAMES,
    PARITY,
    bits,
    blocks_of,
    erased,
    longest_wait,
    messages,
    noisy,
    octets,
    plain,
    receive,
    remainder,
    scrambled,
)

VERTICAL = ["A0", "A1", "B"]
BIC_NAMES = {"135e": "1", "74a6": "2", "a791": "3", "c875": "4"}
A_DATA = "3" * 60 + "2" * 70 + "1" * 60
BICS = {
    "A0": A_DATA + "4" * 82,
    "A1": A_DATA + "2222".join("4" * run for run in (20, 21, 21, 20)),
    "B": "1" * 13 + "334" * 41 + "2" * 13 + "334" * 41,
}
SENT = messages(60)


def bic_names(blocks):
    return "".join(BIC_NAMES[block[:2].hex()] for block in blocks)


@pytest.mark.parametrize("frame", VERTICAL)
def test_a_file_is_whole_frames_whose_columns_are_codewords(frame):
    blocks = blocks_of(SENT, frame)
    assert bic_names(blocks) == BICS[frame] * 2
    for start in (0, len(BICS[frame])):
        bodies = [scrambled(bits(block[2:])) for block in blocks[start:][: len(BICS[frame])]]
        named = list(zip(BICS[frame], bodies, strict=True))
        data = [body for name, body in named if name != "4"]
        parity = [body for name, body in named if name == "4"]
        for column in range(0, 272, 9):
            protected = "".join(body[column] for body in data[:190])
            assert "".join(body[column] for body in parity) == remainder(protected, PARITY)
        assert all((body[4] == "1") == (at >= 190) for at, body in enumerate(data) if "1" in body)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("in_order", [False, True])
def test_round_trip_and_detection_from_anywhere(frame, in_order):
    blocks = blocks_of(SENT, frame)
    assert receive(blocks, Receiver(in_order=in_order)) == SENT
    for start in range(1, 284, 31):
        receiver = Receiver(in_order=in_order)
        received = receive(blocks[start:], receiver)
        assert received == SENT[-len(received) :]
        assert receiver.frame == frame


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("count", [0, 1, 189, 190, 191, 202, 203])
def test_ends_near_the_end_of_a_frame(frame, count):
    sent = messages(count, sizes=[16])
    assert receive(blocks_of(sent, frame)) == sent


def test_the_frame_type_may_change():
    receiver = Receiver()
    for frame in ["C", "B", "A1", "A0", "C", "A1", "B"]:
        assert plain(receiver.feed(b"".join(blocks_of(SENT, frame)))) == SENT
        assert receiver.frame == frame


@pytest.mark.parametrize("frame", VERTICAL)
def test_the_vertical_code_bridges_a_second_of_noise(frame):
    blocks = blocks_of(SENT, frame)
    # In B, a longer gap in mid-frame can cover a whole codeword of the columns.
    length = 50 if frame == "B" else MAX_ERASED_ROWS
    for start in (0, 40, 124, 300):
        receiver = Receiver(in_order=True)
        assert receive(erased(blocks, range(start, start + length)), receiver) == SENT
        assert receiver.counts.repaired == length


@pytest.mark.parametrize("frame", ["A0", "B"])
def test_the_vertical_code_works_where_most_rows_fail(frame):
    receiver = Receiver(in_order=True)
    assert receive(noisy(b"".join(blocks_of(SENT, frame)), 0.05), receiver) == SENT
    assert receiver.counts.lost > receiver.counts.blocks / 2


@pytest.mark.parametrize("frame", VERTICAL)
def test_the_vertical_code_repairs_a_slip_and_a_frame_cut_short(frame):
    sent = SENT[:15]
    text = bits(b"".join(blocks_of(sent, frame)[:-10]))
    assert receive(octets(text[:9000] + text[9002:])) == sent


@pytest.mark.parametrize("frame", VERTICAL)
def test_parity_of_another_frame_repairs_nothing(frame):
    other = messages(60, seed=2)
    blocks = blocks_of(SENT, frame)[:100] + blocks_of(other, frame)[100:]
    receiver = Receiver(in_order=True)
    received = receive(erased(blocks, [20, 99, 100]), receiver)
    assert set(received) <= set(SENT + other)
    assert receiver.counts.repaired == 0


@pytest.mark.parametrize("frame", VERTICAL)
def test_parity_with_a_ruined_bic_is_not_taken_for_data(frame):
    rng = random.Random(1)
    sent = messages(300, sizes=[16])
    blocks = blocks_of(sent, frame)
    parity = [at for at, name in enumerate(bic_names(blocks)) if name == "4"]
    for at in rng.sample(parity[82:], 40):
        blocks[at] = rng.randbytes(2) + blocks[at][2:]
    assert receive(blocks, Receiver()) == sent


@pytest.mark.parametrize("frame", VERTICAL)
def test_a_live_receiver_is_prompt_and_never_goes_back(frame):
    sent = [LongMessage(address, b"%d" % at) for at, address in enumerate([256, 256, 257, 256])]
    blocks = erased(blocks_of(sent, frame), [1, 2])
    receiver = Receiver()
    arrivals = [
        (at, m.data, m.late) for at, block in enumerate(blocks) for m in receiver.feed(block)
    ]
    assert arrivals == [(0, b"0", False), (3, b"3", False), (len(blocks) - 1, b"2", True)]


@pytest.mark.parametrize(
    ("frame", "blocks", "least", "most"),
    [
        ("C", 12, 0, 0),
        ("A1", 4, 0.3, 0.4),
        ("A1", 8, 0.7, 0.8),
        ("A1", 12, 1.1, 1.2),
        ("A0", 4, 1.4, 1.5),
        ("B", 4, 4.89, 5),
    ],
)
def test_delays_are_those_of_the_thesis(frame, blocks, least, most):
    assert least <= longest_wait(frame, blocks, (189, 190, 191, 214, 239, 264)) <= most


@pytest.mark.parametrize(("frame", "rate"), [("A0", 6209), ("A1", 6322), ("B", 6209), ("C", 8889)])
@pytest.mark.parametrize("share", [1, 0.3])
def test_a_full_channel_takes_its_share(frame, rate, share):
    transmitter, receiver = Transmitter(frame, share), Receiver()
    assert 160 * transmitter.data_blocks_per_second == pytest.approx(rate * share, abs=1)
    slots = 2 * len(BICS.get(frame, BICS["A0"]))
    for _ in range(slots + round(transmitter.latency / BLOCK_SECONDS)):
        if not transmitter.backlog:
            transmitter.send(LongMessage(256, bytes(16)))
        receiver.feed(transmitter.next_block())
    expected = transmitter.data_blocks_per_second * slots * BLOCK_SECONDS
    assert receiver.counts.messages == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("settings", [("D", 1), ("C", 0), ("C", 1.1), ("C", float("nan"))])
def test_wrong_settings(settings):
    with pytest.raises(UsageError):
        Transmitter(*settings)
