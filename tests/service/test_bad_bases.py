"""A bad base shows in the status, the log and the metrics, and NEAREST goes round it."""

from asyncio import sleep
from itertools import count

from structlog.testing import capture_logs

from benchmarks.soundness import moved, with_satellites
from caster.service.serving.nearest import CONFIRM, Candidate, Chooser
from caster.sim import SimulatedBase
from caster.stream.kinds import is_position
from caster.web.metrics import render
from tests.links.peers import START_MS, serving
from tests.service import harness
from tests.service.rover import studio
from tests.service.virtual_time import in_virtual_time


@in_virtual_time
async def test_a_head_end_keeps_an_impossible_position_off_the_air_and_says_so():
    sim, spoil = SimulatedBase(satellites=6), moved(lambda _: (1000, 0, 0))
    epochs = (list(map(spoil, sim.messages(START_MS + 1000 * n))) for n in count())
    with capture_logs() as logs:
        async with (
            harness.Base(epochs=epochs) as base,
            harness.on_air(base.station("BAD")) as (head_end, air),
        ):
            await sleep(15)
            (reason,) = harness.station(head_end, "BAD").reasons
            metrics = render(head_end.status(), 0).decode()
    assert reason.startswith("impossible position")
    assert any(line.get("reasons") == [reason] for line in logs)
    assert 'caster_station_fault{fault="impossible_position",station="BAD"} 1.0' in metrics
    assert 'caster_station_fault{fault="wrong_time",station="BAD"} 0.0' in metrics
    assert air.observations("BAD") and not any(map(is_position, air.heard["BAD"]))


def test_an_unsound_base_is_chosen_only_for_want_of_another():
    near, far = Candidate("N", (0, 0, 0)), Candidate("F", (20_000, 0, 0))
    bad, chooser = near._replace(sound=False), Chooser(0)
    steps = [[bad, far], [bad], [bad, far], *[[near, far]] * 5, [bad, far._replace(sound=False)]]
    chosen = [chooser.choose(each, (0, 0, 0), now) for now, each in enumerate(steps)]
    assert "".join(chosen) == "FNF" + "F" * int(CONFIRM) + "NNN"


async def test_nearest_leaves_a_base_that_loses_its_satellites(monkeypatch):
    near, far = studio.Base("NEAR", 256, studio.WEST), studio.Base("FAR", 257, studio.EAST)
    async with serving() as (port, _):
        output = {"station": "NEAREST", "url": f"tcp://:{port}", "position": list(studio.WEST)}
        async with studio.on_air(monkeypatch, near, far, outputs=[output]) as air:

            def served():
                return air.rover.status().outputs[0].serving

            await air.play_until(lambda: served() == "NEAR")
            whole, spoil = near.messages, with_satellites(4)
            near.messages = lambda second: list(filter(None, map(spoil, whole(second))))
            await air.play_until(lambda: served() == "FAR")
            assert air.status("NEAR").reasons == ["too few satellites: 4, where RTK needs 5"]
