import asyncio
import functools
import gc
import json
import subprocess
import sys
import time

import pytest
from structlog.testing import capture_logs

from caster.config import DarcConfig, HeadEndConfig
from caster.darc import BLOCK_BYTES
from caster.service.garbage import pace_collector
from caster.service.headend.sampling import sample_stations
from caster.service.headend.turns import Turns
from caster.service.meters import Meter
from caster.service.modulation import Modulation
from caster.service.supervision import RESTART_DELAY, Alarm, Supervised
from tests.service.harness import Base, eventually, new_port
from tests.service.virtual_time import in_virtual_time, spend


def test_a_meter_gives_the_recent_rate_and_forgets():
    meter = Meter(100.0)
    for second in range(30):
        meter.add(10 if second < 15 else 50, 100.5 + second)
    assert (meter.total, meter.rate(130.1), meter.rate(135.1)) == (900, 50, 25)
    assert meter.rate(1e9) == 0


@in_virtual_time
async def test_garbage_waits_longer_only_while_the_service_is_large():
    usual, pacer, seen = gc.get_threshold(), pace_collector(), []
    try:
        for size in (0, 400_000, 1_000_000, 0):
            held = [object() for _ in range(size)]
            await asyncio.sleep(2)
            seen.append(gc.get_threshold()[0])
            del held
    finally:
        await pacer.stop()
        gc.unfreeze()
        gc.set_threshold(*usual)
    assert seen == [700, pytest.approx(10_000, rel=0.1), 20_000, 700]


@in_virtual_time
async def test_a_task_that_fails_is_logged_and_started_again():
    starts = []

    async def job():
        starts.append(time.monotonic())
        return 1 / (len(starts) > 2)

    with capture_logs() as logs:
        task = Supervised(job, station="A")
        await asyncio.sleep(10)
        await task.stop()
    assert [start - starts[0] for start in starts] == [0, RESTART_DELAY, 2 * RESTART_DELAY]
    assert [each["station"] for each in logs] == ["A", "A"]


@in_virtual_time
async def test_an_alarm_follows_its_deadline_and_outlives_a_fault():
    start, due, rung = time.monotonic(), [5], []

    def ring(now):
        rung.append(now - start)
        1 / (len(rung) > 1)
        due.clear()

    alarm = Alarm(lambda: start + min(due) if due else None, ring)
    alarm.update()
    due.append(2)
    alarm.update()
    await asyncio.sleep(10)
    assert rung == [2, 2 + RESTART_DELAY]


async def test_a_modulator_that_falls_behind_drops_old_blocks():
    signal = []
    modulation = Modulation(DarcConfig(signal="mpx"), signal.append)
    for _ in range(500):
        modulation.send(bytes(BLOCK_BYTES))
    await eventually(lambda: signal)
    await modulation.stop()
    assert modulation.dropped_blocks == 444
    assert 0.99 < len(signal[0]) / (2 * 228_000) < 1.01


@in_virtual_time
async def test_sampling_gives_each_stations_epochs_or_the_reason():
    async with Base() as base:
        absent = {"name": "B", "source": f"tcp://127.0.0.1:{new_port()}"}
        config = HeadEndConfig.parse({"stations": [base.station("A", interval=5), absent]})
        good, bad = await sample_stations(config, 10.5)
    assert [epoch.time for epoch in good.epochs] == list(range(10)) and good.error is None
    assert (bad.station.name, bad.epochs, bad.error) == ("B", [], "connection refused")


def test_a_password_in_a_librarys_log_or_a_traceback_is_hidden():
    script = """if True:
        import logging, structlog
        from caster.service.logs import configure_logging
        configure_logging()
        url = "ntrip://me:" + "ses@me" + "@host/M"
        logging.getLogger("library").warning("cannot open %s", url)
        try:
            raise ValueError(url)
        except ValueError:
            structlog.get_logger().exception("failed", urls=[url])
    """
    log = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr
    library, ours = map(json.loads, log.splitlines())
    assert library["event"] == "cannot open ntrip://me:***@host/M"
    assert "ValueError" in ours["exception"] and b"ses@me" not in log


def test_a_log_that_nobody_reads_holds_nothing_up():
    script = """if True:
        import structlog
        from caster.service.logs import MAX_WAITING_LINES, configure_logging
        configure_logging()
        for _ in range(MAX_WAITING_LINES + 500):
            structlog.get_logger().info("x" * 1000)
    """
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as child:
        assert child.wait() == 0


async def test_each_job_gets_a_round_of_the_loop_to_itself():
    turns, done = Turns(), []

    def job(name):
        done.append(name)
        asyncio.get_running_loop().call_soon(done.append, "other work")

    first, second, third = (functools.partial(job, name) for name in "abc")
    for each in (first, second, first, third):
        turns.take(each)
    await eventually(lambda: len(done) == 6)
    assert [each for each in done if each != "other work"] == ["a", "b", "c"]
    assert done.index("other work") < done.index("c")


@in_virtual_time
async def test_what_one_turn_queues_leaves_before_the_next_turn():
    turns, queued, done = Turns(), [], []

    def transmit(_):
        done.extend(queued)
        queued.clear()

    alarm = Alarm(lambda: float("-inf") if queued else None, transmit)

    def encode(name):
        done.append(f"{name} encoded")
        queued.append(f"{name} sent")
        alarm.update()
        spend(0.001)

    for name in "abc":
        turns.take(functools.partial(encode, name))
    await asyncio.sleep(1)
    assert done == [f"{name} {step}" for name in "abc" for step in ("encoded", "sent")]


@in_virtual_time
async def test_an_alarm_that_is_due_rings_however_often_it_is_updated():
    rung = []
    alarm = Alarm(lambda: None if rung else float("-inf"), rung.append)
    for _ in range(3):
        alarm.update()
        spend(0.001)
        await asyncio.sleep(0)
    assert len(rung) == 1
