"""The head end as an internet caster: `NEAREST`, `[[outputs]]` and untouched mounts."""

import asyncio
import random
from base64 import b64encode
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from caster.config import HeadEndConfig
from caster.config.errors import ConfigError
from caster.config.loading import command_for
from caster.ntrip.gga import build_gga
from caster.stream.kinds import station_key
from tests.antennas import HERE, THERE, Antenna, misled, positions_in, seconds_in
from tests.links.peers import ask, calling, get
from tests.service.chain import Site, second
from tests.service.harness import new_port, on_air
from tests.service.virtual_time import in_virtual_time


def gga(place):
    return f"{build_gga(place, 0)}\r\n".encode()


class Caster:
    def __init__(self, stack):
        self.port, self._stack = new_port(), stack
        self.head_end = self.air = None

    async def site(self, antenna):
        return await self._stack.enter_async_context(Site(antenna))

    async def carry(self, *stations, users=(), **sections):
        sections["ntrip"] = {"listen": self.port, "users": list(users)}
        if self.head_end is None:
            running = on_air(*stations, **sections)
            self.head_end, self.air = await self._stack.enter_async_context(running)
        else:
            settings = self.head_end.settings | sections | {"stations": list(stations)}
            await self.head_end.reload(HeadEndConfig.parse(settings))

    async def client(self, mount, place=None, *headers, port=None):
        request = get(mount, *headers) + (gga(place) if place else b"")
        return await self._stack.enter_async_context(calling(port or self.port, request))

    def serving(self):
        return [client.station for client in self.head_end.status().clients]


@asynccontextmanager
async def casting():
    async with AsyncExitStack() as stack:
        yield Caster(stack)


@in_virtual_time
async def test_nearest_follows_the_receiver_and_leaves_a_base_that_fails_or_is_removed():
    async with casting() as caster:
        here, there = await caster.site(Antenna()), await caster.site(Antenna(THERE, 1))
        await caster.carry(here.station("H"), there.station("T"))
        await asyncio.sleep(3)
        assert b"STR;NEAREST;" in await ask(caster.port, get(""))
        driver, named = await caster.client("NEAREST", THERE), await caster.client("H")
        steps = [
            (lambda: None, 2, "T"),
            (lambda: driver.writer.write(gga(HERE)), 6, "H"),
            (lambda: setattr(here, "paused", True), 7, "T"),
            (lambda: setattr(here, "paused", False), 8, "T"),
            (lambda: None, 8, "H"),
        ]
        for act, seconds, expected in steps:
            act()
            await asyncio.sleep(seconds)
            assert caster.serving() == [expected, "H"]
        await caster.carry(there.station("T"))
        await asyncio.sleep(3)
        assert named.closed
        assert seconds_in(driver.messages, there.antenna)[-1] >= second() - 1
        assert not misled(driver.messages, here.antenna, there.antenna)
        assert {message.station for message in positions_in(driver.messages)} == {256, 257}
        assert {message.station for message in positions_in(named.messages)} == {0}


@in_virtual_time
async def test_nearest_prefers_a_sound_base_and_is_no_back_door():
    async with casting() as caster:
        here = await caster.site(Antenna(satellites=4))
        there = await caster.site(Antenna(THERE, 1))
        stations = here.station("H"), there.station("T")
        await caster.carry(*stations)
        await asyncio.sleep(12)
        await caster.client("NEAREST", HERE)
        await caster.client("NEAREST", HERE, f"Authorization: Basic {b64encode(b'ann:p').decode()}")
        await asyncio.sleep(4)
        assert caster.serving() == ["T", "T"]
        await caster.carry(*stations, users=[{"name": "ann", "password": "p", "mounts": ["T"]}])
        await asyncio.sleep(2)
        assert caster.serving() == ["H", "T"]
        assert [client.user for client in caster.head_end.status().clients] == [None, "ann"]


@pytest.mark.parametrize("mount", ["NEAREST", "H"])
@in_virtual_time
async def test_the_first_epoch_brings_position_and_descriptors_again(mount):
    async with casting() as caster:
        site = await caster.site(Antenna(period=999))
        await caster.carry(site.station("H", mount_stream="untouched"))
        await asyncio.sleep(3.5)
        client = await caster.client(mount, HERE)
        await asyncio.sleep(0.1)
        client.data = b""
        await asyncio.sleep(2)
        described = [message.number for message in site.sent if station_key(message)]
        assert len(described) > 1
        assert {m.number for m in client.messages[: len(described)]} == set(described)
        assert seconds_in(client.messages)


@in_virtual_time
async def test_an_untouched_mount_has_every_message_while_the_air_is_thinned():
    async with casting() as caster:
        sites = [await caster.site(Antenna(seed=seed)) for seed in range(2)]
        defaults = {"profile": "lean", "interval": 5, "systems": ["GPS"]}
        stations = sites[0].station("RAW", mount_stream="untouched"), sites[1].station("THIN")
        await caster.carry(*stations, defaults=defaults)
        raw, thin = await caster.client("RAW"), await caster.client("THIN")
        await asyncio.sleep(22.5)
        assert list(dict.fromkeys(raw.messages)) == list(sites[0].sent)
        assert seconds_in(caster.air.observations("RAW")) == seconds_in(thin.messages)
        assert len(seconds_in(thin.messages)) <= 5
        await caster.carry(stations[0], sites[1].station("THIN", mount_stream="untouched"))
        await asyncio.sleep(5)
        assert thin.messages[-3:] == list(sites[1].sent)[-3:]


@pytest.mark.parametrize("keys", [{}, {"drop_messages": [1005, 1006]}], ids=["none", "dropped"])
@in_virtual_time
async def test_a_configured_position_stands_in_on_an_untouched_mount(keys):
    async with casting() as caster:
        site = await caster.site(Antenna(THERE, first=0 if keys else 999))
        keys = keys | {"position": list(HERE), "mount_stream": "untouched"}
        await caster.carry(site.station("H", **keys))
        client = await caster.client("H")
        await asyncio.sleep(12)
        heard = positions_in(caster.air.heard["H"])
        assert heard and set(positions_in(client.messages)) == set(heard)


@in_virtual_time
async def test_outputs_feed_receivers_and_wait_for_a_station_that_is_away():
    ports = new_port(), new_port()
    outputs = [
        {"station": "H", "url": f"tcpsvr://:{ports[0]}"},
        {"station": "NEAREST", "url": f"tcpsvr://:{ports[1]}", "position": list(HERE)},
    ]
    async with casting() as caster:
        here, there = await caster.site(Antenna()), await caster.site(Antenna(THERE, 1))
        await caster.carry(here.station("H"), there.station("T"), outputs=outputs)
        receivers = [await caster.client("", port=port) for port in ports]
        await asyncio.sleep(8)
        assert [each.serving for each in caster.head_end.status().outputs] == ["H", "H"]
        await caster.head_end.delete("H")
        await asyncio.sleep(3)
        named, nearest = caster.head_end.status().outputs
        assert (named.notes, nearest.serving) == (["H is not one of the stations"], "T")
        third = await caster.site(Antenna(HERE._replace(latitude=50.01), 2, first=second() + 5))
        await caster.head_end.put("H", {"source": third.url})
        await asyncio.sleep(20)
        for receiver in receivers:
            assert seconds_in(receiver.messages, third.antenna)
            assert not misled(receiver.messages, here.antenna, there.antenna, third.antenna)


def test_outputs_are_checked_against_the_rest():
    stations = [{"name": "ROOF", "source": "sim://"}]
    output = {"station": "ROOF", "url": "file://out.rtcm3"}
    for sections, complaint in [
        ({"outputs": [output | {"station": "ROF"}]}, "no station ROF"),
        ({"outputs": [output], "darc": {"outputs": [output["url"]]}}, "used 2 times"),
        ({"outputs": [output | {"url": "tcpsvr://:2101"}], "ntrip": {}}, "used 2 times"),
    ]:
        with pytest.raises(ConfigError, match=complaint):
            HeadEndConfig.parse({"stations": stations, **sections})
    assert command_for({"outputs": [output], "darc": {"outputs": []}}) == "serve"


@pytest.mark.parametrize("seed", range(3))
@in_virtual_time
async def test_no_receiver_is_misled_whatever_happens(seed):
    chance, antennas, port = random.Random(seed), [], new_port()

    def antenna():
        place = HERE._replace(latitude=50 + 0.15 * len(antennas))
        first, period = second() + chance.choice([0, 3, 12]), chance.choice([1, 10, 30])
        antennas.append(Antenna(place, len(antennas), period=period, first=first))
        return antennas[-1]

    async def carry(names):
        stations = [sites[name].station(name, **keys[name]) for name in names]
        output = {"station": chance.choice([*names, "NEAREST"]), "url": f"tcpsvr://:{port}"}
        await caster.carry(*stations, outputs=[output])

    async with casting() as caster:
        sites = {name: await caster.site(antenna()) for name in "AB"}
        keys = {"A": {"mount_stream": "untouched", "interval": 3}, "B": {}}
        await carry("AB")
        lasting = [await caster.client("NEAREST", HERE), await caster.client("", port=port)]
        clients = [*lasting, await caster.client("A")]
        for _ in range(30):
            site = sites[name := chance.choice("AB")]
            match chance.randrange(8):
                case 0:
                    sites[name] = await caster.site(antenna())
                    await carry("AB")
                case 1:
                    site.antenna = chance.choice([site.antenna, antenna()])
                    site.hang_up()
                case 2:
                    await carry(name)
                case 3:
                    keys[name]["mount_stream"] = chance.choice(["filtered", "untouched"])
                    await carry("AB")
                case 4:
                    site.antenna.move(chance.choice([0.1, 2, 5000]))
                case 5:
                    site.antenna.speed = chance.choice([0, 25])
                case 6:
                    lasting[0].writer.write(gga(site.antenna._base.position))
                case 7:
                    clients.append(await caster.client(chance.choice([name, "NEAREST"]), HERE))
            await asyncio.sleep(chance.uniform(0.5, 8))
        await asyncio.sleep(40)
        for client in clients:
            assert not misled(client.messages, *antennas)
        for client in lasting:
            assert seconds_in(client.messages)[-1] >= second() - 4
