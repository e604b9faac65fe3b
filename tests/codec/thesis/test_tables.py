"""Packets spelt out field by field from tables 6 to 13, which pin both encoder and decoder."""

import pytest

from caster.codec.thesis import ThesisDecoder
from caster.errors import DataError
from tests.codec.thesis.streams import decode, encode, facts, generate, observations, sent


def packet(*fields):
    """From pairs of a width and a value."""
    bits = "".join(f"{value % 2**width:0{width}b}" for width, value in fields)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def epoch(second, l1, l2, r1, r2, *, slips=0, health=0, microseconds=7):
    """Satellite 9 with everything, and satellite 3 with no more than an L1 pseudorange."""
    time_us = round((100 + second) * 1e6) + microseconds
    return second, [
        observations(18, 0, time_us, {9: (1, slips, l1)}, health=health),
        observations(19, 0, time_us, {9: (2, 3, r1), 3: (4, 5, 777)}, health=health),
        observations(18, 2, time_us, {9: (6, 0, l2)}, health=health, p_code=1),
        observations(19, 2, time_us, {9: (7, 8, r2)}, health=health, p_code=1).with_more(False),
    ]


def steady(count):
    """The L1 phase gains 967,505 a second: 753,900 on L2, and −35,959 of range."""
    return [epoch(s, *steady_values(s)) for s in range(count)]


def steady_values(s):
    return 1000 + 967_505 * s, -(10**8) + 753_900 * s, 10**9 - 35_959 * s, 10**9 + 44 - 35_959 * s


def upset(s):
    """The next epoch, a little off its course, and with a slip, a new health and a new clock."""
    l1, l2, r1, r2 = steady_values(s)
    return epoch(
        s, l1 + 154, l2 + 120 - 20, r1 - 6 + 3, r2 - 3 - 100, slips=1, health=6, microseconds=6
    )


SIGNALS = [(1, 1), (1, 0), (1, 1), (1, 1), (1, 1), (1, 0), (1, 1), (1, 1), (2, 1), (2, 1)]
TIME = [(3, 0), (13, 200), (1, 1), (12, 7)]
THIRD = [(5, 3), (1, 1), (1, 0), (1, 0), (1, 1), (1, 0)]
THIRD_WHOLE = [(4, 4), (4, 5), (32, 777)]
THIRD_UPDATE = [(1, 0), (32, 777)]
NINTH = [(5, 9), (1, 0)]


def ninth_whole(*differences):
    l2_range = (11, 44 + 256) if differences else (32, 10**9 + 44)
    phases = [(3, 1), (5, 0), (32, 1000), *differences, (3, 6), (5, 0), (32, -(10**8))]
    return [*phases, (4, 2), (4, 3), (32, 10**9), (4, 7), (4, 8), l2_range]


def ninth_update(l1, l2, r1, r2):
    return [(1, 1), (3, 1), (5, 1), *l1, (1, 0), *l2, (1, 0), *r1, (1, 0), *r2]


ABSOLUTE_UPDATE = ninth_update([(11, 154)], [(5, -16), (8, -20)], [(7, 3)], [(7, -64), (10, -100)])


def check(method, epochs, index, expected, **settings):
    packets = encode(epochs, method, block_aligned=False, **settings)
    assert packets[index][1].hex() == packet(*expected).hex()
    assert facts(decode(packets)) == sent(epochs)


def test_table_6():
    head = [(8, 2), (10, 5), (4, 100 % 16), (1, 0), *TIME, *SIGNALS, (4, 2)]
    check("ir", steady(1), 0, [*head, *THIRD, *THIRD_WHOLE, *NINTH, *ninth_whole((23, 0), (11, 0))])


def test_table_7():
    head = [(8, 3), (10, 5), (4, 107 % 16), (1, 1), (3, 6), (2, 2), (2, -1), (1, 0)]
    ninth = ninth_update(
        [(8, -128), (11, 154)], [(3, -4), (6, -20)], [(6, 3)], [(6, -32), (9, -100)]
    )
    check("ir", [*steady(7), upset(7)], 7, [*head, *THIRD_UPDATE, *ninth])


def test_tables_8_and_9():
    head = [(8, 4), (10, 5), (6, 200 % 60), (1, 0), *TIME, *SIGNALS, (4, 2)]
    check("ar", steady(1), 0, [*head, *THIRD, *THIRD_WHOLE, *NINTH, *ninth_whole((22, 0), (10, 0))])


def test_tables_10_and_11():
    head = [(8, 5), (10, 5), (6, 202 % 60), (1, 1), (3, 6), (6, 6), (2, -1), (1, 0)]
    check("ar", [*steady(4), upset(4)], 4, [*head, *THIRD_UPDATE, *ABSOLUTE_UPDATE])


def test_table_12():
    head = [(8, 6), (10, 5), (1, 0), *TIME, *SIGNALS, (1, 0), (4, 2)]
    third = [*THIRD, (6, 20), (1, 1), *THIRD_WHOLE]
    check(
        "iar",
        steady(1),
        0,
        [*head, *third, *NINTH, (6, 20), (1, 1), *ninth_whole((22, 0), (10, 0))],
    )

    head = [(8, 6), (10, 5), (1, 0), (3, 6), (13, 204), (1, 1), (12, 6), *SIGNALS, (1, 0), (4, 2)]
    third = [*THIRD, (6, 20), (1, 0), *THIRD_UPDATE]
    check(
        "iar", [*steady(2), upset(2)], 2, [*head, *third, *NINTH, (6, 22), (1, 0), *ABSOLUTE_UPDATE]
    )


def test_table_13():
    head = [(8, 7), (10, 5), (1, 0), (3, 0), (13, 166), (20, 400_007), *SIGNALS, (4, 2)]
    check("rm", steady(1), 0, [*head, *THIRD, *THIRD_WHOLE, *NINTH, *ninth_whole()])


def test_stripped_is_the_words_without_their_parity():
    epochs = [(0, [observations(19, 0, 600_001, {3: (4, 5, 777)})] * 2)]
    data = [(2, 0), (2, 1), (20, 1), (3, 4), (5, 3), *THIRD_WHOLE]
    words = [
        [(8, 0x66), (6, 19), (10, 5), (13, 1), (3, sequence), (5, 3), (3, 0), *data]
        for sequence in (0, 1)
    ]
    check("stripped", epochs, 0, [(8, 1), *words[0], *words[1]])


@pytest.mark.parametrize(
    ("method", "head", "alignment"),
    [
        ("ir", [(8, 2), (10, 5), (4, 4), (1, 1)], 0),
        ("ar", [(8, 4), (10, 5), (6, 20), (1, 1)], 6),
        ("iar", [(8, 6), (10, 5), (1, 1), (4, 8)], 0),
        ("rm", [(8, 7), (10, 5), (1, 1), (4, 8)], 0),
    ],
)
def test_a_split_message_repeats_its_first_fields(method, head, alignment):
    epochs = list(generate(0, 1, satellites=15))
    (_, first), (_, second) = packets = encode(epochs, method)
    assert len(first) == 255
    assert first[:3] == packet(*head, (1, 1))[:3]
    start = packet(*head, (1, 0), *[(1, 0)] * alignment)
    assert second.startswith(start)
    assert facts(decode(packets)) == facts(decode(packets[::-1])) == sent(epochs)
    assert decode([(0, first), (5, second)])
    assert not decode([(0, first), (5.1, second)])


def lone_phase(header, *fields):
    """An IDS with one satellite, which has an L1 phase alone."""
    signals = [(1, 1), (1, 0), (3, 0)]
    start = [(8, header), (10, 5), (2 * header if header == 2 else 6, 0), (1, 0)]
    return packet(*start, (3, 0), (13, 7199), (1, 0), *signals, (4, 1), *NINTH, (8, 0), *fields)


@pytest.mark.parametrize(
    ("phase", "rate", "sign", "expected"),
    [
        (2**31 - 10, 30, None, 20),
        (2**31 - 10, 30, 1, -(2**31) + 20),
        (-(2**31) + 10, -30, None, -20),
        (10, -30, 0, 2**31 - 20),
        (10, -30, None, -20),
    ],
)
def test_a_phase_wraps_by_two_to_the_31_and_may_be_given_a_sign(phase, rate, sign, expected):
    ids = lone_phase(2, (32, phase), (23, rate), (11, 0))
    signs = [] if sign is None else [(1, sign)]
    update = packet(
        (8, 3), (10, 5), (4, 1), (1, 0), (2, 0), (1, len(signs)), (1, 0), (8, 0), *signs
    )
    after = observations(18, 0, 1_500_000, {9: (0, 0, expected)}).with_more(False)
    assert decode([(0, ids), (2, update)])[-1] == after


@pytest.mark.parametrize(
    ("half_seconds", "now", "applied"),
    [(50, 25, True), (51, 1, False), (0, 1, False), (2, 25.1, False), (2, -1, False)],
)
def test_an_ids_serves_for_25_seconds_by_both_clocks(half_seconds, now, applied):
    whole, update = [(32, 0), (22, 0), (10, 0)], [(1, 0), (11, 0)]
    ar = [(8, 5), (10, 5), (6, 0), (1, 0), (6, half_seconds), (1, 0), *update]

    def iar(half_second, *rest):
        head = [(8, 6), (10, 5), (1, 0), (3, 0), (13, half_second % 7200), (1, 0), (2, 2), (3, 0)]
        return packet(*head, (1, 0), (4, 1), *NINTH, (6, 63), *rest)

    for ids, later in (
        (lone_phase(4, *whole), packet(*ar)),
        (iar(7199, (1, 1), (8, 0), *whole), iar(7199 + half_seconds, (1, 0), *update)),
    ):
        assert len(decode([(0, ids), (now, later)])) == 1 + applied


def test_an_ir_update_must_follow_within_5_seconds():
    ids = lone_phase(2, (32, 0), (23, 0), (11, 0))
    update = packet((8, 3), (10, 5), (4, 1), (1, 0), (2, 2), (1, 0), (1, 0), (8, 0))
    assert len(decode([(0, ids), (5, update)])) == 2
    decoder = ThesisDecoder()
    decoder.feed(ids, 0)
    with pytest.raises(DataError, match="message before"):
        decoder.feed(update, 5.1)
