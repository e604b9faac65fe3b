"""TLS on the NTRIP listener and on HTTP, against curl, with certificates from openssl."""

import asyncio
import json
import ssl
import subprocess
from contextlib import asynccontextmanager

import pytest

from caster.config import HeadEndConfig
from caster.config.errors import ConfigError
from caster.stream import MessageFramer
from tests.links.peers import Caller, ask, epochs, get, process, sourcing, until, wire
from tests.service.harness import new_port
from tests.service.test_daemon import Daemon
from tests.support import program

FILES = {"cert_file": "site.crt", "key_file": "site.key"}
CONFIG = """
http = {{listen = {http}, cert_file = "site.crt", key_file = "site.key"}}
stations = [{{name = "ROOF", source = "sim://"}}, {{name = "UP", source = "push://:pw@UP"}}]
[ntrip]
tls_listen = {tls}
cert_file = "site.crt"
key_file = "site.key"
users = [{{name = "ann", password = "sesame"}}]
"""


def certify(folder, name="site", *, passphrase=None):
    """Gives the certificate's text, which is its own authority."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -days 2 -subj /CN=site"
    command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-passout", f"pass:{passphrase}"] if passphrase else ["-nodes"]
    command += ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
    subprocess.run(command, check=True, capture_output=True)
    return (folder / f"{name}.crt").read_text()


class Site(Daemon):
    def __init__(self, folder):
        super().__init__(folder)
        self.tls_port, self.trusted = new_port(), folder / "trusted.crt"
        self.trusted.write_text(certify(folder))
        self.config.write_text(CONFIG.format(http=self.port, tls=self.tls_port))

    def curling(self, port, path, *options):
        command = program("curl"), "-sN", "--noproxy", "*", "--cacert", self.trusted, *options
        return process(*command, f"https://127.0.0.1:{port}/{path}", stdout=subprocess.PIPE)

    async def curl(self, port, path, *options):
        async with self.curling(port, path, *options) as child:
            output = await child.stdout.read()
            return await child.wait() or output

    async def status(self):
        return json.loads(await self.curl(self.port, "api/v1/status"))

    @asynccontextmanager
    async def calling(self, request):
        context = ssl.create_default_context(cafile=self.trusted)
        caller = Caller(*await asyncio.open_connection("127.0.0.1", self.tls_port, ssl=context))
        caller.writer.write(request)
        try:
            yield caller
        finally:
            caller.writer.transport.abort()


async def next_epoch(child, framer):
    while data := await child.stdout.read(4096):
        if any(message.more is False for message in framer.feed(data)):
            return
    pytest.fail("the stream has ended")


async def test_both_ports_speak_tls_and_a_reload_renews_them_without_dropping_anyone(tmp_path):
    site, framer = Site(tmp_path), MessageFramer()
    as_ntrip = "-H", "Ntrip-Version: Ntrip/2.0"
    ours = f"ntrip+tls://ann:sesame@127.0.0.1:{site.tls_port}/NEAREST?ca={site.trusted}"
    async with (
        site.running(),
        site.curling(site.tls_port, "ROOF", *as_ntrip, "-u", "ann:sesame") as client,
        site.calling(b"SOURCE pw /UP\r\n\r\n" + wire(epochs(1)[0])),
        sourcing(ours) as sink,
    ):
        assert await ask(site.tls_port, get("ROOF")) == b""
        await next_epoch(client, framer)
        await until(lambda: sink.messages)
        status = await site.status()
        assert [(each["user"], each["tls"]) for each in status["clients"]] == [("ann", True)] * 2
        assert status["stations"][1]["frames_in"]
        assert b"STR;ROOF;" in await site.curl(site.tls_port, "", *as_ntrip)
        assert b"wrong user" in await site.curl(site.tls_port, "ROOF", *as_ntrip, "-u", "ann:no")

        renewed = certify(tmp_path)
        await site.reload()
        assert await site.curl(site.port, "healthz") == 60  # curl does not trust it
        site.trusted.write_text(renewed)
        assert b"STR;ROOF;" in await site.curl(site.tls_port, "", *as_ntrip)

        (tmp_path / "site.key").write_text("half a key")
        await site.reload()
        status = await site.status()
        assert "site.key" in status["warnings"][0]
        assert len(status["clients"]) == 2
        await next_epoch(client, framer)
    log = "".join(map(str, site.log))
    assert "TLS handshake failed" in log
    assert "Traceback" not in log
    assert "sesame" not in log


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"cert_file": "site.crt"}, "give both cert_file and key_file"),
        (FILES | {"cert_file": "gone.crt"}, "gone.crt: no such file"),
        (FILES | {"key_file": "gone.key"}, "gone.key: no such file"),
        ({"cert_file": "site.key", "key_file": "site.crt"}, "site.key holds no PEM certificate"),
        (FILES | {"key_file": "site.crt"}, "holds no PEM key"),
        (FILES | {"key_file": "other.key"}, "is not the key of"),
        ({"cert_file": "locked.crt", "key_file": "locked.key"}, "has a passphrase"),
        (FILES, "needs tls_listen"),
        ({"tls_listen": 2102}, "needs cert_file"),
        (FILES | {"listen": 2102, "tls_listen": 2102}, "is used 2 times"),
    ],
)
def test_a_certificate_that_cannot_serve_is_a_config_error(tmp_path, keys, complaint):
    certify(tmp_path)
    certify(tmp_path, "other")
    certify(tmp_path, "locked", passphrase="secret")
    with pytest.raises(ConfigError, match=complaint):
        HeadEndConfig.parse({"ntrip": keys}, tmp_path)


def test_one_file_may_hold_both_and_no_plain_port_is_opened_unasked(tmp_path):
    both = certify(tmp_path) + (tmp_path / "site.key").read_text()
    (tmp_path / "both.pem").write_text(both, newline="\r\n")
    keys = {"tls_listen": 2101, "cert_file": "both.pem", "key_file": "both.pem"}
    assert HeadEndConfig.parse({"ntrip": keys}, tmp_path).ntrip.listen is None
