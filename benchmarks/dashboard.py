"""Takes the picture of the dashboard, from a real head end on simulated bases."""

import asyncio
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import Browser, async_playwright

from benchmarks.support import IMAGES
from caster.config import HeadEndConfig
from caster.links import Address
from caster.service.headend import HeadEnd
from caster.service.logs import configure_logging
from caster.web import serve_http

SECONDS = 53  # nearly fills the chart of the load
_STATIONS = [
    {"name": "HARBOUR", "source": "sim://?format=msm4&seed=1", "priority": 1},
    {"name": "AIRFIELD", "source": "sim://?format=msm4&seed=2", "profile": "lean"},
    {"name": "QUARRY", "source": "sim://?format=msm7&seed=3", "profile": "lean"},
    {"name": "LIGHTHOUSE", "source": "sim://?format=rtcm2&seed=4&satellites=9"},
]


@asynccontextmanager
async def chromium(path: str | None) -> AsyncIterator[Browser]:
    """A browser that can reach nothing but loopback."""
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    async with async_playwright() as playwright:
        arguments = ["--disable-gpu", "--disable-quic", rules]
        async with await playwright.chromium.launch(
            executable_path=path, args=arguments
        ) as browser:
            yield browser


async def _photograph(folder: Path) -> None:
    (folder / "token").write_text("unused")
    darc = {"outputs": ["file://blocks"]}
    config = {"http": {"token_file": "token"}, "darc": darc, "stations": _STATIONS}
    async with (
        HeadEnd(HeadEndConfig.parse(config, folder)) as service,
        service.journal.running(folder / "events.sqlite"),
        serve_http(service, Address("127.0.0.1", 0)) as address,
    ):
        await asyncio.sleep(SECONDS)
        async with chromium(shutil.which("chromium")) as browser:
            page = await browser.new_page(viewport={"width": 1200, "height": 1545})
            await page.goto(f"http://{address}/")
            for station in _STATIONS[1:]:
                await page.get_by_role("heading", name=station["name"]).click()
            await page.evaluate("scrollTo(0, 0)")
            await page.screenshot(path=IMAGES / "dashboard.png")


def run() -> str:
    configure_logging(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_photograph(Path(folder)))
    return f"A head end with {len(_STATIONS)} simulated bases."
