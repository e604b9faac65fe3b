"""What loss and a slow radio leave of an epoch for a live receiver."""

from collections import Counter

from caster.codec.encoder import EpochEncoder
from caster.codec.settings import CodecSettings
from caster.sim import SimulatedBase
from caster.stream import MessageFramer
from caster.stream.contents import observed
from tests.links.peers import serving, until
from tests.service.rover.studio import EAST, WEST, Base, directory, on_air


def large_base():
    base = Base("W", 256)
    base._simulated = SimulatedBase("msm7", position=WEST, satellites=20)
    base._encoder = EpochEncoder(CodecSettings(max_packet=80, run_id=1))
    return base


def observations(path):
    data = path.read_bytes() if path.exists() else b""
    return [message for message in MessageFramer().feed(data) if message.more is not None]


async def test_a_thin_epoch_reaches_the_archive_but_no_output(monkeypatch, tmp_path):
    base, path, archived = large_base(), tmp_path / "out", []
    monkeypatch.setattr(
        "caster.service.parts.ArchivePart.add", lambda _, name, messages: archived.extend(messages)
    )
    async with on_air(
        monkeypatch, base, outputs=[{"station": "W", "url": f"file://{path}"}]
    ) as air:
        await air.play(8)
        first, *lost = base.packets(air.second)
        thin = {message.stamp for message in base.sent[-3:]}
        air.second += 1
        await air.send([first])
        await air.skip()
        await air.play(12)
        await until(lambda: base.sent[-1] in observations(path))
    assert lost and thin & {message.stamp for message in archived}
    assert not thin & {message.stamp for message in observations(path)}
    satellites = Counter()
    for message in observations(path):
        satellites[round(message.stamp.nearest(0), -3)] += len(observed(message)[0])
    assert min(satellites.values()) >= 15


async def test_an_epoch_that_takes_seconds_on_the_air_comes_out_as_one(monkeypatch, tmp_path):
    base, path = large_base(), tmp_path / "out"
    async with on_air(
        monkeypatch, base, outputs=[{"station": "W", "url": f"file://{path}"}]
    ) as air:
        for second in (0, 10):
            for packet in base.packets(second):
                await air.send([*directory([base]), packet])
                await air.skip(3.5)
        await until(lambda: base.sent[-1] in observations(path))
    sent, given = [each for each in base.sent if each.more is not None], observations(path)
    assert len(given) >= 3 and given == sent[-len(given) :]


async def test_nearest_bears_with_thin_epochs_for_a_while(monkeypatch):
    near, far = large_base(), Base("E", 257, EAST)
    async with serving() as (port, _):
        output = {"station": "NEAREST", "url": f"tcp://:{port}", "position": list(WEST)}
        async with on_air(monkeypatch, near, far, outputs=[output]) as air:
            await air.play(8)
            whole = near.packets
            near.packets = lambda second: whole(second)[:1]
            await air.play(8)
            assert air.status("W").epochs <= 8
            assert air.rover.status().outputs[0].serving == "W"
