"""The soak takes 20 minutes. These only show that its clients notice what they must."""

import asyncio
from dataclasses import replace

import pytest

from benchmarks.judge import Verdict
from benchmarks.soak_ends import Base, Client
from caster.rtcm3 import msm
from caster.stream import Epoch, MessageWriter, read_epochs
from caster.transform.preparation import PreparationSettings, Preparer
from tests.links.peers import START_MS, serving, until


def sent_by(format, seed, profile="lossless"):
    """A base, and its first epoch as a rover should give it."""
    base, sent = Base("B", format, 6, seed, profile), []
    base.fan.send = sent.append
    base.send(START_MS)
    messages = tuple(message for epoch in read_epochs(sent) for message in epoch.messages)
    return base, list(Preparer(PreparationSettings(profile)).apply(Epoch(messages, 0)).messages)


async def verdict_on(data, *bases):
    """Of a client on NEAREST, once it has read everything and called again."""
    verdict = Verdict()
    async with serving() as (port, callers):
        task = asyncio.create_task(Client(port, bases, verdict, bases[0].sim.position).run(1))
        await until(lambda: callers)
        callers[0].writer.write(b"ICY 200 OK\r\n\r\n" + data)
        callers[0].writer.write_eof()
        await until(lambda: len(callers) > 1)
        task.cancel()
    return verdict


def wire(messages):
    return MessageWriter().write(messages)


async def test_a_change_of_base_and_of_rtcm_version_is_right():
    (a, first), (b, second) = sent_by("rtcm2", 1), sent_by("msm7", 2, "lean")
    relabelled = [message.with_station(300) for message in second]
    verdict = await verdict_on(wire(first + relabelled), a, b)
    assert not verdict.faults
    assert (verdict.counts["switches"], verdict.counts["observations"]) == (1, 6 * 4 + 6 * 2)


@pytest.mark.parametrize(("profile", "error"), [("lossless", 1), ("lean", 3)])
async def test_a_small_error_in_one_phase_is_wrong(profile, error):
    base, epoch = sent_by("msm4", 1, profile)
    last = msm.parse(epoch.pop())
    phases = [last.columns["phase"][0] + error, *last.columns["phase"][1:]]
    epoch.append(msm.build(replace(last, columns=last.columns | {"phase": phases})))
    (fault,) = (await verdict_on(wire(epoch), base)).faults
    assert "1 values that B never sent" in fault


async def test_observations_under_another_bases_position_are_wrong():
    (a, first), (b, second) = sent_by("msm4", 1), sent_by("msm4", 2)
    for stray in second[-1], second[-1].with_station(1):
        assert len((await verdict_on(wire([first[0], stray]), a, b)).faults) == 1


async def test_a_repeated_epoch_and_a_broken_frame_are_wrong():
    base, epoch = sent_by("msm4", 1)
    assert "not after" in (await verdict_on(wire([*epoch, epoch[-1]]), base)).faults[0]
    broken = wire(epoch[:1])[:-1] + bytes([epoch[0].data[-1] ^ 1])
    assert "no RTCM" in (await verdict_on(broken + wire(epoch), base)).faults[0]
