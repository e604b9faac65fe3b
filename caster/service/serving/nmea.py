"""What an output's receiver says, passed on to its `nmea` links."""

import asyncio
import re

from caster.links import Peer
from caster.service.parts import OutputLinks

_UNFINISHED = re.compile(rb"\$[ -#%-~]{0,1000}\r?\Z")
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_PATIENCE = 1.0  # seconds; a binary answer may end like the start of a sentence


class NmeaRelay:
    """Every byte is passed on. No sentence is split, by a datagram's end or another receiver."""

    def __init__(self) -> None:
        self.links = OutputLinks("nmea")
        self._unfinished: dict[Peer, tuple[bytes, asyncio.TimerHandle]] = {}

    def hear(self, peer: Peer, data: bytes) -> None:
        data = self._take_unfinished(peer) + data
        if self.links and (rest := _UNFINISHED.search(data)):
            timer = asyncio.get_running_loop().call_later(_PATIENCE, self._give_up, peer)
            data, self._unfinished[peer] = data[: rest.start()], (rest[0], timer)
        self._send(data)

    def _take_unfinished(self, peer: Peer) -> bytes:
        data, timer = self._unfinished.pop(peer, (b"", None))
        if timer:
            timer.cancel()
        return data

    def _give_up(self, peer: Peer) -> None:
        self._send(self._take_unfinished(peer))

    def _send(self, data: bytes) -> None:
        for peer in self.links.peers if data else ():
            peer.write_messages(lambda: _LINE.findall(data))
