from collections import Counter
from functools import cache

from benchmarks.soundness import with_satellites
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.replay import replay
from caster.codec.settings import CodecSettings
from caster.codec.thinness import Thinness
from caster.sim import SimulatedBase
from caster.stream import Epoch
from caster.stream.contents import observed
from tests.links.peers import START_MS

SATELLITES = 20


@cache
def epochs():
    base = SimulatedBase(satellites=SATELLITES)
    return [Epoch(tuple(base.messages(START_MS + 1000 * n)), n) for n in range(50)]


@cache
def packets(step=1):
    encoder = EpochEncoder(CodecSettings(max_packet=60, run_id=1))
    return [(e.time, [p.data for p in encoder.encode(e, e.time)]) for e in epochs()[::step]]


def verdicts(steps):
    """Each step is a second: the satellites, and the share read or None if the epoch is whole."""
    thinness, found = Thinness(), ""
    for epoch, (count, share) in zip(epochs(), steps, strict=False):
        kept = list(filter(None, map(with_satellites(count), epoch.messages)))
        thinness.judge(kept, epoch.time, whole=share is None, share=share or 0)
        assert not any(thinness.is_thin(each) for each in kept if each.more is None)
        found += "-" if any(map(thinness.is_thin, kept)) else "+"
    return found


def test_an_incomplete_epoch_must_be_nearly_full_and_less_so_as_the_last_one_ages():
    assert verdicts([(20, None), (18, 0), (17, 0), (17, 0), (17, 0), (17, 0)]) == "++---+"


def test_a_base_that_really_has_fewer_satellites_is_followed():
    assert verdicts([(20, None), (8, None), (8, 0), (5, 0)]) == "+++-"
    assert verdicts([(20, None), *[(8, 0)] * 14]) == "+" + "-" * 12 + "++"


def test_tuning_in_waits_for_three_quarters_but_not_for_ever():
    assert verdicts([(5, 0.25), (10, 0.5), (15, 0.75), (15, 0.75)]) == "--++"
    assert verdicts([(10, 0)] * 15) == "-" * 13 + "++"


def test_a_rover_that_tunes_in_is_given_most_satellites_at_once_and_soon():
    for start in range(20, 30):
        decoder, live, decoded = MessageDecoder(), Counter(), set()
        heard = ((time, data) for time, sent in packets()[start : start + 12] for data in sent)
        for time, messages in replay(decoder, heard):
            for message in (each for each in messages if each.more is not None):
                decoded.add(time)
                if not decoder.thinness.is_thin(message):
                    live[time] += len(observed(message)[0])
        assert min(decoded) < min(live) <= start + 10
        assert min(live.values()) >= 0.6 * SATELLITES


def test_a_decoder_learns_to_wait_for_a_slow_link():
    heard = enumerate(data for _, sent in packets(10) for data in sent)
    decoded = [
        m for _, out in replay(MessageDecoder(), ((3.5 * n, d) for n, d in heard)) for m in out
    ]
    sent = [m for epoch in epochs()[10::10] for m in epoch.messages if m.more is not None]
    assert [m for m in decoded if m.more is not None][-len(sent) :] == sent
