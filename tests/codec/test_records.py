"""Records in fragments, repeats by name, and the entropy coder."""

import random

import pytest

from caster.codec import ans
from caster.codec.records import MAX_RECORD, Cutter, Joiner, Kind, Record
from caster.codec.repeats import MAX_NAMES, RepeatDecoder, RepeatEncoder
from caster.rtcm3 import Frame
from caster.stream import Epoch
from tests.codec.support import decode, encode


def frame(number, content, station=1):
    return Frame.build((number << 12 | station).to_bytes(3) + content.to_bytes(16))


@pytest.mark.parametrize("size", [2, 3, 51, 250])
def test_a_lost_fragment_costs_only_its_own_records(size):
    chance = random.Random(size)
    records = [Record(Kind.SSR, chance.randbytes(n)) for n in (0, 7, 8, MAX_RECORD, 0, 1024, 5, 90)]
    cutter = Cutter(records)
    fragments = list(iter(lambda: cutter.take(size), b""))
    for lost in (None, *chance.sample(range(len(fragments)), 8)):
        joiner, found = Joiner(), []
        for at, fragment in enumerate(fragments):
            if at == lost:
                joiner.interrupt()
            else:
                found += joiner.feed(fragment)
        assert found == records if lost is None else set(found) < set(records) | {None}
        assert len(found) >= 3


def test_a_repeat_is_a_name_until_the_message_is_due_again():
    encoder, decoder, position = RepeatEncoder(10.0), RepeatDecoder(), frame(1005, 1)
    records = [encoder.encode(position, time, 1.0) for time in range(21)]
    assert [time for time, record in enumerate(records) if len(record.body) > 1] == [0, 10, 20]
    assert [decoder.decode(record) for record in records] == [position] * 21


def test_more_messages_than_names():
    encoder, decoder = RepeatEncoder(10.0), RepeatDecoder()
    for content in [*range(MAX_NAMES + 5), *range(MAX_NAMES + 5, -1, -1)]:
        message = frame(1019, content)
        assert decoder.decode(encoder.encode(message, 0, 1.0)) == message


@pytest.mark.parametrize("new", [frame(1006, 2), frame(1005, 2, station=2)])
def test_a_position_that_was_replaced_is_not_refreshed(new):
    encoder = RepeatEncoder(10.0)
    encoder.encode(frame(1005, 1), 0, 1.0)
    encoder.encode(new, 1, 1.0)
    refreshes = encoder.refreshes(60, 1.0, spare=False)
    assert [RepeatDecoder().decode(record) for record in refreshes] == [new]


@pytest.mark.parametrize(
    ("spare", "expected"), [(True, [5, 10, 15, 20, 25, 35, 45, 55]), (False, [30])]
)
def test_a_new_descriptor_is_repeated_sooner_where_there_is_room(spare, expected):
    encoder = RepeatEncoder(10.0)
    encoder.encode(frame(1033, 1), 0, 1.0)
    assert [t for t in range(1, 60) if encoder.refreshes(t, 1.0, spare=spare)] == expected


def test_a_refresh_corrects_a_decoder_that_missed_a_change_back():
    sent = {0: [frame(1033, 1)], 1: [frame(1033, 2)], 2: [frame(1033, 1)]}
    packets = encode([Epoch(tuple(sent.get(time, ())), time) for time in range(70)])
    heard = decode([(data, time) for data, time in packets if time != 2])
    assert heard == [frame(1033, 1), frame(1033, 2), frame(1033, 1)]


def test_any_value_passes_any_table():
    chance, context = random.Random(1), ans.Context("test", 5)
    values = [chance.getrandbits(chance.randrange(46)) * chance.choice((1, -1)) for _ in range(640)]

    def code(coder, given):
        return [
            (coder.residual(v, at % 64), coder.number(v, context)) for at, v in enumerate(given)
        ]

    writer = ans.Writer()
    written = code(writer, values)
    reader = ans.Reader(writer.finish(12345))
    assert code(reader, [0] * len(values)) == written
    assert reader.state == 12345
