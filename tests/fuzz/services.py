"""The parts of a running service that keep what a stream says, driven without their links."""

import asyncio
import json
import time
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import Mock

from structlog.testing import capture_logs

from caster import rinex
from caster.air.addresses import DIRECTORY_ADDRESS
from caster.air.check import CHECK_SIZE, sealed
from caster.air.directory import CONFLICT_MEMORY, FORMAT, Entry, build_pages
from caster.archive import ArchiveSettings
from caster.archive.station import StationArchive
from caster.capture.unpack import unpack
from caster.codec.encoder import EpochEncoder
from caster.codec.settings import MAX_PACKET, CodecSettings
from caster.config.fields import NEAREST
from caster.config.rover import InputConfig
from caster.gnss.geodesy import Geodetic
from caster.gnss.orbit import Ephemerides
from caster.ntrip.sourcetable import build_sourcetable
from caster.service.parts import ArchivePart
from caster.service.rover.inputs import RoverInput
from caster.service.rover.known_stations import KnownStations
from caster.service.serving.feeds import Feeds, Wishes
from caster.stream import Epoch
from tests.fuzz.messages import NOW, ROVER, content_seeds, epochs_of, messages_of, runs
from tests.fuzz.mutation import join, split

_HOSTILE, _HONEST = 1, 2
_LISTED = [Entry("hostile", _HOSTILE, Geodetic(59.3, 18.0)), Entry("honest", _HONEST)]
(_PAGE,) = build_pages(_LISTED, MAX_PACKET)


def archive(data):
    """A stream's content is never taken for a fault of the disk, and every file can be read."""
    wall = NOW.replace(tzinfo=UTC).timestamp()
    with TemporaryDirectory() as folder:
        station = StationArchive("base", ArchiveSettings(Path(folder)), 0.0)
        for now, epoch in enumerate(epochs_of(data)):
            station.add(epoch.messages, now, wall)
            station.poll(now, wall)
        station.close(1e6, wall)
        assert station.error is None
        files = Path(folder).glob("*/*")
        records = [r for path in files for r in rinex.Reader(unpack([path.read_bytes()]))]
        assert sum(isinstance(record, rinex.Epoch) for record in records) == station.epochs


def rover_seeds():
    page = _PAGE[:-CHECK_SIZE]
    return [join([page, seed, page, seed]) for seed in content_seeds() if len(seed) < 1500]


def rover(data):
    """A part is a directory page or one station's message. The other station is served after it."""
    with capture_logs() as logs:
        asyncio.run(_receive(data))
    assert not [entry for entry in logs if entry.get("exc_info")]


async def _receive(data):
    known_stations = KnownStations({}, ArchivePart())
    feeds = Feeds(known_stations, lambda *_: True)
    channel = RoverInput(InputConfig.parse({"input": "file://unused"}), known_stations, None)
    channel.watch(time.monotonic())
    nearest, honest = (Mock(write_messages=lambda make: bool(make())) for _ in range(2))
    feeds.serve(nearest, Wishes(NEAREST, ROVER, "igs", navigation=Ephemerides()), None)
    feeds.serve(honest, Wishes("honest"), None)
    encoders = {
        at: EpochEncoder(CodecSettings("stripped", run_id=at)) for at in (_HOSTILE, _HONEST)
    }

    def send(address, messages):
        for packet in encoders[address].encode(Epoch(tuple(messages), 0.0), 0.0):
            channel.reception._take_format_1(address, packet.data)

    for part in filter(None, split(data)):
        if part[0] == FORMAT:
            channel.reception._take_format_1(DIRECTORY_ADDRESS, sealed(part)[:MAX_PACKET])
        else:
            send(_HOSTILE, messages_of(part))
        _look(channel, known_stations, feeds)
    channel.watch(time.monotonic() + 2 * CONFLICT_MEMORY)
    honest.write_messages = Mock(return_value=True)
    channel.reception._take_format_1(DIRECTORY_ADDRESS, _PAGE)
    send(_HONEST, runs()[1][:5])
    assert honest.write_messages.called
    channel.close()


def _look(channel, known_stations, feeds):
    """What the rover does each second, and what its clients can ask for."""
    now = time.monotonic()
    channel.watch(now)
    for station in known_stations.present:
        station.watch(now)
        json.dumps(station.status(now).model_dump(), allow_nan=False)
    feeds.steer(now)
    known_stations.prune()
    records = [feeds.record(), *(station.mount.record() for station in known_stations.present)]
    assert build_sourcetable(records).count(b"\n") == len(records) + 1
