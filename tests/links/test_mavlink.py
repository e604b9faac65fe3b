"""pymavlink's own connections are the vehicle."""

import random
import subprocess
import sys
from contextlib import closing

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import common

from caster.config import HeadEndConfig, RoverConfig
from caster.errors import UsageError
from caster.links import Tap
from caster.links.mavlink import Vehicle
from tests.links.peers import Device, epochs, until, wire
from tests.links.test_datagrams import sending
from tests.support import free_port


def injected(packets):
    """What an autopilot gives its receiver, by the rule in the message's definition."""
    out, sequence, held = [], None, {}
    for packet in packets:
        data = bytes(packet.data[: packet.len])
        if not packet.flags & 1:
            out.append(data)
            continue
        if packet.flags >> 3 != sequence:
            sequence, held = packet.flags >> 3, {}
        held[packet.flags >> 1 & 3] = data
        if (len(held) == 4 or len(data) < 180) and sorted(held) == list(range(len(held))):
            out.append(b"".join(held[number] for number in sorted(held)))
            held = {}
    return b"".join(out)


def parsed(packets):
    return common.MAVLink(None).parse_buffer(b"".join(packets)) or []


def fix(latitude, longitude, fix_type=3):
    values = round(latitude * 1e7), round(longitude * 1e7), 120_000
    return common.MAVLink_gps_raw_int_message(0, fix_type, *values, 0, 0, 0, 0, 12)


def packed(message, **options):
    return message.pack(common.MAVLink(None, 1, 1), **options)


def test_a_message_of_any_length_arrives_without_waiting_for_the_next():
    vehicle, generator = Vehicle(), random.Random(1)
    for size in range(6, 1030):
        message = generator.randbytes(size - 2) + bytes(2)  # MAVLink 2 leaves out final zeros
        assert injected(parsed(vehicle.wrap([message]))) == message


@pytest.mark.parametrize(
    ("size", "lengths"),
    [(180, [180]), (360, [180, 180, 0]), (720, [180] * 4), (721, [180] * 4 + [1])],
)
def test_an_empty_fragment_goes_only_where_it_is_needed(size, lengths):
    assert [packet.len for packet in parsed(Vehicle().wrap([bytes(size)]))] == lengths


def test_a_lost_packet_costs_only_its_own_message():
    messages = [bytes([number]) * 400 for number in range(100)]
    packets = parsed(Vehicle().wrap(messages))
    assert [packet.get_seq() for packet in packets] == [number % 256 for number in range(300)]
    del packets[100]
    assert injected(packets) == b"".join(messages[:33] + messages[34:])


def test_only_a_real_position_counts_whatever_surrounds_it():
    vehicle = Vehicle()
    assert vehicle.feed(packed(fix(50, 8, fix_type=1)) + packed(fix(0, 0))) is None
    vehicle.feed(random.Random(1).randbytes(20_000) + bytes(300))
    data = packed(fix(-33.5, 151.25), force_mavlink1=True)
    assert vehicle.feed(data[:9]) is None
    assert vehicle.feed(data[9:]) == pytest.approx((-33.5, 151.25, 120))
    fused = common.MAVLink_global_position_int_message(0, 10**8, -(10**8), 5000, 0, 0, 0, 0, 0)
    assert vehicle.feed(packed(fused)) == pytest.approx((10, -10, 5))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("udp", "udpin"), ("udpsvr", "udpout"), ("tcp", "tcpin"), ("tcpsvr", "tcp")],
)
async def test_a_vehicle_gets_corrections_and_tells_its_position(ours, theirs):
    address, (messages,), packets = f"127.0.0.1:{free_port()}", epochs(1, "msm7"), []

    def receive():
        while packet := vehicle.recv_match(type="GPS_RTCM_DATA"):
            packets.append(packet)
        return injected(packets)

    async with sending(f"mavlink+{ours}://{address}") as output:
        await output.tried.wait()
        with closing(mavutil.mavlink_connection(f"{theirs}:{address}")) as vehicle:
            if theirs == "udpout":
                assert output.status.state == "listening"
                vehicle.mav.heartbeat_send(2, 3, 0, 0, 4)
            (peer,) = await until(lambda: output.peers)
            Tap(peer).send(messages)
            await until(lambda: receive() == wire(messages))
            vehicle.write(packed(fix(50, 8)))
            assert await until(lambda: peer.place) == pytest.approx((50, 8, 120))


async def test_a_vehicle_on_a_serial_port(tmp_path):
    (messages,) = epochs(1, "msm7")
    with Device(tmp_path / "telemetry") as device:
        async with sending(f"mavlink+serial://{device.path}?baud=57600") as output:
            (peer,) = await until(lambda: output.peers)
            Tap(peer).send(messages)
            await until(lambda: injected(parsed([device.read()])) == wire(messages))
            device.write(packed(fix(50, 8)))
            assert await until(lambda: peer.place) == pytest.approx((50, 8, 120))


def test_mavlink_is_refused_where_it_cannot_work():
    with pytest.raises(UsageError, match="MAVLink carries only RTCM"):
        HeadEndConfig.parse({"radio": {"rate": 1200, "outputs": ["mavlink+udp://:14550"]}})
    output = {"station": "A", "url": "mavlink+serial:///dev/ttyUSB0?xonxoff=true"}
    with pytest.raises(UsageError, match="cannot have xonxoff"):
        RoverConfig.parse({"radio": {"input": "tcp://:1"}, "outputs": [output]})


def test_without_the_extra_the_config_says_how_to_install_it(tmp_path):
    config = tmp_path / "rover.toml"
    config.write_text(
        '[radio]\ninput = "tcp://:1"\n[[outputs]]\nstation = "A"\nurl = "mavlink+udp://:14550"\n'
    )
    script = "import sys; sys.modules['pymavlink'] = None; import caster.cli.main as m; m.main()"
    command = [sys.executable, "-c", script, "check", config]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    assert "pip install 'darc-caster[mavlink]'" in result.stderr
