"""`If-Match` and `If-None-Match` on a change (RFC 9110, section 13.1)."""

from http import HTTPStatus

from aiohttp import web

from caster.service.base import Precondition
from caster.web.replies import Refusal


def precondition(request: web.Request) -> Precondition:
    def check(version: str | None) -> None:
        if "If-Match" in request.headers and not _lists(request, "If-Match", version):
            what = "has been removed" if version is None else "has been changed"
            raise Refusal(HTTPStatus.PRECONDITION_FAILED, f"the station {what} since it was read")
        if _lists(request, "If-None-Match", version):
            raise Refusal(HTTPStatus.PRECONDITION_FAILED, "a station has this name already")

    return check


def _lists(request: web.Request, header: str, version: str | None) -> bool:
    """A weak tag counts too, since a proxy that compresses makes ours weak."""
    tags = ",".join(request.headers.getall(header, [])).split(",")
    listed = {tag.strip().removeprefix("W/").strip('"') for tag in tags}
    return version is not None and not listed.isdisjoint({"*", version})
