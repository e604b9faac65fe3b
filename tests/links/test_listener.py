from base64 import b64encode
from contextlib import AsyncExitStack

import pytest
from structlog.testing import capture_logs

from caster.gnss.geodesy import Geodetic, to_ecef
from caster.links import Mount, guards, inbox, peer
from caster.links import listener as module
from caster.ntrip.chunks import chunk
from caster.ntrip.gga import build_gga
from caster.rtcm3.station import Position, build_position
from tests.links.peers import (
    ask,
    calling,
    deaf_client,
    epochs,
    get,
    listening,
    sourcing,
    until,
    wire,
)

EPOCHS = epochs(11)
DATA = wire(EPOCHS[1])
ICY = b"ICY 200 OK\r\n"
V2 = "Ntrip-Version: Ntrip/2.0"
GGA = build_gga(Geodetic(50, 8), 0)


def basic(account):
    return f"Authorization: Basic {b64encode(account.encode()).decode()}"


@pytest.fixture
async def listener():
    async with listening() as listener:
        listener.mounts["M"] = Mount("M")
        listener.port = listener.address.port
        yield listener


async def test_each_version_gets_its_own_answer(listener):
    old_request = b"GET /M HTTP/1.1\nuser-agent: Wget\n\n"
    async with (
        calling(listener.port, old_request) as old,
        calling(listener.port, get("M", V2)) as new,
    ):
        await until(lambda: len(listener.clients()) == 2)
        listener.mounts["M"].publish(EPOCHS[1])
        await until(lambda: old.data == ICY + DATA)
        await until(
            lambda: new.data.endswith(b"\r\nTransfer-Encoding: chunked\r\n\r\n" + chunk(DATA))
        )
    assert new.data.startswith(b"HTTP/1.1 200 OK\r\n")


async def test_an_unknown_or_unlisted_mount_gives_the_table_or_404(listener):
    listener.mounts["IDLE"] = Mount("IDLE")
    listener.mounts["IDLE"].listed = False
    for name in ("IDLE", "m"):
        answer = await ask(listener.port, get(name))
        assert answer.startswith(b"SOURCETABLE 200 OK\r\n")
        assert answer.count(b"STR;") == 1
        assert (await ask(listener.port, get(name, V2))).startswith(b"HTTP/1.1 404 ")


@pytest.mark.parametrize("headers", [(), (V2,)])
async def test_the_table_is_true_and_needs_no_password(listener, headers):
    listener.users = {"*": {"u": "p"}}
    for messages in epochs(11, position=Geodetic(50.123, -8.456)):
        listener.mounts["M"].publish(messages)
    head, table = (await ask(listener.port, get("", *headers))).split(b"\r\n\r\n")
    assert f"Content-Length: {len(table)}".encode() in head.split(b"\r\n")
    assert table.endswith(b"\r\nENDSOURCETABLE\r\n")
    fields = table.decode().split(";")
    assert (fields[1], fields[3], fields[5], fields[6]) == ("M", "RTCM 3.2", "2", "GPS+GAL+BDS")
    assert "1074" in fields[4]
    assert (fields[9], fields[10], fields[15]) == ("50.12", "-8.46", "B")


async def test_a_new_client_gets_the_station_messages_and_no_old_observations(listener):
    for messages in EPOCHS:
        listener.mounts["M"].publish(messages)
    async with calling(listener.port, get("M")) as client:
        await until(lambda: client.messages)
        assert client.data == ICY + wire(listener.mounts["M"].station_messages())
    assert client.messages[0].number in (1005, 1006)
    assert all(message.more is None for message in client.messages)


async def test_a_client_that_discards_its_first_read_gets_them_again_once(listener):
    mount = listener.mounts["M"]
    mount.publish(EPOCHS[0])
    greeting = wire(mount.station_messages())
    bare = [message for message in EPOCHS[1] if message.more is not None]
    async with calling(listener.port, get("M")) as client:
        await until(lambda: client.data == ICY + greeting)
        mount.publish(bare)
        mount.publish(bare)
        await until(lambda: client.data.endswith(wire(bare) * 2))
    assert greeting
    assert client.data == ICY + greeting * 2 + wire(bare) * 2


def test_a_position_that_is_overtaken_in_another_message_is_forgotten():
    mount = Mount("M")
    mount.publish([build_position(Position(1, to_ecef(Geodetic(50, 8)), height=0.1))])
    mount.publish([moved := build_position(Position(1, to_ecef(Geodetic(50, 8, 0.02))))])
    assert mount.station_messages() == [moved]


@pytest.mark.parametrize("when", ["header", "behind the request", "later"])
async def test_gga_is_taken_whenever_it_comes(listener, when):
    request = get("M", f"Ntrip-GGA: {GGA}") if when == "header" else get("M")
    async with calling(listener.port, request + GGA.encode() * (when[0] == "b")) as client:
        (served,) = await until(listener.clients)
        client.writer.write(GGA.encode() * (when == "later"))
        assert await until(lambda: served.place) == (50, 8, 0)


async def test_users_are_per_mount_and_a_removed_one_is_dropped(listener):
    listener.mounts["OPEN"] = Mount("OPEN")
    listener.users = {"M": {"a@b.c": "p:ü", "v": "q"}}
    for wrong in ((), (basic("a@b.c:q"),), ("Authorization: Basic %%%",)):
        assert (await ask(listener.port, get("M", *wrong))).startswith(b"HTTP/1.0 401 ")
    async with (
        calling(listener.port, get("OPEN")),
        calling(listener.port, get("M", basic("v:q"))),
        calling(listener.port, get("M", basic("a@b.c:p:ü"))) as removed,
    ):
        await until(lambda: len(listener.clients()) == 3)
        listener.users = {"M": {"v": "q"}}
        await until(lambda: removed.closed)
        assert len(listener.clients()) == 2


async def test_a_user_is_named_once_proven_and_has_so_many_connections(listener):
    listener.mounts["OPEN"] = Mount("OPEN")
    listener.users, listener.user_limits = {"M": {"ann": "p", "bob": "q"}}, {"ann": 2}
    logins = ("M", "ann:p"), ("OPEN", "ann:wrong"), ("OPEN", "ann:p"), ("M", "bob:q")
    with capture_logs() as log:
        async with AsyncExitStack() as stack:
            callers = []
            for mount, login in logins:
                request = get(mount, basic(login))
                callers.append(await stack.enter_async_context(calling(listener.port, request)))
                await until(lambda: callers[-1].data == ICY)
            assert [each.user for each in listener.clients()] == ["ann", None, "ann", "bob"]
            answer = await ask(listener.port, get("M", basic("ann:p")))
            assert answer.startswith(b"HTTP/1.0 429 ")
            assert b"the limit is 2" in answer
            await ask(listener.port, get("M", basic("hunter2:ann")))
            listener.user_limits = {"ann": 1}
            await until(lambda: callers[2].closed)
            assert len(listener.clients()) == 3
    assert [(line["event"], line.get("user")) for line in log[3:5]] == [
        ("client connected", "bob"),
        ("NTRIP request refused", "ann"),
    ]
    assert "hunter2" not in str(log)


async def test_a_client_that_never_reads_is_dropped_and_the_other_misses_nothing(listener):
    mount, sent = listener.mounts["M"], ICY
    async with calling(listener.port, get("M")) as reader:
        with deaf_client(listener.port, get("M")):
            await until(lambda: len(listener.clients()) == 2)
            while len(mount.subscribers) == 2:
                mount.publish(EPOCHS[1] * 10)
                sent += DATA * 10
                await until(lambda: len(reader.data) == len(sent))  # noqa: B023
        assert reader.data == sent
        assert len(sent) < 300_000


async def test_a_client_that_closes_its_own_half_is_served_and_one_that_left_is_freed(
    listener, monkeypatch
):
    async with calling(listener.port, get("M")) as client:
        client.writer.write_eof()
        await until(
            lambda: listener.mounts["M"].publish(EPOCHS[1]) or len(client.data) > 5 * len(DATA)
        )
    await until(lambda: listener.mounts["M"].publish(EPOCHS[1]) or not listener.clients())
    monkeypatch.setattr(peer, "HALF_CLOSED_IDLE", 0.01)
    async with calling(listener.port, get("M")):
        await until(listener.clients)
    await until(lambda: not listener.mounts["M"].subscribers)


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        (b"GET /M HTTP/1.0\r\n" + b"X: y\r\n" * 50_000, b"431"),
        (b"\x16\x03\x01\x02\x00\x01", b"400"),
        (b"DELETE /M HTTP/1.0\r\n\r\n", b"501"),
        (b"POST /M HTTP/1.1\r\n\r\n", b"404"),
        (b"GET /M HT", b"408"),
    ],
    ids=["endless", "tls", "method", "no upload", "slow"],
)
async def test_a_bad_request_costs_only_its_own_connection(listener, monkeypatch, request_, status):
    async with calling(listener.port, get("M")) as client:
        await until(listener.clients)
        async with calling(listener.port):
            pass
        if status == b"408":
            monkeypatch.setattr(module, "REQUEST_TIMEOUT", 0.05)
        assert (await ask(listener.port, request_)).split()[1] == status
        listener.mounts["M"].publish(EPOCHS[1])
        await until(lambda: client.data == ICY + DATA)


async def test_a_full_caster_says_so_and_idle_connections_shut_nobody_out(listener, monkeypatch):
    monkeypatch.setattr(module, "MAX_PENDING", 4)
    listener.max_clients = 1
    async with AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(calling(listener.port)) for _ in range(8)]
        await until(lambda: idle[3].closed)
        await stack.enter_async_context(calling(listener.port, get("M")))
        await until(listener.clients)
        answer = await ask(listener.port, get("M"))
    assert answer.startswith(b"HTTP/1.0 503 ")
    assert answer.endswith(b"the limit is 1 clients\r\n")


POST = f"POST /UP HTTP/1.1\r\n{basic('u:p')}\r\n".encode()
UPLOADS = [
    b"SOURCE p /UP\r\n\r\n" + DATA,
    b"SOURCE p UP\r\nSTR: \r\n\r\n" + DATA,
    POST + b"\r\n" + DATA,
    POST + b"Transfer-Encoding: chunked\r\n\r\n" + chunk(DATA[:7]) + chunk(DATA[7:]),
]


@pytest.mark.parametrize("upload", UPLOADS, ids=["slash", "no slash", "plain", "chunked"])
async def test_an_upload_is_taken_and_a_dead_one_gives_way(listener, monkeypatch, upload):
    monkeypatch.setattr(inbox, "TAKEOVER_SILENCE", 1000)
    async with (
        sourcing("push://u:p@UP", listener=listener) as sink,
        calling(listener.port, upload) as old,
    ):
        await until(lambda: sink.data == DATA and b"200 OK" in old.data)
        refusal = await ask(listener.port, upload)
        assert b" 409 " in refusal or b"Taken" in refusal
        monkeypatch.setattr(inbox, "TAKEOVER_SILENCE", 0)
        assert await ask(listener.port, b"SOURCE q /UP\r\n\r\n") == b"ERROR - Bad Password\r\n"
        assert not old.closed
        async with calling(listener.port, upload):
            await until(lambda: old.closed and sink.data == 2 * DATA)
    assert not listener.uploads


async def test_a_flooding_base_is_cut_off_and_told_why(listener, monkeypatch):
    monkeypatch.setattr(guards, "MAX_INPUT_BURST", 10_000)
    monkeypatch.setattr(guards, "MAX_INPUT_RATE", 100)
    async with sourcing("push://UP", listener=listener) as sink:
        await ask(listener.port, UPLOADS[0] + DATA * 200)
        assert "input rate" in sink.status.error
        assert (await ask(listener.port, UPLOADS[0])).startswith(b"ERROR - the input rate")
