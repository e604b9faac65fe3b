"""One byte-stream interface for every URL, as a source or an output, and our NTRIP listener."""

from caster.links.link import Backoff, Link, LinkError, LinkStatus, describe
from caster.links.listener import MAX_CLIENTS, NtripListener
from caster.links.mount import Mount, Tap
from caster.links.output import Output
from caster.links.peer import Peer
from caster.links.source import Carrier, Source
from caster.links.url import Address, Url, parse_address, parse_url, redact, with_credentials

__all__ = [
    "MAX_CLIENTS",
    "Address",
    "Backoff",
    "Carrier",
    "Link",
    "LinkError",
    "LinkStatus",
    "Mount",
    "NtripListener",
    "Output",
    "Peer",
    "Source",
    "Tap",
    "Url",
    "describe",
    "parse_address",
    "parse_url",
    "redact",
    "with_credentials",
]
