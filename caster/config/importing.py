"""The mounts of a sourcetable as `[[stations]]` tables."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from caster.air.directory import MAX_NAME_BYTES
from caster.config.fields import NEAREST
from caster.errors import UsageError
from caster.gnss.geodesy import Geodetic, ground_distance
from caster.links.url import NtripUrl, parse_url
from caster.ntrip.listing import Listed


class Found(NamedTuple):
    listed: Listed
    source: str  # without credentials
    km: float | None


def carries_rtcm(listed: Listed) -> bool:
    return "RTCM" in listed.format.upper()


def locate(listed: Listed, caster: NtripUrl, near: Geodetic | None) -> Found | None:
    """None if no URL of ours can name its mount."""
    options = [f"ca={caster.ca.absolute()}"] if caster.ca else []
    options += [f"version={caster.version}"] if caster.version else []
    gga = (near or listed.place) if listed.virtual else (listed.place or near)
    options += [f"gga={gga.latitude:g},{gga.longitude:g}"] if listed.needs_gga and gga else []
    source = f"ntrip{'+tls' * caster.tls}://{caster.address}/{listed.mount}"
    source += f"?{'&'.join(options)}" if options else ""
    try:
        url = parse_url(source, "source")
    except UsageError:
        return None
    if not isinstance(url, NtripUrl) or (url.address, url.mount) != (caster.address, listed.mount):
        return None
    km = ground_distance(near, listed.place) / 1000 if near and listed.place else None
    return Found(listed, source, km)


def nearest_first(found: Iterable[Found], radius_km: float | None) -> list[Found]:
    """Those without a position come last, and lie within no radius."""
    ranked = sorted(found, key=lambda each: math.inf if each.km is None else each.km)
    return [f for f in ranked if radius_km is None or (f.km is not None and f.km <= radius_km)]


def tables(found: Iterable[Found]) -> Iterator[str]:
    """They get no `position`: a sourcetable's is a kilometre out, and receivers would use it."""
    taken = {NEAREST}
    for listed, source, km in found:
        facts = listed.identifier, listed.format, "" if km is None else f"{km:.1f} km"
        remark = "".join(filter(str.isprintable, ", ".join(filter(None, facts))))
        # JSON's escapes are TOML's too, and a source is ASCII apart from the path in ca=.
        quoted = json.dumps(source, ensure_ascii=False)
        name = _name(listed.mount, taken)
        yield f'# {remark}\n[[stations]]\nname = "{name}"\nsource = {quoted}\n'


def _name(mount: str, taken: set[str]) -> str:
    """Also apart from the others in upper case, since a name becomes part of a file's."""
    name = stem = re.sub(r"[^A-Za-z0-9_.-]+", "_", mount).lstrip("_.-")[:MAX_NAME_BYTES] or "BASE"
    number = 1
    while name.upper() in taken:
        suffix = f"-{(number := number + 1)}"
        name = stem[: MAX_NAME_BYTES - len(suffix)] + suffix
    taken.add(name.upper())
    return name
