"""Another program as a link: its standard output as a source, or its input as an output."""

import asyncio
import os
import re
from asyncio.subprocess import DEVNULL, PIPE, SubprocessStreamProtocol
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from caster import host
from caster.links.link import LinkError, describe
from caster.links.peer import Peer
from caster.links.url import HIDDEN, ExecUrl, Role

STOP_TIMEOUT = 1.0  # seconds from SIGTERM to SIGKILL
_LAST_WORDS = 400  # bytes of standard error that are kept
_READ_LIMIT = 65_536
_CREDENTIALS = re.compile(r":\S*@")


class Program(SubprocessStreamProtocol):
    def __init__(self, url: ExecUrl) -> None:
        super().__init__(_READ_LIMIT, asyncio.get_running_loop())
        self.exited: asyncio.Future[int | None] = asyncio.get_running_loop().create_future()
        self._url = url
        self._said = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.SubprocessTransport)
        self._process = transport
        super().connection_made(transport)

    def pipe_data_received(self, fd: int, data: bytes | str) -> None:
        if fd == 2 and isinstance(data, bytes):
            self._said = (self._said + data)[-_LAST_WORDS:]
        else:
            super().pipe_data_received(fd, data)

    def process_exited(self) -> None:
        self.exited.set_result(self._process.get_returncode())
        super().process_exited()

    async def wait(self, seconds: float) -> None:
        await asyncio.wait([self.exited], timeout=seconds)

    async def ending(self) -> LinkError:
        """Why its stream has ended, with the last line that it printed."""
        await self.wait(STOP_TIMEOUT)
        how = f"ended with status {self.exited.result()}" if self.exited.done() else "hung up"
        last = self._said.decode(errors="replace").strip().splitlines()[-1:]
        text = _CREDENTIALS.sub(f":{HIDDEN}@", "".join(last))
        for argument in sorted(self._url.command[1:], key=len, reverse=True):
            if len(value := argument.rpartition("=")[2]) > 3:
                text = text.replace(value, HIDDEN)
        return LinkError(f"{self._url.command[0]} {how}{text and f': {text}'}")


@asynccontextmanager
async def run_program(url: ExecUrl, role: Role) -> AsyncIterator[Program]:
    stdin, stdout = (DEVNULL, PIPE) if role == "source" else (PIPE, DEVNULL)
    # A program that speaks to systemd must not be taken for us.
    environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    try:
        process, program = await asyncio.get_running_loop().subprocess_exec(
            lambda: Program(url),
            *url.command,
            stdin=stdin,
            stdout=stdout,
            cwd=url.directory,
            env=environment,
            **host.OWN_GROUP,
        )
    except OSError as error:
        raise LinkError(f"cannot start {describe(error)}") from None
    try:
        yield program
    finally:
        try:
            if program.stdin:
                program.stdin.close()
                await program.wait(STOP_TIMEOUT / 2)
            host.end_program(process, force=False)
            await program.wait(STOP_TIMEOUT)
        finally:
            host.end_program(process, force=True)
            await program.wait(STOP_TIMEOUT)
            process.close()


class ProgramPeer(Peer):
    """Drops what the program does not read in time."""

    def __init__(self, url: ExecUrl, stdin: asyncio.StreamWriter, max_backlog: int) -> None:
        super().__init__(url.command[0])
        self._transport = stdin.transport
        self._max_backlog = max_backlog

    def _has_room(self) -> bool:
        if self._transport.is_closing():
            self.close("the program closed its input")
        return not self.closed and self._transport.get_write_buffer_size() <= self._max_backlog

    def _send(self, data: bytes) -> None:
        self._transport.write(data)
