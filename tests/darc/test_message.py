import pytest

from caster.darc import LongMessage, Receiver, blocks_needed
from caster.darc.message import block_header, fragments
from caster.errors import UsageError
from tests.darc.air import (
    blocks_of,
    erased,
    messages,
    receive,
    slow_block,
    slow_header,
    slow_message_blocks,
    vectors,
)

OTHER_SERVICE = slow_block(b"\x5b" + bytes(range(21)))


def test_vector_messages_both_ways():
    for vector in vectors()["long_messages"]:
        message = LongMessage(vector["address"], bytes.fromhex(vector["payload_hex"]))
        assert [block.hex() for block in blocks_of([message])] == vector["on_air_hex"]
        assert receive(bytes.fromhex("".join(vector["on_air_hex"]))) == [message]


def test_vector_headers():
    for vector in vectors()["layer3_headers"]:
        if vector["channel"] == 0xA:
            flags = {"last": vector["last_fragment"], "real_time": vector["real_time"]}
            assert block_header(vector["counter"], **flags).hex() == vector["header_hex"]
    for vector in vectors()["layer4_long_headers"]:
        first = fragments(LongMessage(vector["address"], bytes(vector["length"])))[0]
        assert first.hex().startswith(vector["header_hex"])


def test_every_size_takes_the_blocks_that_it_says():
    sent = [LongMessage(2 * size, bytes([size]) * size) for size in range(256)]
    assert [len(fragments(m)) for m in sent] == [blocks_needed(size) for size in range(256)]
    assert [blocks_needed(size) for size in (0, 16, 17, 236, 255)] == [1, 1, 2, 12, 13]
    assert receive(blocks_of(sent)) == sent


@pytest.mark.parametrize(("address", "size"), [(-1, 0), (1 << 14, 0), (256, 256)])
def test_what_does_not_fit_is_refused(address, size):
    with pytest.raises(UsageError):
        LongMessage(address, bytes(size))


def test_a_block_of_zeros_after_a_full_one_is_taken():
    blocks = slow_message_blocks(slow_header(300, 16) + bytes(range(16)) + bytes(20))
    assert receive(blocks) == [LongMessage(300, bytes(range(16)))]


@pytest.mark.parametrize("header", [{"start": "000010"}, {"flags": "10"}, {"flags": "01"}])
def test_series_commands_and_scrambled_messages_are_skipped(header):
    receiver = Receiver()
    assert receive(slow_message_blocks(slow_header(300, 16, **header) + bytes(16)), receiver) == []
    assert receiver.counts.dropped == 1


@pytest.mark.parametrize("removed", [False, True])
def test_one_lost_block_costs_one_message(removed):
    sent = messages(20, sizes=range(70))
    blocks = blocks_of(sent)
    owners = [message for message in sent for _ in fragments(message)]
    for at, owner in enumerate(owners):
        damaged = blocks[:at] + blocks[at + 1 :] if removed else erased(blocks, [at])
        assert receive(damaged) == [message for message in sent if message is not owner]


@pytest.mark.parametrize("size", [30, 76, 156])
@pytest.mark.parametrize("count", [16, 32])
def test_a_whole_turn_of_the_counter_splices_nothing(size, count):
    sent = messages(40, sizes=[size])
    blocks = blocks_of(sent)
    for start in range(9):
        gap = range(start, start + count)
        whole = b"".join(blocks)
        cut_short = whole[: 36 * start + 20] + whole[36 * gap.stop - 16 :]
        cut_askew = whole[: 36 * start + 20] + whole[36 * gap.stop - 3 :]
        for damaged in (erased(blocks, gap), cut_short, cut_askew):
            received = receive(damaged)
            assert received[-1] == sent[-1]
            assert set(received) <= set(sent)


def test_nothing_is_joined_across_a_flush():
    sent = messages(10, sizes=[76])
    blocks, receiver = blocks_of(sent), Receiver()
    assert receive(blocks[:6], receiver) + receive(blocks[22:], receiver) == sent[:1] + sent[6:]


def test_blocks_that_vanish_without_trace_show_in_the_length():
    sent = messages(10, sizes=[56])
    blocks = blocks_of(sent)
    for start in range(9):
        assert set(receive(blocks[:start] + blocks[start + 16 :])) <= set(sent)


def test_a_payload_that_looks_like_a_message_is_not_taken_for_one():
    inner = slow_header(257, 16) + b"never sent alone"
    sent = [LongMessage(256, b"a"), LongMessage(256, bytes(16) + inner), LongMessage(256, b"b")]
    blocks = blocks_of(sent)
    assert receive(blocks) == sent
    assert receive(blocks[1:]) == sent[1:]
    assert receive(blocks[2:]) == sent[2:]
    assert receive(erased(blocks, [1])) == sent[::2]


def test_other_services_may_come_between_and_be_lost():
    sent = messages(3, sizes=[50])
    mixed = [each for block in blocks_of(sent) for each in (block, OTHER_SERVICE)]
    receiver = Receiver()
    assert receive(erased(mixed, [7]), receiver) == sent
    assert (receiver.counts.other, receiver.counts.lost) == (8, 1)
