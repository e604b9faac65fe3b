import socketserver
import threading
import tomllib
from contextlib import contextmanager

import pytest

from caster.config import HeadEndConfig
from caster.ntrip.chunks import chunk
from tests.support import free_port, run_caster


def row(mount, latitude="59.00", longitude="18.00", form="RTCM 3.2", gga=0, town="Town"):
    return f"STR;{mount};{town};{form};1005(10);2;GPS;N;SWE;{latitude};{longitude};{gga};0;x;none;B;N;0;"  # noqa: E501


def table(rows):
    return "".join(f"{line}\r\n" for line in (*rows, "ENDSOURCETABLE")).encode("latin-1")


@contextmanager
def caster(answer):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(answer(self.request.recv(4096)))

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def imported(answer, *options, url="ntrip://me:hunter2@{}"):
    with caster(answer) as address:
        result = run_caster("import", url.format(address), *options)
    assert result.returncode == 0, result.stderr
    assert b"hunter2" not in result.stdout + result.stderr
    return HeadEndConfig.parse(tomllib.loads(result.stdout.decode())).stations


def test_the_nearest_of_ten_thousand_rows():
    data = table(row(f"M{n}", f"{n / 200 + 10:.3f}") for n in range(10_000))
    head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    body = b"".join(chunk(data[at : at + 999]) for at in range(0, len(data), 999))
    found = imported(lambda _: head + body, "--near", "35.001,18", "--radius", 1.3, "--count", 4)
    assert [station.name for station in found] == ["M5000", "M5001", "M4999", "M5002"]
    assert all(station.position is None for station in found)


def test_odd_rows_from_a_caster_that_knows_only_version_1():
    rows = [
        "CAS;host;2101;x", "STR;", "STR;SHORT;x;RTCM3", row("RAW", form="u-blox UBX"),
        row("NOWHERE", "0.00", "0.00"), row("NAN", "nan", ""), row("nearest", "59,1"),
        row("a/b", "59.2", town='Malmö";"\x07 "x"'), row("A_B", "59.3"), row("A_B", "59.3"),
        row('_q"\\', "59.4"), row("with space"), row("who@else"), row("WEST", "59", "342", gga=1),
    ]  # fmt: skip
    answer = b"SOURCETABLE 200 OK\r\n" + table(rows)
    found = imported(
        lambda request: b"" if b"Ntrip/2.0" in request else answer, "--near", "59,18", url="{}/"
    )
    assert [(station.name, station.source.mount) for station in found] == [
        ("nearest-2", "nearest"), ("a_b", "a/b"), ("A_B-2", "A_B"), ("q_", '_q"\\'),
        ("WEST", "WEST"), ("SHORT", "SHORT"), ("NOWHERE", "NOWHERE"), ("NAN", "NAN"),
    ]  # fmt: skip
    assert found[4].source.gga[:2] == (59, -18)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", b"user or password"),
        (b"HTTP/1.1 200 OK\r\n\r\n<html>", b"no sourcetable"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + table([row("RAW", form="CMR+")]), b"gives RTCM"),
    ],
)
def test_a_caster_with_nothing_for_us_is_a_failure(answer, words):
    with caster(lambda _: answer) as address:
        result = run_caster("import", f"ntrip://{address}")
    assert (result.returncode, result.stdout) == (1, b"")
    assert words in result.stderr


@pytest.mark.parametrize("wrong", [["--radius", 5], ["--near", "59.1N,18E"], ["--count", 0]])
def test_wrong_options_are_refused_before_the_call(wrong):
    assert run_caster("import", f"ntrip://127.0.0.1:{free_port()}", *wrong).returncode == 2
