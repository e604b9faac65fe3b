"""A receiver never holds one position while it gets observations made at another."""

import asyncio
import random

import pytest

from caster import rtcm3
from caster.config import RoverConfig
from caster.ntrip.gga import build_gga
from tests.antennas import HERE, THERE, Antenna, misled, positions_in, seconds_in
from tests.service.chain import broadcast, second
from tests.service.harness import new_port, reasons
from tests.service.virtual_time import in_virtual_time

WITHHELD = "observations withheld"


def is_unbroken(seconds):
    return len(seconds) > 5 and seconds == list(range(seconds[0], seconds[-1] + 1))


async def all_clients(chain, transmitter):
    await asyncio.sleep(8)
    return [
        await chain.client("M"),
        await chain.client("NEAREST"),
        await chain.client("M", transmitter.port),
    ]


@pytest.mark.parametrize("how", ["reload", "reconnect", "unannounced", "restart"])
@in_virtual_time
async def test_another_base_is_withheld_until_its_position_comes(how):
    async with broadcast() as chain:
        site = await chain.site(old := Antenna())
        transmitter = await chain.transmitter(site.station("M"))
        clients = await all_clients(chain, transmitter)
        await asyncio.sleep(6)
        new = Antenna(THERE, 1, first=(placed := second() + 27))
        if how == "reload":
            await transmitter.carry((await chain.site(new)).station("M"))
        else:
            site.antenna = new
        if how == "reconnect":
            site.hang_up()
        if how == "restart":
            await transmitter.stop()
            await transmitter.carry(site.station("M"))
            clients.pop()
        await asyncio.sleep(15)
        assert WITHHELD in reasons(chain.rover if how == "restart" else transmitter.head_end, "M")
        clients += [await chain.client("M"), await chain.client("M", transmitter.port)]
        await asyncio.sleep(20)
        for client in clients:
            assert not misled(client.messages, old, new)
            assert seconds_in(client.messages, new)[-7:] == list(range(placed, placed + 8))[-7:]
        assert WITHHELD not in reasons(chain.rover, "M") + reasons(transmitter.head_end, "M")


@pytest.mark.parametrize("how", ["reconnect", "another filter"])
@in_virtual_time
async def test_the_same_base_goes_on_without_naming_its_position_again(how):
    async with broadcast() as chain:
        site = await chain.site(antenna := Antenna(period=999))
        transmitter = await chain.transmitter(site.station("M"))
        clients = await all_clients(chain, transmitter)
        await asyncio.sleep(3)
        if how == "reconnect":
            site.hang_up()
        else:
            await transmitter.carry(site.station("M", drop_messages=[1019]))
        await asyncio.sleep(15)
        sent = seconds_in(site.observations())
        for client in clients:
            heard = seconds_in(client.messages)
            assert heard == [each for each in sent if heard[0] <= each <= heard[-1]]
            assert heard[0] < 11 and heard[-1] >= sent[-2]
            assert not misled(client.messages, antenna)


@in_virtual_time
async def test_a_moving_base_loses_nothing_and_keeps_its_id_until_it_jumps():
    async with broadcast() as chain:
        site = await chain.site(antenna := Antenna())
        transmitter = await chain.transmitter(site.station("M"))
        clients = await all_clients(chain, transmitter)
        antenna.speed = 25
        await asyncio.sleep(40)
        assert len({message.station for message in positions_in(clients[1].messages)}) == 1
        assert reasons(chain.rover, "M") == reasons(transmitter.head_end, "M") == ""
        antenna.move(5000)
        await asyncio.sleep(10)
        for client in clients:
            assert is_unbroken(seconds := seconds_in(client.messages))
            assert len(seconds) >= 48
            assert not misled(client.messages, antenna)


@in_virtual_time
async def test_a_ublox_moving_base_lacks_no_position():
    class Ublox(Antenna):
        def messages(self, second):
            own = rtcm3.Frame.build((4072 << 12).to_bytes(3) + second.to_bytes(120))
            return [own, *super().messages(second)]

    async with broadcast() as chain:
        site = await chain.site(Ublox(first=999))
        transmitter = await chain.transmitter(site.station("M"))
        await asyncio.sleep(25)
        assert reasons(chain.rover, "M") == reasons(transmitter.head_end, "M") == ""


@in_virtual_time
async def test_nearest_gives_a_position_only_with_an_epoch_of_that_base():
    async with broadcast() as chain:
        here, there = await chain.site(Antenna()), await chain.site(Antenna(THERE, 1))
        await chain.transmitter(here.station("H"), there.station("T", interval=4))
        await asyncio.sleep(12)
        client = await chain.client("NEAREST", says=f"{build_gga(HERE, 0)}\r\n".encode())
        await asyncio.sleep(4)
        for step in range(230):
            client.writer.write(f"{build_gga((THERE, HERE)[step // 75 % 2], 0)}\r\n".encode())
            await asyncio.sleep(0.1)
            observed = [message for message in client.messages if message.more is not None]
            assert positions_in(client.messages)[-1].station == observed[-1].station
        assert seconds_in(client.messages, here.antenna) and seconds_in(observed, there.antenna)
        assert not misled(client.messages, here.antenna, there.antenna)


@in_virtual_time
async def test_an_output_that_is_pointed_at_a_base_without_a_position_says_why_it_is_quiet():
    output = {"station": "H", "url": f"tcpsvr://127.0.0.1:{(port := new_port())}"}
    async with broadcast(outputs=[output]) as chain:
        here, there = await chain.site(Antenna()), await chain.site(Antenna(THERE, 1, first=999))
        await chain.transmitter(here.station("H"), there.station("T"))
        client = await chain.client("", port)
        await asyncio.sleep(12)
        outputs = [output | {"station": "T"}]
        await chain.rover.reload(RoverConfig.parse(chain.settings | {"outputs": outputs}))
        await asyncio.sleep(5)
        assert seconds_in(client.messages) and not seconds_in(client.messages, there.antenna)
        assert WITHHELD in chain.rover.status().outputs[0].notes[0]


@pytest.mark.parametrize("seed", range(3))
@in_virtual_time
async def test_whatever_happens(seed):
    """Two head ends on one frequency and one address, whose bases are moved and swapped."""
    chance, antennas = random.Random(seed), []

    def antenna():
        place = HERE._replace(latitude=50 + 0.15 * len(antennas))
        first, period = second() + chance.choice([0, 3, 12]), chance.choice([1, 10, 30])
        antennas.append(Antenna(place, len(antennas), period=period, first=first))
        return antennas[-1]

    async with broadcast(seed) as chain:
        names = ["M", chance.choice(["M", "OTHER"])]
        sites = [await chain.site(antenna()) for _ in names]
        transmitters = [
            await chain.transmitter(site.station(name))
            for site, name in zip(sites, names, strict=True)
        ]
        transmitters[1].audible = False
        clients = await all_clients(chain, transmitters[0])
        for _ in range(25):
            at = int(chance.random() < 0.3)
            match chance.randrange(10):
                case 0:
                    sites[at] = await chain.site(antenna())
                    await transmitters[at].carry(sites[at].station(names[at]))
                case 1:
                    sites[at].antenna = chance.choice([sites[at].antenna, antenna()])
                    sites[at].hang_up()
                case 2:
                    await transmitters[at].stop()
                    sites[at].antenna = chance.choice([sites[at].antenna, antenna()])
                    await transmitters[at].carry(sites[at].station(names[at]))
                case 3 | 4:
                    sites[at].antenna.move(chance.choice([0.1, 2, 5000]))
                case 5:
                    sites[at].antenna.speed = chance.choice([0, 25])
                case 6:
                    heard = chance.choice(
                        [(True, False), (True, False), (False, True), (True, True)]
                    )
                    transmitters[0].audible, transmitters[1].audible = heard
                case 7:
                    chain.loss = chance.choice([0, 0.1, 0.4])
                case 8:
                    clients.append(await chain.client(chance.choice(["M", "NEAREST"])))
                case 9:
                    clients.append(await chain.client(names[at], transmitters[at].port))
            await asyncio.sleep(chance.uniform(0.5, 8))
        transmitters[0].audible, chain.loss = True, 0
        await transmitters[1].stop()
        await asyncio.sleep(50)
        for client in clients:
            assert not misled(client.messages, *antennas)
        for client in clients[:2]:
            assert seconds_in(client.messages, sites[0].antenna)[-1] >= second() - 2
