"""Head ends and multiplexers on both sides of a real broker, in real time."""

import asyncio
import json
import socket
import time
from contextlib import AsyncExitStack, asynccontextmanager

import aiomqtt
import pytest

from caster.config import HeadEndConfig, MuxConfig
from caster.links.mqtt.freshness import MAX_TRANSIT
from caster.links.mqtt.messages import EpochMessage
from caster.links.mqtt.session import Connector
from caster.service.headend import HeadEnd
from caster.service.mux import Mux
from caster.stream.kinds import is_ephemeris
from tests.links.peers import process
from tests.service.harness import (
    Air,
    Base,
    eventually,
    invented,
    new_port,
    outputs,
    reasons,
    station,
)
from tests.service.mosquitto import PASSWORD, USER, Mosquitto
from tests.support import CASTER


def quick(seed=1, satellites=2):
    """Four epochs a second, and so small that a channel has room for several such bases."""
    return Base(seed, satellites=satellites, interval=0.25, keep=lambda m: not is_ephemeris(m))


def publishing(mqtt, *stations):
    return HeadEnd(HeadEndConfig.parse({"mqtt": mqtt, "stations": list(stations)}))


@asynccontextmanager
async def transmitting(mqtt, *names, state=None, **darc):
    port = new_port()
    settings = {"mqtt": mqtt, "mux": {"stations": list(names)}, "darc": outputs(port) | darc}
    async with Mux(MuxConfig.parse(settings), state) as mux, Air().tuned_to(port) as air:
        mux.settings = settings
        yield mux, air


@asynccontextmanager
async def watching(broker, topic="darc/#"):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe(topic)
        yield client


async def retained_status(broker, name):
    async with watching(broker, f"darc/v1/{name}/status") as client:
        message = await anext(client.messages)
        return json.loads(message.payload) | {"retained": message.retain}


async def hears(air, *names):
    since = time.monotonic()
    await eventually(lambda: all(len(air.observations(name, since)) > 3 for name in names))


async def test_a_mux_carries_its_stations_from_two_head_ends(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick(1) as a, quick(2) as b, quick(3) as other:
        mqtt = {"url": broker.url}
        async with (
            transmitting(mqtt, "A", "B", "ABSENT", state=tmp_path / "state") as (mux, air),
            publishing(mqtt, a.station("A"), other.station("OTHER")) as head_end,
            publishing(mqtt, b.station("B", address=300, priority=4)),
        ):
            await hears(air, "A", "B")
            assert not invented(a, air, "A") and not invented(b, air, "B")
            assert air.addresses == {"A": 256, "B": 300}
            await eventually(lambda: air.directory.entries[300].position)
            assert (station(mux, "B").priority, station(mux, "ABSENT").state) == (4, "down")
            await eventually(lambda: mux.why_not_ready() is head_end.why_not_ready() is None)

            mux.settings["mux"]["stations"] = ["B", "OTHER"]
            await mux.reload(MuxConfig.parse(mux.settings))
            await hears(air, "B", "OTHER")
            assert air.addresses == {"B": 300, "OTHER": 257}
            assert mux.status().mqtt.reconnects == 0
            await eventually(lambda: "OTHER" in (tmp_path / "state").read_text())

        async with transmitting(mqtt, "OTHER", state=tmp_path / "state") as (mux, _):
            assert station(mux, "OTHER").address == 257


async def test_an_epoch_is_one_message_and_only_the_status_is_retained(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick() as base:
        async with (
            watching(broker, "darc/v1/A/packets") as client,
            publishing({"url": broker.url}, base.station("A")),
        ):
            first, second = [await anext(client.messages) for _ in range(2)]
            assert (first.qos, first.retain) == (0, False)
            sequences = [EpochMessage.unpack(each.payload).sequence for each in (first, second)]
            assert sequences[1] == sequences[0] + 1
            status = await retained_status(broker, "A")
            assert status["online"] and status["retained"]
        while (await retained_status(broker, "A"))["online"]:
            pass


async def test_the_last_will_tells_of_a_killed_head_end(tmp_path):
    async with Mosquitto(tmp_path) as broker, transmitting({"url": broker.url}, "A") as (mux, air):
        config = tmp_path / "head.toml"
        config.write_text(f'mqtt.url = "{broker.url}"\nstations = [{{name="A", source="sim://"}}]')
        async with process(*CASTER, "serve", config):
            await eventually(lambda: air.observations("A"))
        await eventually(lambda: reasons(mux, "A").startswith("offline"))
        assert not (await retained_status(broker, "A"))["online"]


async def test_both_sides_wait_for_a_broker_and_outlive_its_restart(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick() as base:
        await broker.kill()
        mqtt = {"url": broker.url}
        async with (
            transmitting(mqtt, "A") as (mux, air),
            publishing(mqtt, base.station("A")) as head_end,
        ):
            for _ in range(2):
                await eventually(lambda: "not published" in reasons(head_end, "A"))
                await eventually(lambda: "no broker" in (head_end.why_not_ready() or ""))
                await eventually(lambda: "no broker" in (mux.why_not_ready() or ""))
                await broker.start()
                await hears(air, "A")
                assert (await retained_status(broker, "A"))["online"]
                await broker.kill()
            assert not invented(base, air, "A") and base.calls == 1


async def test_a_broker_that_hangs_up_during_a_publish_is_no_internal_fault(tmp_path):
    faults = []
    asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
    async with Mosquitto(tmp_path) as broker:
        connector = Connector(HeadEndConfig.parse({"mqtt": {"url": broker.url}}).mqtt.broker)
        with pytest.raises(aiomqtt.MqttError):
            async with AsyncExitStack() as stack:
                client = await connector.connect(stack, "test", None)
                # The loop finds the end of the stream in the very round that publishes.
                client._client.socket().shutdown(socket.SHUT_RD)
                await asyncio.create_task(client.publish("topic", timeout=0.1))
    assert not [fault for fault in faults if isinstance(fault.get("exception"), OSError)]


async def test_what_a_broker_held_up_never_goes_on_the_air(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick() as base:
        mqtt = {"url": broker.url}
        async with transmitting(mqtt, "A") as (mux, air), publishing(mqtt, base.station("A")):
            await hears(air, "A")
            broker.freeze()
            frozen = time.monotonic() + 0.1
            await eventually(lambda: len(base.observations(frozen)) > 6)
            held = base.observations(frozen)[:2]
            stale = time.monotonic() + MAX_TRANSIT + 0.3
            await eventually(lambda: base.observations(stale))
            broker.thaw()
            await hears(air, "A")
            assert not set(held) & set(air.heard["A"])
            assert station(mux, "A").epochs_dropped and not invented(base, air, "A")


async def test_a_recording_played_to_the_broker_never_goes_on_the_air(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick() as base, watching(broker) as client:
        mqtt, recording = {"url": broker.url}, []
        async with transmitting(mqtt, "A"), publishing(mqtt, base.station("A")):
            while sum(each.topic.matches("darc/v1/A/packets") for each in recording) < 4:
                recording.append(await anext(client.messages))
        async with transmitting(mqtt, "A") as (mux, air):
            await eventually(lambda: mux.status().mqtt.connected)
            for message in recording:
                await client.publish(message.topic.value, message.payload)
            await client.publish("darc/v1/A/packets", b"\2 of a later version")
            await eventually(lambda: mux.status().warnings)
            assert "newer version" in mux.status().warnings[0]
            assert station(mux, "A").bytes_in == 0 and not air.heard


async def test_a_broker_that_does_not_pass_pings_is_named_as_the_cause(tmp_path):
    acl = "topic darc/v1/+/packets\ntopic darc/v1/+/status\n"
    async with Mosquitto(tmp_path, acl=acl) as broker, quick() as base:
        mqtt = {"url": broker.url}
        async with transmitting(mqtt, "A") as (mux, _), publishing(mqtt, base.station("A")):
            await eventually(lambda: "must pass the ping and echo topics" in reasons(mux, "A"))


async def test_two_head_ends_with_one_name_are_reported_and_never_mixed(tmp_path, monkeypatch):
    # So that a stall of this process is not taken for the first one's silence.
    monkeypatch.setattr("caster.links.mqtt.freshness.TAKEOVER_SILENCE", 600)
    async with Mosquitto(tmp_path) as broker, quick(1) as first, quick(2) as second:
        mqtt = {"url": broker.url}
        async with transmitting(mqtt, "A") as (mux, air), AsyncExitStack() as first_running:
            one = await first_running.enter_async_context(publishing(mqtt, first.station("A")))
            await hears(air, "A")
            async with publishing(mqtt, second.station("A")) as other:
                await eventually(
                    lambda: all("name conflict" in reasons(each, "A") for each in (mux, one, other))
                )
                await hears(air, "A")
                assert not invented(first, air, "A")

                await first_running.aclose()
                await eventually(lambda: set(second.observations()) & set(air.heard["A"]))
                await eventually(lambda: "conflict" not in reasons(mux, "A") + reasons(other, "A"))
                assert (await retained_status(broker, "A"))["online"]


async def test_a_full_channel_sheds_the_lowest_priority_whole(tmp_path):
    async with Mosquitto(tmp_path) as broker, Base(1) as top, quick(2, satellites=24) as low:
        mqtt = {"url": broker.url}
        async with (
            transmitting(mqtt, "LOW", "TOP", share=0.4) as (mux, air),
            publishing(mqtt, top.station("TOP", priority=1), low.station("LOW")),
        ):
            await eventually(lambda: "the station is off the air" in reasons(mux, "LOW"))
            await hears(air, "TOP")
            assert mux.status().channels[0].dropping == ["LOW"]


async def test_tls_and_a_password(tmp_path):
    async with Mosquitto(tmp_path, secured=True) as broker, quick() as base:
        (tmp_path / "secret").write_text(PASSWORD + "\n")
        trusting = {"url": broker.url, "ca_file": str(broker.ca_file)}
        by_file = trusting | {"username": USER, "password_file": str(tmp_path / "secret")}
        in_url = trusting | {"url": broker.url.replace("//", f"//{USER}:{PASSWORD}@")}
        async with transmitting(in_url, "A") as (mux, air), publishing(by_file, base.station("A")):
            await hears(air, "A")
            assert PASSWORD not in mux.status().model_dump_json() + str(mux.effective_config())


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [({"password": "wrong"}, "refused the login"), ({"ca_file": None}, "certificate")],
)
async def test_a_wrong_password_or_an_unknown_certificate_is_named(tmp_path, wrong, cause):
    async with Mosquitto(tmp_path, secured=True) as broker:
        mqtt = {"url": broker.url, "username": USER, "password": PASSWORD}
        tasks = len(asyncio.all_tasks())
        async with transmitting(mqtt | {"ca_file": str(broker.ca_file)} | wrong, "A") as (mux, _):
            await eventually(lambda: cause in mux.why_not_ready())
        await eventually(lambda: len(asyncio.all_tasks()) == tasks)


async def test_a_mux_tells_of_a_station_that_its_air_format_cannot_carry(tmp_path):
    async with Mosquitto(tmp_path) as broker, quick(1, satellites=6) as a, quick(2) as b:
        mqtt = {"url": broker.url}
        stations = [a.station("A", method="iar3", address=300), b.station("B")]
        config = HeadEndConfig.parse({"air_format": 2, "mqtt": mqtt, "stations": stations})
        async with transmitting(mqtt, "A", "B") as (mux, air), HeadEnd(config):
            await eventually(lambda: "needs air_format = 2" in reasons(mux, "A"))
            await hears(air, "B")
            assert station(mux, "A").state == "down"
            assert list(air.addresses) == ["B"]

            await mux.reload(MuxConfig.parse(mux.settings | {"air_format": 2}))
            await eventually(lambda: station(mux, "A").bytes_out)
            assert station(mux, "A").address == 300
