"""What a receiver says on its output: NMEA to pass on, and a vehicle's position."""

import pytest

from caster.config import RoverConfig
from caster.errors import UsageError
from tests.links.peers import Device, calling, until
from tests.links.test_datagrams import udp
from tests.links.test_mavlink import fix, packed
from tests.service.harness import new_port
from tests.service.rover.studio import EAST, Base, on_air
from tests.service.rover.test_nearest import gga

SENTENCE = b"$GNRMC,120000.00,A,5000.0,N,00830.0,E,0.0,,010126,,,R,V*00\r\n"
BINARY = b"\xb5\x62\x05\x01\x02\x00\x06\x8a\x98$"


def output_status(studio):
    return studio.rover.status().outputs[0]


async def test_all_that_a_receiver_says_reaches_each_link_across_a_reload(monkeypatch, tmp_path):
    port, bases = new_port(), (Base("W", 1), Base("E", 2, EAST))
    with Device(tmp_path / "receiver") as receiver, udp() as app:
        nmea = [f"tcpsvr://:{port}", f"udp://:{app.port}"]
        output = {"station": "NEAREST", "url": f"serial://{receiver.path}", "nmea": nmea}
        async with on_air(monkeypatch, *bases, outputs=[output]) as studio, calling(port) as client:
            await until(lambda: all(each.connected for each in output_status(studio).nmea))
            await until(lambda: output_status(studio).link.connected)
            receiver.write(gga(EAST) + SENTENCE[:20])
            await until(app.read)
            receiver.write(SENTENCE[20:] + BINARY)
            await until(lambda: client.data == gga(EAST) + SENTENCE + BINARY[:-1])
            await studio.play_until(lambda: output_status(studio).serving == "E")
            await until(lambda: client.data == gga(EAST) + SENTENCE + BINARY)
            assert app.read()[:2] == [gga(EAST), SENTENCE]

            changed = studio.config | {"outputs": [output | {"nmea": nmea[:1]}]}
            await studio.rover.reload(RoverConfig.parse(changed))
            receiver.write(SENTENCE)
            await until(lambda: client.data.endswith(SENTENCE))
            assert app.read().count(SENTENCE) == 1
            await studio.rover.reload(RoverConfig.parse(studio.config | {"outputs": []}))
            await until(lambda: client.closed)


async def test_the_sentences_of_two_receivers_are_not_spliced(monkeypatch):
    port = new_port()
    monkeypatch.setattr("caster.service.serving.nmea._PATIENCE", 1e6)
    with udp() as app:
        output = {"station": "W", "url": f"tcpsvr://:{port}", "nmea": [f"udp://:{app.port}"]}
        async with on_air(monkeypatch, outputs=[output]) as studio:
            await until(lambda: output_status(studio).nmea[0].connected)
            async with calling(port, gga(EAST) + SENTENCE[:20]) as first:
                await until(app.read)
                async with calling(port, gga(EAST)):
                    await until(lambda: len(app.read()) == 2)
                first.writer.write(SENTENCE[20:])
                await until(lambda: app.read() == [gga(EAST), gga(EAST), SENTENCE])


async def test_a_vehicle_gets_the_base_nearest_to_it(monkeypatch):
    with udp() as vehicle:
        output = {"station": "NEAREST", "url": f"mavlink+udp://:{vehicle.port}"}
        async with on_air(
            monkeypatch, Base("W", 1), Base("E", 2, EAST), outputs=[output]
        ) as studio:
            await studio.play_until(vehicle.read)
            for name, longitude in ("E", 8.45), ("W", 8.05):
                vehicle.socket.sendto(packed(fix(50, longitude)), vehicle.sender)
                await studio.play_until(lambda name=name: output_status(studio).serving == name)


@pytest.mark.parametrize(
    ("url", "nmea", "cause"),
    [
        ("file://log", "udp://:1", "a receiver that talks back"),
        ("serial:///dev/a", "serial:///dev/a?baud=9600", "serial port /dev/a is used 2 times"),
        ("serial:///dev/a", "mavlink+udp://:1", "MAVLink carries only RTCM"),
    ],
)
def test_an_nmea_link_that_cannot_work_is_refused(url, nmea, cause):
    output = {"station": "A", "url": url, "nmea": [nmea]}
    with pytest.raises(UsageError, match=cause):
        RoverConfig.parse({"radio": {"input": "tcp://:1"}, "outputs": [output]})
