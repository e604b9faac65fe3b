"""The status says what is wrong, since when, and no more than that."""

import re
from asyncio import sleep

import pytest
from structlog.testing import capture_logs

from caster.config import HeadEndConfig, RoverConfig
from caster.service.headend import HeadEnd
from caster.service.needs import MAX_TRIALS, remedy
from caster.service.rover import Rover
from caster.service.rover.cadence import Cadence
from caster.sim import SimulatedBase
from caster.stream.kinds import is_position
from tests.links.peers import START_MS
from tests.service.chain import broadcast
from tests.service.harness import Air, Base, eventually, new_port, on_air, outputs, station
from tests.service.virtual_time import in_virtual_time

SILENT = "no data: the base has been silent"


def head_end(*stations, **sections):
    return HeadEnd(HeadEndConfig.parse({"stations": list(stations), **sections}))


@in_virtual_time
async def test_a_channel_without_a_transmitter_warns_and_stays_ready():
    port = new_port()
    with capture_logs() as logs:
        async with Base() as base, head_end(base.station("A"), darc=outputs(port)) as service:
            service.status()
            await sleep(5)
            status = service.status()
            (problem,) = status.problems
            assert status.ready and status.warnings == [problem.message] and problem.seconds == 5
            assert problem.message.endswith(f"nothing has connected to tcpsvr://127.0.0.1:{port}")
            async with Air().tuned_to(port):
                await sleep(2)
                assert service.status().problems == []
    said = [each["event"] for each in logs if "transmitter" in each["event"]]
    assert said == [problem.message, "the darc channel has a transmitter"]


@pytest.mark.parametrize(("sections", "words"), [({"darc": {}}, "is empty"), ({}, "nothing is")])
@in_virtual_time
async def test_a_config_that_sends_nowhere_warns(sections, words):
    async with head_end(**sections) as service:
        assert words in service.status().problems[0].message


@pytest.mark.parametrize("sent_for", [0, 8])
@in_virtual_time
async def test_a_silent_base_has_one_reason_with_its_start(sent_for):
    with capture_logs() as logs:
        async with Base() as base, on_air(base.station("A")) as (service, _):
            await sleep(sent_for + 0.5)
            base.paused = True
            await sleep(7)
            seen = []
            for _ in range(400):
                await sleep(0.25)
                status = station(service, "A")
                seen.append((status.state, *status.reasons))
            assert base.calls > 2
            assert seen == sorted(seen) and set(seen) == {("degraded", SILENT), ("down", SILENT)}
            assert service.status().problems[0].seconds == pytest.approx(107.5, abs=0.1)
            assert "station no longer degraded" not in [each["event"] for each in logs]
            base.paused = False
            await eventually(lambda: station(service, "A").state == "ok")
            assert station(service, "A").since is None


@in_virtual_time
async def test_a_silent_base_that_goes_away_is_called_gone():
    async with on_air((base := await Base().__aenter__()).station("A")) as (service, _):
        base.paused = True
        await sleep(10)
        await base.__aexit__()
        await sleep(3)
        assert station(service, "A").reasons == ["connection refused"]


@in_virtual_time
async def test_the_age_is_that_of_the_observations_at_both_ends():
    sim, observing = SimulatedBase("msm4", 1, satellites=6), True
    first = next(m for n in range(11) for m in sim.messages(START_MS + 1000 * n) if is_position(m))
    epochs = (sim.messages(START_MS + 1000 * n) if observing else [first] for n in range(11, 10**6))
    async with broadcast() as chain, Base(epochs=epochs) as base:
        services = (await chain.transmitter(base.station("A"))).head_end, chain.rover
        await sleep(15.5)
        assert all(station(service, "A").age < 1 for service in services)
        observing = False
        await sleep(30)
        assert all(29 < station(service, "A").age < 32 for service in services)


@in_virtual_time
async def test_a_rover_keeps_the_stations_of_a_head_end_that_has_stopped():
    async with broadcast() as chain, Base() as base:
        transmitter = await chain.transmitter(base.station("A"))
        await sleep(12.5)
        await transmitter.stop()
        await sleep(60)
        down = station(chain.rover, "A")
        assert (down.state, round(down.age)) == ("down", pytest.approx(60, abs=1))
        await sleep(600)
        (gone,) = chain.rover.status().departed
        assert (gone.name, gone.state, round(gone.age - down.age)) == ("A", "down", 600)
        await chain.transmitter(base.station("A"))
        await sleep(5)
        assert chain.rover.status().departed == []


@in_virtual_time
async def test_a_full_channel_says_what_each_station_would_take():
    async with Base(satellites=12) as base:
        stations = [base.station(name, priority=-rank) for rank, name in enumerate("ABC")]
        port = new_port()
        rover = Rover(RoverConfig.parse({"darc": {"input": f"tcp://:{port}"}}))
        async with head_end(*stations, darc=outputs(port) | {"share": 0.167}) as service, rover:
            await sleep(60)
            status, heard = service.status(), rover.status().stations
    (channel,), (whole, thinned, off) = status.channels, status.stations
    need = pytest.approx(channel.needs["A"], rel=0.1)
    assert (channel.needs["B"], channel.needs["C"]) == (need, need)
    assert [each.state for each in status.stations] == ["ok", "degraded", "down"]
    assert off.connected and "off the air" in off.reasons[0] and off.size_ratio is None
    assert f"it needs {channel.needs['B']:.0%}" in thinned.reasons[0]
    assert thinned.size_ratio >= whole.size_ratio
    assert re.search(r"\d+% over; it would fit without C.*, or", channel.overload)
    assert [each.state for each in heard] == ["ok", "degraded", "down"]
    assert heard[1].reasons[0].startswith("epochs missing") and heard[1].packets_lost == 0


@in_virtual_time
async def test_many_thinned_stations_share_a_few_trials():
    async with Base() as base:
        stations = [base.station(f"S{n}") for n in range(2 * MAX_TRIALS)]
        async with on_air(*stations, darc={"share": 0.1}) as (service, _):
            await sleep(30)
            assert len(service._darc._needs._trials) == MAX_TRIALS
            assert service.status().channels[0].demand > 2


def test_the_remedy_spares_high_priorities_and_never_takes_all():
    needs = {"A": 0.5, "B": 0.2, "C": 0.4}
    assert "20% over; it would fit without C, or with 18% less" in remedy(
        needs, {"A": 1, "B": 0, "C": 0}, 0.9
    )
    assert "fit with 50% less" in remedy({"A": 1.8}, {"A": 0}, 0.9)
    assert "on average" in remedy({"A": 0.8}, {"A": 0}, 0.9)


@pytest.mark.parametrize(
    ("gaps_ms", "loss"),
    [
        ([1000] * 30, 0),
        ([30_000] * 9, 0),
        ([200] * 30, 0),
        ([333, 333, 334] * 9, 0),
        ([1000] * 9 + [15_000, 1000], 0),
        ([5000, 5001, 4999] * 3, 0),
        ([4000, 5000, 6000] * 4, 0.8),
        ([1000, 9000, 4000], 0.75),
        ([1000] * 5 + [2000] * 20, 0.5),
    ],
)
def test_missing_epochs_are_told_from_a_slow_base(gaps_ms, loss):
    cadence, sim, ms = Cadence(), SimulatedBase("msm4", 1, satellites=6), 0
    for gap in gaps_ms:
        ms += gap
        cadence.add(sim.messages(START_MS + ms), ms / 1000)
    assert cadence.loss(ms / 1000) == pytest.approx(loss, abs=0.03)
