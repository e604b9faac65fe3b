"""Parts that several services have, each of which follows its section through reloads.

To change a running service: `check_ports` first, which may refuse; then `configure` each part,
which does not fail and leaves alone what has not changed.
"""

import asyncio
import ssl
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from caster import archive, links
from caster.config import ArchiveConfig, NtripConfig
from caster.links import Address, Link, LinkError, NtripListener, Output, Peer, Url
from caster.links.listener import Offer
from caster.links.peer import MAX_BACKLOG
from caster.links.sockets import Connection, Port
from caster.links.url import TcpServerUrl
from caster.service.status import ArchiveStatus, ClientStatus, LinkStatus, ListenerStatus, Position
from caster.service.supervision import Supervised
from caster.stream import Message


def link_status(status: links.LinkStatus) -> LinkStatus:
    return LinkStatus(
        url=status.url,
        connected=status.connected,
        state=status.state,
        error=status.error,
        clients=status.clients,
        bytes=status.bytes,
        dropped=status.dropped,
        reconnects=max(0, status.connections - 1),
    )


def listening(ntrip: NtripConfig | None, urls: Iterable[Url]) -> list[Address]:
    addresses = [url.address for url in urls if isinstance(url, TcpServerUrl)]
    return [*addresses, *ntrip.addresses] if ntrip else addresses


async def check_ports(wanted: Iterable[Address], held: Iterable[Address]) -> None:
    """Raises a `LinkError` if we could not listen on one that is not ours already."""

    async def hang_up(_: Connection) -> None:
        pass

    ours = {address.port for address in held}
    for address in wanted:
        if address.port not in ours:
            port = Port(address, hang_up)
            await port.bind()
            port.close()


class Running:
    """A link or a listener that is kept running."""

    def __init__(self, link: Link | NtripListener | Port, label: str) -> None:
        self._link = link
        self._task = Supervised(link.run, link=label)

    @classmethod
    async def start(cls, link: Link | NtripListener | Port, label: str) -> "Running":
        """Any port of its own is open when this returns. If that fails, it keeps trying."""
        with suppress(LinkError):
            await link.bind()
        return cls(link, label)

    async def stop(self) -> None:
        await self._task.stop()
        self._link.close()


class OutputLinks:
    """Links that all get the same bytes, each kept running."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._running: dict[Url, tuple[Output, Running]] = {}

    def __iter__(self) -> Iterator[Output]:
        return (output for output, _ in self._running.values())

    def __len__(self) -> int:
        return len(self._running)

    @property
    def peers(self) -> list[Peer]:
        return [peer for output in self for peer in output.peers]

    async def keep_only(self, urls: Sequence[Url]) -> None:
        for url in self._running.keys() - set(urls):
            await self._running.pop(url)[1].stop()

    async def open(
        self,
        urls: Sequence[Url],
        max_backlog: int = MAX_BACKLOG,
        on_peer: Callable[[Peer], object] | None = None,
    ) -> None:
        """Those that are not open yet."""
        for url in urls:
            if url not in self._running:
                output = Output(url, label=self._label, max_backlog=max_backlog, on_peer=on_peer)
                self._running[url] = output, await Running.start(output, self._label)

    def status(self) -> list[LinkStatus]:
        return [link_status(output.status) for output in self]


class NtripPart:
    """The `[ntrip]` listener. `mounts` is there with it and without it."""

    def __init__(self) -> None:
        self.mounts: dict[str, Offer] = {}
        self.listener: NtripListener | None = None
        self._running: Running | None = None
        self._tls: ssl.SSLContext | None = None
        self._tls_port: tuple[Address, Running] | None = None

    async def configure(self, section: NtripConfig | None) -> None:
        if self.listener and (section is None or section.listen != self.listener.address):
            await self.stop()
        if section is None:
            return
        if self._tls_port and self._tls_port[0] != section.tls_listen:
            await self._stop_tls()
        self.listener = listener = self.listener or NtripListener(section.listen)
        listener.mounts = self.mounts
        listener.max_clients = section.max_clients
        listener.users = section.users_by_mount()
        listener.user_limits = section.user_limits()
        self._running = self._running or await Running.start(listener, "ntrip")
        self._tls = section.tls
        if section.tls_listen and not self._tls_port:
            port = Port(section.tls_listen, listener.serve, lambda: self._tls)
            self._tls_port = section.tls_listen, await Running.start(port, "ntrip+tls")

    async def _stop_tls(self) -> None:
        if self._tls_port:
            await self._tls_port[1].stop()
        self._tls_port = None

    async def stop(self) -> None:
        await self._stop_tls()
        if self._running:
            await self._running.stop()
        self.listener = self._running = None

    def status(self) -> ListenerStatus | None:
        if self.listener is None:
            return None
        plain, tls = self.listener.address, self._tls_port and self._tls_port[0]
        return ListenerStatus(
            host=next(address.host for address in (plain, tls) if address),
            port=plain.port if plain else None,
            tls_port=tls.port if tls else None,
            login=bool(self.listener.users),
        )

    def clients(self) -> list[ClientStatus]:
        now = time.monotonic()
        return [
            ClientStatus(
                peer=peer.name,
                mount=peer.mount,
                station=peer.mount,
                agent=peer.agent,
                user=peer.user,
                tls=peer.tls,
                position=Position(**peer.place._asdict()) if peer.place else None,
                seconds=round(now - peer.since, 1),
                bytes_out=peer.bytes,
            )
            for peer in (self.listener.clients() if self.listener else ())
        ]


class ArchivePart:
    """The `[archive]`. Without that section it takes messages and does nothing."""

    def __init__(self) -> None:
        self._section: ArchiveConfig | None = None
        self._archiver: archive.Archiver | None = None

    async def configure(self, section: ArchiveConfig | None) -> None:
        if section == self._section:
            return
        self._section, old, self._archiver = section, self._archiver, None
        if old:
            await asyncio.to_thread(old.close)
        if section:
            self._archiver = archive.Archiver(archive.ArchiveSettings(**dict(section)))

    async def stop(self) -> None:
        await self.configure(None)

    def add(self, station: str, messages: Sequence[Message]) -> None:
        if self._archiver:
            self._archiver.add(station, messages)

    def status(self) -> ArchiveStatus | None:
        if self._archiver is None:
            return None
        status = self._archiver.status()
        return ArchiveStatus(
            files=status.files, error=status.error, epochs=status.epochs, dropped=status.dropped
        )
