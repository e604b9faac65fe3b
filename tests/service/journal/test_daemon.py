"""The journal of a real process, read through its routes."""

import json
import signal
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from sqlite3 import connect
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest

from tests.service.harness import new_port
from tests.support import CASTER


class Daemon:
    def __init__(self, folder, command, text):
        self.port, self.config, self._command = new_port(), folder / "site.toml", command
        self.store = folder / "site.events.sqlite"
        (folder / "token").write_text("right")
        self.config.write_text(f'[http]\nlisten = {self.port}\ntoken_file = "token"\n{text}')

    @contextmanager
    def running(self):
        command = [*CASTER, self._command, self.config]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert any('"started"' in line for line in process.stderr)
                yield process
            finally:
                process.terminate()

    def ask(self, path, method="GET", body=None, token="right"):
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}"
        data, headers = body and json.dumps(body).encode(), {"Authorization": f"Bearer {token}"}
        with urlopen(Request(url, data, headers, method=method)) as response:
            return json.load(response)

    def events(self, query=""):
        return [(each["kind"], each["message"]) for each in self.ask(f"events{query}")["events"]]

    def stored(self):
        with closing(connect(self.store)) as database:
            return database.execute("SELECT count(*) FROM events").fetchone()[0]


def until(condition):
    while not (result := condition()):
        time.sleep(0.05)
    return result


def test_a_head_ends_events_outlive_a_kill_and_its_figures_a_stop(tmp_path):
    ntrip = new_port()
    daemon = Daemon(
        tmp_path,
        "serve",
        f'[ntrip]\nlisten = {ntrip}\nusers = [{{name = "me", password = "sesame"}}]\n'
        '[[stations]]\nname = "ROOF"\nsource = "sim://"',
    )
    with daemon.running() as process:
        until(lambda: ("station", "ok") in daemon.events("?station=ROOF"))
        with socket.create_connection(("127.0.0.1", ntrip)) as client:
            client.sendall(b"GET /ROOF HTTP/1.0\r\n\r\n")
            assert b"401" in client.recv(100)
        with pytest.raises(HTTPError, match="401"):
            daemon.ask("stations/ROOF", "DELETE", token="wrong")
        process.send_signal(signal.SIGHUP)
        until(lambda: ("config", "config reloaded") in daemon.events())
        daemon.ask("stations/ROOF", "PATCH", {"priority": 1})
        before = daemon.events()
        assert ("config", "station changed (keys: priority)") in before
        assert [kind for kind, _ in before].count("login") == 2
        until(lambda: daemon.stored() >= len(before))
        process.kill()
    with daemon.running():
        after = daemon.events()
        assert after[: len(before)] == before
        assert "without a clean stop" in dict(after)["stop"]
        epochs = until(lambda: sum(row["epochs"] for row in daemon.ask("history")["history"]))
    with daemon.running():
        assert dict(daemon.events())["stop"] == "stopped"
        rows = daemon.ask("history?station=ROOF&step=900")["history"]
        assert sum(row["epochs"] for row in rows) >= epochs


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("rover", '[darc]\ninput = "tcpsvr://127.0.0.1:{}"'),
        ("mux", '[darc]\n[mux]\nstations = ["A"]\n[mqtt]\nurl = "mqtt://127.0.0.1:{}"'),
    ],
)
def test_a_damaged_store_is_a_warning_and_starts_anew(tmp_path, command, text):
    daemon = Daemon(tmp_path, command, text.format(new_port()))
    daemon.store.write_bytes(b"not a database" * 1000)
    with daemon.running():
        until(lambda: "damaged" in str(daemon.ask("status")["warnings"]))
        assert daemon.events()[0][0] == "start"
    assert daemon.stored() >= 2
