import json
import random

import pytest

from caster import ssr
from caster.analysis.ssr import SsrSummary
from caster.gnss.geodesy import Geodetic, to_ecef
from caster.gnss.system import System
from caster.rtcm3.station import Position, build_position
from caster.ssr import Kind
from caster.ssr.layouts import ALL_LAYOUTS
from caster.ssr.reference import statement
from tests.ssr.streams import damaged, frames, message, random_message


def summarised(stream):
    summary = SsrSummary()
    for frame in stream:
        summary.feed(frame)
    return summary


def test_a_stream_without_corrections_has_nothing_to_show():
    assert not summarised([build_position(Position(0, (6.4e6, 0, 0)))])


def test_corrections_are_shown_in_metres():
    summary = summarised([statement("apc"), *frames("igs-4076")])
    result = summary.summary()
    assert result["messages"]["4076_025"]["count"] == 2
    g05 = result["satellites"]["G05"]
    assert (g05["issue"], g05["radial_m"], g05["along_m"]) == (35, -0.0394, -1.2008)
    assert g05["code_biases_m"]["2W"] == -3.11
    [layer] = result["vtec"]
    assert layer["min_tecu"] < layer["mean_tecu"] == 35.36 < layer["max_tecu"]
    assert summary.lines()[0].endswith("antenna phase centre")


def test_ephemerides_and_a_position_bring_the_models_in():
    uniform = [{"height": 45}, {"coefficient": 2000}, {}, {}, {}]
    stream = [
        build_position(Position(0, to_ecef(Geodetic(50, 10)))),
        ssr.build(message("igs", System.GPS, Kind.VTEC, uniform, epoch=352_750)),
        *frames("has-idd-ssr")[:300],
    ]
    result = summarised(stream).summary()
    rows = result["satellites"].values()
    assert result["vtec"][0]["overhead_tecu"] == pytest.approx(10)
    assert sum(0 < row.get("orbit_shift_m", 0) < 5 for row in rows) > 40
    slants = [row["slant_tecu"] for row in rows if "slant_tecu" in row]
    assert len(slants) > 10
    assert all(10 <= tec < 29 for tec in slants)


def test_any_stream_can_be_shown():
    rng = random.Random(5)
    made = (ssr.build(random_message(rng.choice(ALL_LAYOUTS), rng)) for _ in range(500))
    summary = summarised([*frames("has-idd-ssr")[:60], *(damaged(frame, rng) for frame in made)])
    assert json.loads(json.dumps(summary.summary(), allow_nan=False))["unfit_frames"] > 50
    assert len(summary.lines()) > 100
