"""`caster import`: another caster's mounts as stations."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from caster import host
from caster.cli.files import note
from caster.errors import DataError, UsageError

if TYPE_CHECKING:
    from caster.links.url import NtripUrl

_SCHEMES = {"": "ntrip", "http": "ntrip", "https": "ntrip+tls"}


def _caster(text: str) -> "NtripUrl":
    """The URL may name a mount or not, and be the one that a browser shows."""
    from caster.links.url import NtripUrl, parse_url

    scheme, separator, rest = text.strip().partition("://")
    scheme, rest = (scheme.lower(), rest) if separator else ("", scheme)
    credentials, at, place = rest.rpartition("@")
    place = re.sub(r"^([^/?]*)[^?]*", r"\1/ANY", place)
    scheme = _SCHEMES.get(scheme, scheme)
    if scheme not in _SCHEMES.values():
        raise UsageError("the URL must be a caster's, such as ntrip://host:2101")
    url = parse_url(f"{scheme}://{credentials}{at}{place}", "source")
    assert isinstance(url, NtripUrl)
    return url


def command(
    url: Annotated[str, typer.Argument(help="The caster, such as ntrip://host:2101.")],
    near: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="List the nearest to this place first.")
    ] = None,
    radius: Annotated[
        float | None, typer.Option(metavar="KM", help="Only those so near; needs --near.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="At most so many; by default 255.")
    ] = None,
) -> None:
    """Print stations for the RTCM mounts in a caster's sourcetable."""
    from caster.config import importing
    from caster.config.headend import MAX_STATIONS
    from caster.links.ntrip_client import fetch_sourcetable
    from caster.links.options import parse_place
    from caster.ntrip.listing import END, mounts_in

    caster, place = _caster(url), None if near is None else parse_place(near, "--near")
    if radius is not None and not (place and radius > 0):
        raise UsageError("--radius must be above 0, and needs --near LAT,LON")
    table = host.run(fetch_sourcetable(caster))
    if END not in table:
        note("the sourcetable is cut short, so mounts may be missing")
    listed = mounts_in(table)
    rtcm = {each.mount: each for each in listed if importing.carries_rtcm(each)}
    usable = [found for each in rtcm.values() if (found := importing.locate(each, caster, place))]
    if len(usable) < len(rtcm):
        note(f"{len(rtcm) - len(usable)} mount(s) left out, since no URL can hold their names")
    within = importing.nearest_first(usable, radius)
    if not within:
        where = "" if radius is None else f" within {radius:g} km"
        raise DataError(f"none of the caster's {len(listed)} mount(s) gives RTCM{where}")
    chosen = within[: count or MAX_STATIONS]
    if count is None and len(chosen) < len(within):
        note(f"a head end takes {MAX_STATIONS} stations; choose with --near, --radius or --count")
    print("\n".join(importing.tables(chosen)), end="")
    note(f"{len(chosen)} of {len(rtcm)} RTCM mount(s)")
    if caster.user or any(each.listed.protected for each in chosen):
        note("for the login, give username and password_file under [defaults]")
