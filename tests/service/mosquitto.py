"""Debian's Mosquitto on loopback."""

import asyncio
import getpass
import signal
import subprocess

from tests.service.harness import new_port
from tests.support import program

USER, PASSWORD = "site", "p@ss:w/rd"


class Mosquitto:
    def __init__(self, folder, *, secured=False, acl=None):
        """A secured one has TLS, with its certificate in `ca_file`, and wants `PASSWORD`."""
        self.port = new_port()
        self.url = f"{'mqtts' if secured else 'mqtt'}://127.0.0.1:{self.port}"
        self.ca_file = folder / "broker.pem"
        self.config = folder / "mosquitto.conf"
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}"]
        lines += self._secure(folder) if secured else ["allow_anonymous true"]
        if acl:
            (folder / "acl").write_text(acl)
            lines.append(f"acl_file {folder / 'acl'}")
        self.config.write_text("\n".join(lines) + "\n")

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.kill()

    async def start(self):
        self._process = await asyncio.create_subprocess_exec(
            program("mosquitto"), "-c", self.config, stderr=subprocess.DEVNULL
        )
        while True:
            assert self._process.returncode is None
            try:
                _, writer = await asyncio.open_connection("127.0.0.1", self.port)
            except OSError:
                await asyncio.sleep(0.02)
            else:
                writer.close()
                return

    async def kill(self):
        if self._process.returncode is None:
            self._process.kill()
        await self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _secure(self, folder):
        key, passwords = folder / "broker.key", folder / "passwords"
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        names = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
        files = "-keyout", key, "-out", self.ca_file
        for command in (
            [program("openssl"), *request.split(), *names.split(), *files],
            [program("mosquitto_passwd"), "-c", "-b", passwords, USER, PASSWORD],
        ):
            subprocess.run(command, check=True, capture_output=True)
        return [f"certfile {self.ca_file}", f"keyfile {key}", f"password_file {passwords}"]
