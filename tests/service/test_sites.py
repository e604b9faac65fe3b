"""Muxes that choose their bases by distance, and the plan that `caster analyze` makes for them."""

import json

from caster.air import siting
from caster.config import MuxConfig
from caster.gnss.time import WEEK_MS
from caster.service import survey
from caster.service.mux import Mux
from caster.sim import SimulatedBase
from caster.stream import MessageWriter
from caster.stream.kinds import is_ephemeris, is_position
from tests.service.harness import Air, Base, eventually, new_port, outputs
from tests.service.mosquitto import Mosquitto
from tests.service.test_mux import hears, publishing
from tests.support import run_caster


def placeless(seed):
    return Base(seed, interval=0.5, keep=lambda m: not is_ephemeris(m) and not is_position(m))


async def test_a_mux_carries_the_nearest_and_replaces_one_that_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(siting, "PATIENCE", 0)
    monkeypatch.setattr(siting, "SETTLING", 1)
    monkeypatch.setattr(survey, "USABLE", 0)  # room for one
    async with Mosquitto(tmp_path) as broker, placeless(1) as a, placeless(2) as b:
        mqtt, port = {"url": broker.url}, new_port()
        site = {"position": [59, 18], "radius_km": 50}
        config = MuxConfig.parse({"mqtt": mqtt, "mux": site, "darc": outputs(port)})
        near, far = (
            a.station("NEAR", position=[59.1, 18, 0]),
            b.station("FAR", position=[59.3, 18, 0]),
        )
        beyond = b.station("BEYOND", position=[60, 18, 0])
        async with Mux(config) as mux, Air().tuned_to(port) as air:
            assert "no " in mux.why_not_ready()
            async with publishing(mqtt, near):
                await hears(air, "NEAR")
                async with publishing(mqtt, far, beyond):
                    await eventually(lambda: mux.status().passed_over == {"FAR": siting.NO_ROOM})
                    a.paused = True
                    await hears(air, "FAR")
                    assert [station.name for station in mux.status().stations] == ["FAR"]


def test_analyze_gives_a_table_for_each_site(tmp_path):
    base = SimulatedBase("msm4", satellites=12)
    messages = [m for n in range(20) for m in base.messages(2400 * WEEK_MS + 1000 * n)]
    data = MessageWriter().write(m for m in messages if not (is_position(m) or is_ephemeris(m)))
    (tmp_path / "base.rtcm3").write_bytes(data)
    common = 'mqtt.url = "mqtt://127.0.0.1"\n'
    (tmp_path / "head.toml").write_text(
        common
        + "".join(
            f'[[stations]]\nname = "S{n}"\nsource = "file://base.rtcm3?speed=100"\n'
            f"position = [{59 + n / 10}, 18, 0]\n"
            for n in range(6)
        )
    )
    (tmp_path / "north.toml").write_text(
        f"{common}darc.share = 0.3\n[mux]\nposition = [59.52, 18]\nradius_km = 50\n"
    )
    (tmp_path / "named.toml").write_text(f'{common}darc.frame = "C"\nmux.stations = ["S0", "X"]\n')
    call = "analyze", "north.toml", "head.toml", "named.toml", "--duration", 1
    north, named = json.loads(run_caster(*call, "--json", cwd=tmp_path).stdout)["sites"]
    assert [row["name"] for row in north["stations"]] == ["S5", "S4", "S3", "S2", "S1"]
    assert north["fits"] and north["stations"][0]["left_out"] is None
    assert north["stations"][-1]["left_out"] == siting.NO_ROOM
    assert [bool(row["left_out"]) for row in named["stations"]] == [False, True]
    assert len(run_caster(*call, cwd=tmp_path).stdout.splitlines()) == 12
