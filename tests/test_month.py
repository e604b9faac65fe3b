"""A slice of the month of faults, and that its judge notices what it must."""

import random
from dataclasses import replace

import pytest

from benchmarks.judge import Judge, Verdict, read_msm
from benchmarks.month import calendar
from benchmarks.month.ends import Site
from benchmarks.month.network import START_MS
from caster import rtcm3
from caster.codec.decoder import MessageDecoder
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.rtcm3 import msm, observations
from caster.stream import read_epochs


def test_a_night_of_faults_breaks_no_promise():
    month = calendar.live(calendar.Plan(days=1, rounds=3), seed=0)
    assert not list(month.broken_promises())
    assert month.verdict.counts["observations"] > 5000
    assert month.verdict.counts["slips"] > 10


def sent(site, seconds):
    """The frames of each epoch."""
    epochs = []
    site.fan.send = lambda data: epochs.append(rtcm3.Framer().feed(data))
    for second in seconds:
        site.send(START_MS + 1000 * second)
    return epochs


def through_iar3(epochs):
    encoder, decoder = EpochEncoder(CodecSettings("iar3", run_id=1)), MessageDecoder()
    return [
        [m for packet in encoder.encode(epoch, 0) for m in decoder.feed(packet.data, 0)]
        for epoch in read_epochs(frame.data for frames in epochs for frame in frames)
    ]


def faults_in(epochs, site):
    verdict = Verdict()
    Judge("", [site.record], verdict).feed(b"".join(f.data for each in epochs for f in each))
    assert verdict.counts["observations"]
    return " ".join(verdict.faults)


def changed(frame, column, change):
    message = msm.parse(frame)
    first, *rest = message.columns[column]
    return msm.build(replace(message, columns=message.columns | {column: [first + change, *rest]}))


@pytest.mark.parametrize("kind", [4, 7])
def test_the_judge_reads_what_our_parser_reads(kind):
    frame = sent(Site("A", kind, random.Random(0)), [0])[0][-1]
    ours = observations.from_msm(msm.parse(frame))
    for cell, o in zip(read_msm(frame.payload).cells.values(), ours, strict=True):
        assert cell[:2] == pytest.approx((o.pseudorange, o.phase_range), abs=1e-6)
        assert (cell.lock, cell.strength) == (o.lock_ms, o.strength)


@pytest.mark.parametrize(
    ("method", "column", "change", "said"),
    [
        *(("iar2", column, 1, "a value") for column in ("code", "phase", "half_cycle")),
        ("iar3", "phase", 4, "a value"),  # 2 mm
        ("iar3", "code", 120, "a value"),  # 2 m
        ("iar3", "phase", 344, "a hidden step of 1 cycles"),
    ],
)
def test_one_changed_value_is_noticed(method, column, change, said):
    site = Site("A", 4, random.Random(0), method=method)
    epochs = sent(site, range(9))
    epochs = through_iar3(epochs) if method == "iar3" else epochs
    assert not faults_in(epochs, site)
    epochs[-1][-1] = changed(epochs[-1][-1], column, change)
    assert said in faults_in(epochs, site)


def test_another_bases_position_and_a_repeated_epoch_are_noticed():
    site = Site("A", 4, random.Random(0))
    first = sent(site, [0])
    assert "not after" in faults_in(first * 2, site)
    site.swap()
    ((position, *rest),) = sent(site, [1])
    assert not faults_in([*first, [position, *rest]], site)
    assert "under a position" in faults_in([*first, rest], site)
