"""Services for the web tests: a real head end, and one that reports whatever a test gives it."""

from contextlib import asynccontextmanager

from caster.config import HeadEndConfig, ServiceConfig
from caster.links import Address
from caster.service.base import Service
from caster.service.headend import HeadEnd
from caster.service.status import (
    ArchiveStatus,
    ChannelStatus,
    ClientStatus,
    LinkStatus,
    OutputStatus,
    Position,
    ReceptionStatus,
    StationStatus,
)
from caster.web import serve_http

TOKEN = "tøken-4f1c"
AUTHORISED = {"Authorization": f"Bearer {TOKEN}"}
HOSTILE = '<img src=x onerror="window.hacked=1">\\"\n</script>'


@asynccontextmanager
async def serving(service):
    """The service's base URL."""
    async with (
        service,
        service.journal.running(None),
        serve_http(service, Address("127.0.0.1", 0)) as address,
    ):
        yield f"http://{address}"


def head_end(folder, *stations, token=TOKEN):
    (folder / "token").write_text(f"{token}\n", encoding="utf-8")
    config = {
        "http": {"token_file": "token"} if token else {},
        "darc": {},
        "stations": list(stations or [{"name": "ROOF", "source": "sim://?seed=1"}]),
    }
    return HeadEnd(HeadEndConfig.parse(config, folder), folder / "state.json")


class ScriptedRover(Service):
    """Has every part of a status, with `text` wherever the network could put a string."""

    kind = "rover"

    def __init__(self, text="plain"):
        super().__init__(ServiceConfig())
        self.reason = None
        self.reception = ReceptionStatus(
            synchronised=True, frame="C", signal_quality=9.25, blocks=5000, block_error_rate=0.004
        )
        link = LinkStatus(url=text, connected=False, state="waiting", error=text)
        station = StationStatus(
            name=text,
            connected=True,
            reasons=[text],
            receiver=text,
            antenna=text,
            satellites=["G05", "E11"],
            anchor_ages={"G05": 3.0, "E11": 8.0},
            position=Position(latitude=-33.9, longitude=151.2, height=40),
            packets=95,
            packets_lost=5,
        )
        self.parts = {
            "warnings": [text],
            "stations": [station],
            "channels": [ChannelStatus(kind="darc", links=[link], reception=self.reception)],
            "outputs": [OutputStatus(station=text, link=link, altered=True, notes=[text])],
            "clients": [ClientStatus(peer="127.0.0.1:40000", mount=text, agent=text)],
            "mqtt": link,
            "archive": ArchiveStatus(files={text: text}, error=text),
        }

    async def start(self, stack):
        pass

    async def reload(self, config):
        self.config = config

    def why_not_ready(self):
        return self.reason

    def describe(self, status):
        for name, value in self.parts.items():
            setattr(status, name, value)
