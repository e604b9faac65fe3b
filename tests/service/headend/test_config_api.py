"""Changes to a running head end, through the API's logic and through reloads."""

import asyncio
import errno
import json
import os
import stat
import time
from asyncio import sleep

import pytest

from caster.air.radio import RadioReceiver
from caster.config import ConfigError, HeadEndConfig
from caster.errors import UsageError
from caster.links import LinkError
from caster.service.base import ConflictError, StorageError
from caster.service.headend import HeadEnd
from caster.stream.kinds import is_position
from tests.links.peers import serving
from tests.service.harness import Air, Base, invented, missed, new_port, on_air, outputs, station
from tests.service.virtual_time import in_virtual_time


def idle(name, **keys):
    """A station that waits for an upload, and so connects to nothing."""
    return {"name": name, "source": f"push://{name}", **keys}


def head_end_of(state, *stations):
    ntrip = {"listen": f"127.0.0.1:{new_port()}"}
    config = HeadEndConfig.parse({"darc": {}, "ntrip": ntrip, "stations": list(stations)})
    return HeadEnd(config, state)


def addresses(head_end):
    return {each.name: each.address for each in head_end.status().stations}


@in_virtual_time
async def test_stations_come_change_and_go_without_a_gap_for_the_others(tmp_path):
    async with (
        Base(1) as steady,
        Base(2) as first,
        Base(3) as second,
        on_air(steady.station("A"), state=tmp_path / "state") as (head_end, air),
    ):
        await sleep(2.5)
        assert await head_end.put("B", {"source": first.url}) is True
        await sleep(5)
        assert await head_end.put("B", {"source": first.url, "priority": 3}) is False
        await sleep(5)
        assert not missed(first, air, "B") and first.calls == 1

        first.paused = True
        await sleep(0.1)
        await head_end.put("B", {"source": second.url})
        since = time.monotonic()
        await sleep(15)
        assert not missed(second, air, "B", after=since + 11)
        assert station(head_end, "B").frames_in >= len(first.sent) + len(second.sent)

        assert [await head_end.delete("B") for _ in range(2)] == [True, False]
        await head_end.put("C", {"source": first.url})
        await sleep(3)
        assert air.addresses == {"A": 256, "C": 258}
        assert not missed(steady, air, "A") and not invented(steady, air, "A")
        assert steady.calls == 1


@in_virtual_time
async def test_a_reload_touches_only_what_changed():
    async with Base(1) as a, Base(2) as b, on_air(a.station("A")) as (head_end, air):
        await sleep(2.5)
        settings = head_end.settings | {"stations": [b.station("B"), a.station("A")]}
        settings["darc"]["outputs"] += outputs(new_port())["outputs"]
        settings["radio"] = outputs(new_port()) | {"rate": 9600}
        settings["ntrip"] = {"listen": f"127.0.0.1:{new_port()}"}
        await head_end.reload(HeadEndConfig.parse(settings))
        await sleep(5)
        assert not missed(a, air, "A") and not missed(b, air, "B")
        assert (a.calls, air.closed, air.addresses) == (1, False, {"A": 256, "B": 257})
        assert [len(channel.links) for channel in head_end.status().channels] == [2, 1]


@in_virtual_time
async def test_a_reload_can_change_the_frame_type_and_switch_sections_off():
    tasks = asyncio.all_tasks()
    async with Base() as base, on_air(base.station("A")) as (head_end, air):
        await sleep(2.5)
        head_end.settings["darc"]["frame"] = "A1"
        await head_end.reload(HeadEndConfig.parse(head_end.settings))
        since = time.monotonic()
        async with air.tuned_to(head_end.port):
            await sleep(12)
        assert not missed(base, air, "A", after=since + 6) and base.calls == 1
        await head_end.reload(HeadEndConfig.parse({"stations": [base.station("A")]}))
        assert head_end.status().channels == [] and addresses(head_end) == {"A": None}
    await sleep(1)
    assert asyncio.all_tasks() == tasks


@in_virtual_time
async def test_a_reload_that_cannot_work_leaves_the_old_config_running():
    async with Base() as base, on_air(base.station("A")) as (head_end, air), serving() as (port, _):
        before = head_end.effective_config()
        with pytest.raises(LinkError, match="already in use"):
            await head_end.reload(HeadEndConfig.parse({"darc": outputs(port)}))
        claimant = {"name": "B", "source": "sim://", "address": 256}
        stations = [base.station("A"), claimant]
        with pytest.raises(UsageError, match="address 256 belongs to station A"):
            await head_end.reload(HeadEndConfig.parse(head_end.settings | {"stations": stations}))
        await sleep(5)
        assert head_end.effective_config() == before
        assert not missed(base, air, "A") and not air.closed


async def test_the_state_lies_on_top_of_the_file_and_outlives_the_process(tmp_path):
    state, in_file = tmp_path / "state.json", [idle("KEPT"), idle("CHANGED"), idle("REMOVED")]
    async with head_end_of(state, *in_file) as head_end:
        await head_end.put("CHANGED", idle("CHANGED", priority=2))
        await head_end.put("NEW", idle("NEW", password="sesame"))
        await head_end.delete("REMOVED")
    assert stat.S_IMODE(state.stat().st_mode) == 0o600
    assert json.loads(state.read_text())["version"] == 1

    async with head_end_of(state, idle("FIRST"), *in_file) as head_end:
        assert addresses(head_end) == {"FIRST": 260, "KEPT": 256, "CHANGED": 257, "NEW": 259}
        assert head_end.get("CHANGED").priority == 2 and head_end.get("NEW").secret == "sesame"
        status = head_end.status()
        assert [each.origin for each in status.stations] == ["file", "file", "api", "api"]
        assert status.overrides == {"CHANGED": "changed", "REMOVED": "removed"}
        assert "sesame" not in json.dumps(head_end.effective_config())


async def test_a_removed_station_returns_once_the_file_has_been_without_it(tmp_path):
    async with head_end_of(tmp_path / "state", idle("A")) as head_end:
        with_it = head_end.config
        await head_end.delete("A")
        await head_end.reload(with_it)
        assert head_end.get("A") is None
        await head_end.reload(with_it.with_stations([]))
        await head_end.reload(with_it)
        assert head_end.get("A") is not None


@pytest.mark.parametrize(
    ("body", "word"),
    [
        ({"source": "file://capture.rtcm3"}, "network sources only"),
        ({"source": " FILE://capture.rtcm3"}, "network sources only"),
        ({"source": "serial://no-such-port"}, "network sources only"),
        ({"source": "exec:true"}, "network sources only"),
        ({"source": "ntrip+tls://127.0.0.1:1/M?ca=ca.pem"}, "network sources only"),
        ({"source": "push://B", "password_file": "secret"}, "not taken by the API"),
        ({"source": "push://B", "name": "C"}, "name in the path"),
        ({"source": "push://B", "metod": "iar"}, '"method"'),
        ({"source": "push://B", "password": "***"}, "only keeps"),
        ({"source": "push://\ud800:x@B"}, "source: must be a valid string"),
        ([], "JSON object"),
    ],
)
async def test_a_wrong_station_changes_nothing(body, word):
    async with head_end_of(None) as head_end:
        with pytest.raises(ConfigError, match=word):
            await head_end.put("B", body)
        assert head_end.config.stations == []


async def test_a_station_that_clashes_with_another_is_a_conflict():
    async with head_end_of(None, idle("A")) as head_end, serving() as (port, _):
        taken = {"source": f"tcpsvr://127.0.0.1:{port}"}
        for body in (idle("B", address=256), {"source": "push://A"}, taken):
            with pytest.raises(ConflictError):
                await head_end.put("B", body)
        assert addresses(head_end) == {"A": 256}


@pytest.mark.parametrize("keys", [{"source": "ntrip://me:sesame@{}/M"}, {"password": "sesame"}])
async def test_what_was_read_can_be_written_back_but_not_to_another_caster(keys):
    async with head_end_of(None) as head_end, serving() as (port, _):
        body = {"source": "ntrip://me@{}/M", "systems": ["G"]} | keys
        await head_end.put("A", body | {"source": body["source"].format(f"127.0.0.1:{port}")})
        shown = head_end.get("A").shown()
        await head_end.put("A", shown | {"priority": 1})
        assert head_end.get("A").url.password == "sesame"
        elsewhere = shown["source"].replace(str(port), str(new_port()))
        with pytest.raises(ConfigError, match="same caster"):
            await head_end.put("A", shown | {"source": elsewhere})


async def test_changes_at_the_same_time_are_all_kept(tmp_path):
    names = [f"S{n}" for n in range(8)]
    async with head_end_of(tmp_path / "state") as head_end:
        await asyncio.gather(*(head_end.put(name, idle(name)) for name in names))
    async with head_end_of(tmp_path / "state") as head_end:
        assert sorted(addresses(head_end)) == names


async def test_a_state_folder_that_is_missing_is_made(tmp_path):
    state = tmp_path / "not" / "there" / "state.json"
    async with head_end_of(state) as head_end:
        await head_end.put("A", idle("A"))
    async with head_end_of(state) as head_end:
        assert head_end.get("A")


async def test_on_a_full_disk_a_change_is_refused_whole_and_a_start_is_not(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    state = tmp_path / "state"
    async with head_end_of(state) as head_end:
        await head_end.put("A", idle("A"))
        stored = state.read_bytes()
        monkeypatch.setattr(os, "fsync", full)
        for change in (head_end.put("B", idle("B")), head_end.delete("A")):
            with pytest.raises(StorageError, match="no space left"):
                await change
        assert addresses(head_end) == {"A": 256}
    assert (state.read_bytes(), list(tmp_path.iterdir())) == (stored, [state])

    async with head_end_of(state, idle("C")) as head_end:
        assert "no space left" in head_end.status().warnings[0]
        monkeypatch.undo()
        await head_end.put("B", idle("B"))
        assert "no space left" not in str(head_end.status().warnings)


@pytest.mark.parametrize(
    "content",
    [
        '{"version": 1, "stati',
        '{"version": 2}',
        '{"version": 1, "stations": {"A": {"source": "exec:true"}}}',
        "[]",
    ],
)
def test_an_unusable_state_file_stops_the_start_and_is_left_alone(tmp_path, content):
    state = tmp_path / "state.json"
    state.write_text(content)
    with pytest.raises(ConfigError, match=r"state\.json: unusable state file"):
        head_end_of(state)
    assert state.read_text() == content


@in_virtual_time
async def test_a_new_encoder_still_has_the_position_that_the_base_sent_once():
    seen = set()

    def once(message):
        return message.more is not None or (
            message.number not in seen and not seen.add(message.number)
        )

    async with Base(keep=once) as base, on_air(base.station("A")) as (head_end, _):
        await sleep(3.5)
        port = new_port()
        radio = outputs(port) | {"rate": 9600}
        await head_end.reload(HeadEndConfig.parse(head_end.settings | {"radio": radio}))
        async with Air(RadioReceiver()).tuned_to(port) as air:
            await sleep(3)
        assert any(map(is_position, air.heard["A"]))


async def test_a_state_too_large_to_read_back_is_not_written(tmp_path):
    async with head_end_of(tmp_path / "state") as head_end:
        with pytest.raises(StorageError, match="too large"):
            await head_end.put("A", idle("A", drop_messages=[1019] * 400_000))
        assert head_end.get("A") is None
