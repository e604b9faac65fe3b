"""A radio that takes fewer bytes than `rate` promises, or that says stop."""

import asyncio
import os
import select
import time
from contextlib import asynccontextmanager, suppress

import pytest

from caster import host
from caster.air.radio import RadioReceiver
from caster.config import HeadEndConfig
from caster.links import Output, parse_url
from caster.rtcm3 import msm
from caster.service.headend import HeadEnd
from tests.links.peers import Device, running, sourcing, until
from tests.service.harness import Air, Base, reasons
from tests.service.rover.test_radio import observations
from tests.service.virtual_time import in_virtual_time

XON, XOFF = b"\x11", b"\x13"


class Radio(Device):
    def __init__(self, path, bytes_per_second):
        super().__init__(path)
        self.bytes_per_second, self.air = bytes_per_second, Air(RadioReceiver())

    async def run(self):
        while True:
            await asyncio.sleep(0.1)
            select.select([self._far], [], [], 0)  # makes the kernel hand over what it holds
            with suppress(BlockingIOError):
                self.air.feed(os.read(self._far, self.bytes_per_second // 10))

    def ages(self, base, after):
        sent = {key(message): base.sent[message] for message in base.observations()}
        heard = self.air.observations("M", after)
        return [self.air.heard["M"][message] - sent[key(message)] for message in heard]


def key(message):
    return message.number, msm.parse(message).time


@asynccontextmanager
async def feeding(*radios, max_packet=255):
    outputs = [f"serial://{radio.path}" for radio in radios]
    section = {"outputs": outputs, "rate": 4800, "max_packet": max_packet}
    async with (
        Base(satellites=16) as base,
        HeadEnd(
            HeadEndConfig.parse({"radio": section, "stations": [base.station("M")]})
        ) as service,
    ):
        tasks = [asyncio.create_task(radio.run()) for radio in radios]
        yield base, service
        for task in tasks:
            task.cancel()


@pytest.fixture(autouse=True)
def readers_share_our_thread(monkeypatch):
    """So none can read during a write, however busy the machine is."""
    monkeypatch.setattr(host.PtyQueue, "_context_switches", staticmethod(lambda: 0))


@pytest.mark.parametrize("max_packet", [64, 255])
@in_virtual_time
async def test_age_stays_bounded_and_the_status_blames_rate_until_it_is_mended(
    tmp_path, max_packet
):
    with Radio(tmp_path / "radio", 80) as radio:
        async with feeding(radio, max_packet=max_packet) as (base, service):
            await asyncio.sleep(20)
            began = time.monotonic()
            await asyncio.sleep(40)
            ages = radio.ages(base, began)
            assert len(ages) > 20
            assert max(ages) < 12  # one epoch with its anchors takes up to 9 s at this pace
            assert "rate is too high" in reasons(service, "M")
            (warning,) = service.status().warnings
            assert 500 < int(warning.split("takes about ")[1].split()[0]) < 800

            radio.bytes_per_second = 600
            await asyncio.sleep(25)
            assert max(radio.ages(base, time.monotonic() - 5)) < 1.5
            assert not service.status().warnings
            assert observations(radio.air.observations("M")) <= observations(base.sent)


@in_virtual_time
async def test_a_slow_radio_does_not_hold_up_a_good_one(tmp_path):
    with Radio(tmp_path / "slow", 40) as slow, Radio(tmp_path / "good", 600) as good:
        async with feeding(slow, good) as (base, service):
            await asyncio.sleep(30)
            (warning,) = service.status().warnings
            assert str(slow.path) in warning
            assert len(good.ages(base, 0)) >= len(base.observations(before=time.monotonic() - 1))
            assert max(good.ages(base, 0)) < 2


def is_stopped(device):
    return not select.select([], [device.near], [], 0)[1]


async def test_xoff_stops_an_output_and_only_xon_lets_it_go_on(tmp_path):
    with Device(tmp_path / "radio") as radio:
        url = parse_url(f"serial://{radio.path}?xonxoff=true", "output")
        async with running(Output(url, label="test")) as output:
            (peer,) = await until(lambda: output.peers)
            heard = []
            peer.on_heard = heard.append
            radio.write(XOFF + b"chatter")
            await until(lambda: b"".join(heard) == b"chatter")
            assert is_stopped(radio)
            assert [peer.write(b"held"), peer.write(b"stale")] == [True, False]
            assert peer.is_behind(1000)
            assert radio.read() == b""
            radio.write(XON)
            await until(lambda: radio.read() == b"held")


async def test_xonxoff_takes_no_byte_out_of_a_source(tmp_path):
    with Device(tmp_path / "radio") as radio:
        async with sourcing(f"serial://{radio.path}?xonxoff=true") as sink:
            await until(lambda: sink.status.connected)
            radio.write(bytes(range(256)))
            await until(lambda: sink.data == bytes(range(256)))


@in_virtual_time
async def test_what_a_real_driver_holds_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "pty_queue", lambda _: None)
    with Device(tmp_path / "radio") as radio:
        url = parse_url(f"serial://{radio.path}", "output")
        async with running(Output(url, label="test")) as output:
            (peer,) = await until(lambda: output.peers)
            assert peer.write(bytes(300))
            monkeypatch.setattr("serialx.Serial.num_unwritten_bytes", lambda _: 300)
            assert [peer.is_behind(299), peer.is_behind(300)] == [True, False]
            await asyncio.sleep(1)
            assert not peer.write(b"would be stale")
