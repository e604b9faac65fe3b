"""The coder by itself: records in, records out."""

import random
from pathlib import Path

import pytest

from caster import ssr
from caster.bits import BitReader, BitWriter
from caster.codec.settings import CodecSettings
from caster.codec.ssr import tables
from caster.codec.ssr.anchors import SERIAL_BITS
from caster.codec.ssr.decoder import SsrDecoder
from caster.codec.ssr.encoder import SsrEncoder
from caster.errors import DataError
from caster.gnss.system import System
from caster.rtcm3 import Frame
from caster.ssr import Kind
from caster.ssr.layouts import ALL_LAYOUTS
from tests.ssr.streams import message, random_message, service

VECTORS = Path(__file__).with_name("vectors.txt")


def records(stream):
    encoder = SsrEncoder(CodecSettings())
    return [(time, f, encoder.encode(f, time)) for time, frames in stream for f in frames]


def vector_stream():
    """What vectors.txt was made from."""
    rng = random.Random(6)
    yield from service(70, step=10, satellites=3)
    layouts = [*rng.sample(ALL_LAYOUTS, 10), ssr.LAYOUTS["igs", System.GPS, Kind.VTEC]]
    for time in (70, 71):
        yield time, [ssr.build(random_message(layout, rng)) for layout in layouts]


def test_the_format_stays_as_it_is():
    decoder = SsrDecoder()
    lines = [line.split() for line in VECTORS.read_text().splitlines() if line[0] != "#"]
    assert [frame for _, frame in lines] == [f.data.hex() for _, f, _ in records(vector_stream())]
    for record, frame in lines:
        assert decoder.decode(bytes.fromhex(record)).data.hex() == frame


def test_tables_come_back():
    rng = random.Random(7)
    for _ in range(400):
        spread, share = 1 << rng.randrange(42), rng.random()
        centre, width = rng.choice((0, 0, -7, 10**6)), rng.randrange(6)
        rows = [
            [centre + rng.randint(-spread, spread) * (rng.random() < share) for _ in range(width)]
            for _ in range(rng.randrange(9))
        ]
        code, writer = tables.table(rows), BitWriter()
        writer.unsigned(code.value, code.length)
        reader = BitReader(writer.to_bytes())
        assert [tables.padded(r, width) for r in tables.read_table(reader, len(rows), 5)] == rows
        assert reader.remaining == -code.length % 8


def test_any_values_come_back():
    rng, decoder = random.Random(8), SsrDecoder()
    stream = (
        (time, [ssr.build(random_message(layout, rng)) for layout in ALL_LAYOUTS])
        for time in range(0, 80, 8)
    )
    for _, frame, record in records(stream):
        assert decoder.decode(record) == frame


def test_what_cannot_be_coded_is_left_to_go_verbatim():
    encoder = SsrEncoder(CodecSettings())
    twice = ssr.build(message("igs", System.GPS, Kind.URA, [{"satellite": 1}], [{"satellite": 1}]))
    for frame in (twice, Frame.build(twice.payload + b"\0"), Frame.build(b"\x3e\xd0")):
        assert encoder.encode(frame, 0) is None


@pytest.mark.parametrize("step", [1, 2, 5, 10, 15, 20, 30, 40, 60, 120])
def test_a_late_decoder_has_everything_within_a_minute_or_one_interval(step):
    def biases(time):
        blocks = [[{"satellite": n}, {"code_bias": n}] for n in range(1, 36, 6)]
        return ssr.build(message("igs", System.GPS, Kind.CODE_BIAS, *blocks, epoch=time))

    coded = records((time, [biases(time)]) for time in range(0, 130 + 4 * step, step))
    for start in range(1, 1 + max(2, 60 // step)):
        decoder = SsrDecoder()
        whole = next(time for time, frame, r in coded[start:] if decoder.decode(r) == frame)
        assert whole - coded[start - 1][0] <= max(55, step)


def test_anchors_are_renewed_while_the_time_stands_still():
    frame = ssr.build(message("igs", System.GPS, Kind.URA, [{"satellite": 1, "ura": 9}]))
    decoder = SsrDecoder()
    assert frame in [decoder.decode(record) for _, _, record in records([(0, [frame] * 7)])[2:]]


def test_a_bridge_makes_up_for_a_lost_anchor():
    coded = [item for item in records(service(120)) if ssr.parse(item[1]).layout.kind is Kind.ORBIT]
    for lost in range(len(coded) - 1):
        decoder = SsrDecoder()
        rest = coded[:lost] + coded[lost + 1 :]
        assert all(decoder.decode(record) == frame for _, frame, record in rest)


def test_a_clock_waits_for_the_orbit_of_its_issue():
    decoder, issues, clocks = SsrDecoder(), {}, 0
    for time, frame, record in records(service(200)):
        if ssr.parse(frame).layout.kind is Kind.ORBIT and 50 <= time < 120:
            continue
        parsed = ssr.parse(out) if (out := decoder.decode(record)) else None
        for values, _ in parsed.blocks if parsed else ():
            if "issue" in values:
                issues[values["satellite"]] = values["issue"]
            elif "c0" in values:
                assert round(values["c0"] / 1000) == issues[values["satellite"]]
                clocks += 1
    assert 9 * 26 <= clocks < 9 * 40


def test_an_outage_of_a_whole_round_of_serials_names_no_old_anchor():
    def accuracy(time):
        block = [{"satellite": 1, "ura": 1 if time < 100 else 2}]
        return [ssr.build(message("igs", System.GPS, Kind.URA, block))]

    # 64 records to each period of the grid, so that anchors recur at the same serials.
    times = (count * 50 / 64 for count in range((1 << SERIAL_BITS) + 200))
    coded, decoder = records((time, accuracy(time)) for time in times), SsrDecoder()
    for _, _, record in coded[:100]:
        decoder.decode(record)
    decoder.lost((1 << SERIAL_BITS) // 33)
    later = coded[100 + (1 << SERIAL_BITS) :]
    assert {decoder.decode(record) for _, _, record in later} == {None, later[0][1]}


def test_garbage_gives_a_data_error_or_a_valid_frame():
    rng, decoder = random.Random(9), SsrDecoder()
    good = [record for _, _, record in records(vector_stream())]
    refused = 0
    for _ in range(4000):
        data = bytearray(rng.choice(good) if rng.random() < 0.8 else rng.randbytes(40))
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        try:
            frame = decoder.decode(bytes(data[: rng.choice((999, 999, rng.randrange(40)))]))
        except DataError:
            refused += 1
        else:
            assert frame is None or ssr.build(ssr.parse(frame)) == frame
    assert 500 < refused < 3900


def test_a_few_bytes_that_claim_more_than_a_frame_are_refused_before_anything_is_built():
    satellites = [[{"satellite": number}, *[{}] * 31] for number in range(1, 64)]
    oversized = message("igs", System.GPS, Kind.CODE_BIAS, *satellites)
    record = SsrEncoder(CodecSettings())._encode(oversized, 0)
    assert len(record) < 20
    with pytest.raises(DataError, match="more than a frame"):
        SsrDecoder().decode(record)
