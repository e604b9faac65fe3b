"""What goes wrong in the month. Each fault ends by itself, and several may overlap."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from pathlib import Path

from benchmarks.month.ends import Site
from benchmarks.month.network import Network, Unit, gps_ms

Fault = Callable[[], Awaitable[None]]


class Faults:
    def __init__(self, network: Network, chance: random.Random, note: Callable) -> None:
        self.restartable: list[Unit] = []
        self._network, self._chance, self._note = network, chance, note
        self._rekeying, self._stranger = asyncio.Lock(), asyncio.Lock()
        self._rover_restarted = False
        self._favourite: Site | None = None
        self.kinds: dict[str, Fault] = {
            "A service restarts": self._restart,
            "A base is swapped": self._swap,
            "A base is moved": self._move,
            "A base drives about": self._drive,
            "A base falls silent": self._silence,
            "A base's clock jumps": self._jump_clock,
            "A station's settings change": self._change_settings,
            "A fade": self._fade,
            "Packets are ruined": self._lose,
            "A neighbour": self._neighbour,
            "A forger": self._forge,
            "The key is changed": self._change_key,
            "Receivers on `NEAREST` travel": self._travel,
        }

    def all_is_well(self) -> None:
        """Every rover has heard the present broadcast, so what is recorded now is old to it."""
        self._rover_restarted, self._favourite = False, None
        for frequency in self._network.frequencies:
            frequency.record()

    async def restore_settings(self) -> None:
        """Memory depends on the methods and intervals, so every night ends with the same."""
        network = self._network
        for site in (*network.sites, *network.old_sites):
            site.settings = site.usual_settings.copy()
        await network.head_end.reload()
        await network.old_head_end.reload()

    def _site(self) -> Site:
        """Faults that overlap mostly hit one base, since that is where they can combine."""
        sites = [*self._network.sites, *self._network.old_sites]
        if self._favourite is None or self._chance.random() < 0.25:
            self._favourite = self._chance.choice(sites)
        return self._favourite

    async def _pause(self, longest: float) -> None:
        """Mostly short."""
        await asyncio.sleep(longest * self._chance.random() ** 2)

    async def _restart(self) -> None:
        unit = self._chance.choice(self.restartable)
        async with unit.lock:
            self._note(f"{unit.name} stops")
            self._network.verdict.counts[f"restarts of {unit.name}"] += 1
            self._rover_restarted |= unit in self._network.rovers
            await unit.stop()
            await self._pause(20)
            await unit.start()
            self._note(f"{unit.name} has started")

    async def _swap(self) -> None:
        site, chance = self._site(), self._chance
        site.swap()
        site.base.due = gps_ms() // 1000 + (delay := chance.choice([0, 3, 12, 27]))
        if hangs_up := chance.random() < 0.6:
            site.fan.hang_up()
        self._note(f"{site.name} is another base; position in {delay} s; {hangs_up=}")
        await asyncio.sleep(delay)

    async def _move(self) -> None:
        site, metres = self._site(), self._chance.choice([0.1, 2, 5000])
        self._note(f"{site.name} moves {metres} m")
        site.base.move(metres)

    async def _drive(self) -> None:
        site = self._site()
        self._note(f"{site.name} drives")
        (base := site.base).speed = 25
        await self._pause(30)
        base.speed = 0
        self._note(f"{site.name} rests")

    async def _silence(self) -> None:
        site = self._site()
        if hangs_up := self._chance.random() < 0.5:
            site.fan.hang_up()
        self._note(f"{site.name} is silent; {hangs_up=}")
        site.silent = True
        await self._pause(70)
        site.silent = False
        self._note(f"{site.name} speaks")

    async def _jump_clock(self) -> None:
        site = self._site()
        self._note(f"{site.name}'s clock jumps")
        site.base.clock_ms ^= 1

    async def _change_settings(self) -> None:
        site, chance = self._site(), self._chance
        choices = [{"ids_interval": chance.choice([3, 10, 20])}, {"interval": chance.randint(1, 3)}]
        if site.record.iar3:
            other = {"method": "iar2" if site.settings["method"] == "iar3" else "iar3"}
            choices += [other, other]
        site.settings |= (change := chance.choice(choices))
        self._note(f"{site.name} gets {change}")
        await self._network.head_end_of(site).reload()

    async def _fade(self) -> None:
        everywhere = self._network.frequencies
        faded = self._chance.sample(everywhere, self._chance.randint(1, 3))
        self._note(f"fade on {[everywhere.index(each) for each in faded]}")
        for frequency in faded:
            frequency.fades += 1
        # Now and then for longer than a decoder or the directory remembers anything.
        await self._pause(600 if self._chance.random() < 0.04 else 40)
        for frequency in faded:
            frequency.fades -= 1
        self._note("the fade ends")

    async def _lose(self) -> None:
        loss = self._chance.choice([0.05, 0.2, 0.5])
        self._note(f"{loss:.0%} loss")
        for frequency in self._network.frequencies:
            frequency.loss = loss
        await asyncio.sleep(self._chance.uniform(5, 30))
        for frequency in self._network.frequencies:
            frequency.loss = 0
        self._note("the loss ends")

    async def _neighbour(self) -> None:
        """On a keyed frequency it may also pose as us, with our network's and station's names."""
        network, chance = self._network, self._chance
        frequency = chance.choice([*network.frequencies, network.old_radio])
        ours, key = frequency is not network.old_radio, network.new_key(chance)
        name = chance.choice(network.sites).name if ours else network.stranger.name
        air = {"network": "OURS" if ours and chance.random() < 0.5 else "THEIRS"}
        air = chance.choice([None, None, air, air | {"key_file": key}])
        async with self._stranger:
            self._note(f"{name} of a neighbour on {network.frequencies.index(frequency)}: {air}")
            unit = network.stranger_on(frequency, name, air)
            await unit.start()
            await self._pause(10)
            frequency.contested = True
            await asyncio.sleep(chance.uniform(5, 30))
            frequency.contested = False
            await unit.stop()
            self._note("the neighbour is gone")
        Path(key).unlink()

    async def _forge(self) -> None:
        """A rover that has just started believes a recording, as the docs say; none gets one."""
        network, chance = self._network, self._chance
        frequency, jams = chance.choice([network.darc, network.radio]), chance.random() < 0.5
        self._note(f"a forger on {frequency.kind}; {jams=}")
        frequency.fades += jams
        for forgery in frequency.forgeries():
            if self._rover_restarted:
                break
            network.verdict.counts["forged"] += 1
            frequency.fan.send(forgery)
            if chance.random() < 0.05:
                await asyncio.sleep(0.5)
        frequency.fades -= jams
        self._note("the forger is gone")

    async def _change_key(self) -> None:
        """In the three steps of the manual."""
        network = self._network
        rovers, senders = network.rovers[:2], [network.head_end, network.mux]
        async with self._rekeying:
            old, new = network.key, network.new_key(self._chance)
            for keys, key, units in (
                ([old, new], old, rovers),
                ([old, new], new, senders),
                ([new], new, rovers),
            ):
                network.keys, network.key = keys, key
                for unit in units:
                    await unit.reload()
                    self._note(f"{unit.name} has reloaded its keys")
                    await self._pause(8)
            Path(old).unlink()

    async def _travel(self) -> None:
        self._note("receivers travel")
        for receiver in self._network.receivers:
            receiver.near = self._chance.choice(receiver.sites)
