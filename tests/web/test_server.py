import asyncio
import json
import random
from contextlib import asynccontextmanager

import pytest

from caster.errors import CasterError
from caster.links import Address
from caster.web import serve_http, server
from tests.web.services import ScriptedRover

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: here\r\n"


@pytest.fixture
async def address():
    async with serve_http(ScriptedRover(), Address("127.0.0.1", 0)) as address:
        yield address


@asynccontextmanager
async def calling(address, request=b""):
    reader, writer = await asyncio.open_connection(*address)
    writer.write(request)
    try:
        yield reader
    finally:
        writer.close()


async def exchange(address, request):
    """The status and the JSON of the reply."""
    async with calling(address, request) as reader:
        head = await reader.readuntil(b"\r\n\r\n")
        length = int(head.lower().split(b"content-length:")[1].split()[0])
        return int(head.split()[1]), json.loads(await reader.readexactly(length))


async def test_a_port_in_use_is_named(address):
    with pytest.raises(CasterError, match=f"cannot listen on {address}: address already in use"):
        async with serve_http(ScriptedRover(), address):
            pass


async def test_oversized_headers_are_refused(address):
    long_line = b"X: " + b"a" * server.MAX_HEADER_LINE + b"a\r\n"
    assert (await exchange(address, HEALTH + long_line + b"\r\n"))[0] == 431
    many = b"".join(b"X%d: a\r\n" % count for count in range(server.MAX_HEADERS + 1))
    assert (await exchange(address, HEALTH + many + b"\r\n"))[0] == 400
    assert (await exchange(address, HEALTH + b"\r\n"))[0] == 200


async def test_a_request_that_never_ends_is_closed(address, monkeypatch):
    monkeypatch.setattr(server, "CONNECTION_SECONDS", 0.05)
    status, body = await exchange(address, HEALTH)
    assert status == 408 and "0.05 s" in body["error"]


async def test_connections_beyond_the_limit_are_refused_until_one_ends(address, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)
    async with calling(address):
        status, body = await exchange(address, b"")
        assert status == 503 and "connections" in body["error"]
    while (status := (await exchange(address, HEALTH + b"\r\n"))[0]) == 503:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    assert status == 200


async def test_a_malformed_line_is_neither_repeated_nor_logged(address, caplog, capsys):
    status, body = await exchange(address, HEALTH + b"Authorization: Bearer hunter2\x01\r\n\r\n")
    assert status == 400
    assert "hunter2" not in body["error"] + caplog.text + "".join(capsys.readouterr())


async def test_garbage_costs_only_its_own_connection(address):
    chance = random.Random(1)
    for _ in range(30):
        assert (await exchange(address, b"\x16" + chance.randbytes(200) + b"\r\n\r\n"))[0] == 400
    assert (await exchange(address, HEALTH + b"\r\n"))[0] == 200


async def test_a_fault_of_ours_gives_json_without_its_details():
    service = ScriptedRover()
    service.describe = lambda status: 1 / 0
    async with serve_http(service, Address("127.0.0.1", 0)) as address:
        status, body = await exchange(address, b"GET /api/v1/status HTTP/1.1\r\nHost: here\r\n\r\n")
    assert status == 500 and "division" not in body["error"]


async def test_stopping_does_not_wait_for_an_idle_client():
    async with serve_http(ScriptedRover(), Address("127.0.0.1", 0)) as address:
        reader, writer = await asyncio.open_connection(*address)
        await exchange(address, HEALTH + b"\r\n")
    assert await reader.read() == b""
    writer.close()
