import random
import struct

import pytest

from caster.darc import Receiver
from caster.darc.block import (
    SCRAMBLER,
    Bic,
    information_of,
    join_block,
    make_body,
    repair_body,
    split_block,
)
from caster.darc.code import MAX_CORRECTED_BITS, correct
from tests.darc.air import bits, octets, scrambled, slow_block, vectors
from tests.support import capture

RECORDINGS = {"100700k": 21131, "101500k": 8098, "89900k": 186, "89900k_2": 1582}


def errors(rng, count):
    return sum(1 << position for position in rng.sample(range(272), count))


def test_constants_match_the_vectors():
    assert f"{SCRAMBLER:0272b}" == vectors()["scrambler"]["bits"]
    assert [f"{bic:04x}" for bic in Bic] == list(vectors()["bic"].values())


def test_vector_blocks():
    for block in [*vectors()["real_blocks"], vectors()["zero_filler_block"]]:
        body = make_body(bytes.fromhex(block["info_hex"]))
        assert join_block(Bic.THREE, body).hex() == block["on_air_hex"]


def test_vector_correction():
    vector = vectors()["correction"]
    bic, body = split_block(int(vector["damaged_on_air_hex"], 16))
    assert join_block(bic, repair_body(body)).hex() == vector["repaired_on_air_hex"]


@pytest.mark.parametrize(("name", "count"), RECORDINGS.items())
def test_every_off_air_block_passes_and_encodes_again(name, count):
    data = capture(f"darc/darc_{name}.bin")
    stream = []
    for _, bic, record in struct.iter_unpack("<QH34s", data[: len(data) // 44 * 44]):
        body = int(f"{int.from_bytes(record, 'little'):0272b}"[::-1], 2)
        assert repair_body(body) == body
        assert information_of(body) == record[:22]
        assert make_body(record[:22]) == body
        stream.append(join_block(bic, body))
    receiver = Receiver()
    assert receiver.feed(octets("101" + bits(b"".join(stream)))) + receiver.flush() == []
    counts = receiver.counts
    assert counts.blocks == counts.other + counts.service == len(stream) == count
    assert receiver.frame == "C"


def test_blocks_equal_those_of_the_slow_encoder():
    rng = random.Random(1)
    for _ in range(20):
        information = rng.randbytes(22)
        assert join_block(Bic.THREE, make_body(information)) == slow_block(information)
    assert int(scrambled("0" * 272), 2) == SCRAMBLER


@pytest.mark.parametrize(("count", "least"), [(1, 400), (8, 400), (9, 398), (10, 395), (11, 380)])
def test_repairs_as_many_blocks_as_the_best_listed_method(count, least):
    rng = random.Random(count)
    body = make_body(rng.randbytes(22))
    results = [repair_body(body ^ errors(rng, count)) for _ in range(400)]
    assert set(results) <= {body, None}
    assert results.count(body) >= least


def test_the_crc_stops_wrong_codewords():
    rng = random.Random(2)
    wrong = [word for _ in range(1500) if correct(word := errors(rng, 12))]
    assert wrong
    assert not any(map(repair_body, wrong))


def test_no_word_is_moved_further_than_the_limit():
    rng = random.Random(3)
    for _ in range(500):
        word = errors(rng, rng.randrange(13, 19))
        codeword = correct(word)
        assert codeword is None or (word ^ codeword).bit_count() <= MAX_CORRECTED_BITS
