"""The dashboard in Chromium."""

import re
import time
from contextlib import AsyncExitStack

import pytest
from playwright.async_api import expect

from caster.links import Address
from caster.service.journal.records import Event, Figures
from caster.service.status import ClientStatus, ListenerStatus, Position, StationStatus
from caster.web import serve_http
from tests.support import free_port
from tests.web.browsing import at_both_sizes, figure, row, visiting
from tests.web.services import HOSTILE, ScriptedRover, head_end, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")


def base(name, latitude=59.0, longitude=18.0, **keys):
    position = Position(latitude=latitude, longitude=longitude, height=40)
    return StationStatus(**{"name": name, "connected": True, "age": 0.4, **keys}, position=position)


def rover(*stations, **parts):
    service = ScriptedRover()
    service.parts = {"stations": list(stations), **parts}
    return service


async def test_a_head_end_shows_its_stations_and_load(browser, tmp_path):
    service = head_end(tmp_path, {"name": "ROOF", "source": "sim://?satellites=14"}, token=None)
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(figure(row(page, "ROOF"), "Satellites")).to_have_text("14")
        await expect(figure(row(page, "ROOF"), "Out")).to_have_text(re.compile(r"[1-9].* k?bit/s"))
        await expect(page.locator(".anchors li > span", has_text=re.compile(r"\d"))).to_have_count(
            14
        )
        await expect(page.locator(".chart .line")).to_have_attribute("d", re.compile(r"L\S+ \S+"))
        await expect(page.get_by_role("button", name="Add station")).to_be_hidden()
        await expect(page.locator("#read-only")).to_be_visible()
        await page.get_by_role("heading", name="ROOF").click()
        await expect(page.locator(".anchors")).to_have_count(0)


async def test_a_rover_shows_live_what_aims_an_antenna(browser):
    service = ScriptedRover()
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(figure(page, "Sync")).to_have_text("Locked")
        await expect(figure(page, "Block errors")).to_have_text("0.4 %")
        await expect(figure(page, "Packets lost")).to_have_text("5 (5.0 %)")
        service.reception.signal_quality, service.reception.synchronised = 2.0, False
        await expect(figure(page, "Sync")).to_have_text("Searching")
        await expect(figure(page, "Signal")).to_have_text("2.0 dB")


@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_strings_from_the_network_stay_text_and_fit_a_phone(browser, scheme):
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": scheme}
    text = HOSTILE + "W" * 60
    async with serving(ScriptedRover(text)) as url, visiting(browser, url, **phone) as page:
        await expect(page.locator(".station h3")).to_have_text(text)
        assert await page.locator("main img").count() == 0
        assert await page.evaluate("window.hacked") is None
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360
        colour = await page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(re.search(r"\d+", colour)[0]) < 128) == (scheme == "dark")


async def test_old_figures_never_pass_for_live_ones(browser):
    service, address = ScriptedRover(), Address("127.0.0.1", free_port())
    async with AsyncExitStack() as listening:
        await listening.enter_async_context(serve_http(service, address))
        async with visiting(browser, f"http://{address}") as page:
            await expect(page.locator("#verdict")).to_have_text("Needs attention")
            await listening.aclose()
            await expect(page.locator("#verdict")).to_have_text("No contact")
            await expect(page.locator("#contact")).to_contain_text("figures below are from")
            await listening.enter_async_context(serve_http(service, address))
            await expect(page.locator("#verdict")).to_have_text("Needs attention")


async def test_the_archive_counts_epochs(browser):
    service = ScriptedRover()
    service.parts["archive"].epochs, service.parts["archive"].dropped = 1200, 3
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(page.locator("#peers")).to_contain_text("1,200 epochs written · 3 dropped")


async def test_a_failed_link_alone_calls_for_attention(browser):
    service = ScriptedRover()
    failed, service.parts = service.parts["mqtt"], {}
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(page.locator("#verdict")).to_have_text("Receiving")
        service.parts["mqtt"] = failed
        await expect(page.locator("#verdict")).to_have_text("Needs attention")
        service.reason = "no signal"
        await expect(page.locator("#notices")).to_contain_text("no signal")


@at_both_sizes
async def test_the_top_of_the_page_says_what_is_wrong_and_since_when(browser, tmp_path, viewport):
    stations = {"name": "ROOF", "source": "sim://"}, {"name": "HILL", "source": "tcp://:1"}
    service = head_end(tmp_path, *stations)
    async with serving(service) as url, visiting(browser, url, viewport=viewport) as page:
        await expect(page.locator("#verdict")).to_have_text("Needs attention")
        for words in ("has no transmitter", "HILL down: connection refused"):
            line = page.locator("#notices .notice", has_text=words)
            await expect(line).to_contain_text(re.compile(r"since .*\d\d:\d\d:\d\d"))
            await expect(line).to_be_in_viewport()
        await expect(page.locator(".station h3")).to_have_text(["HILL", "ROOF"])


@at_both_sizes
async def test_a_rovers_first_screen_has_age_base_and_what_to_type(browser, viewport):
    client = ClientStatus(peer="127.0.0.1:40000", mount="NEAREST", station="HILL")
    ntrip = ListenerStatus(host="0.0.0.0", port=2101)
    service = rover(base("ROOF"), base("HILL", 59.2, age=1.5), clients=[client], ntrip=ntrip)
    wanted = {"Correction age": "1.5 s", "Base in use": "HILL", "Host": "127.0.0.1"}
    async with serving(service) as url, visiting(browser, url, viewport=viewport) as page:
        for label, value in (wanted | {"Port": "2101", "Mount": "NEAREST"}).items():
            await expect(figure(page, label)).to_have_text(value)
            await expect(figure(page, label)).to_be_in_viewport()
        await expect(page.locator("#receiver")).to_contain_text("has sent no position")
        client.position, client.distance = base("", 59.17).position, 3340
        await expect(page.locator("#receiver")).to_contain_text("3.3 km from its base")
        await expect(page.locator(".map .receiver")).to_have_count(1)


@at_both_sizes
async def test_the_map_is_to_scale_across_the_date_line(browser, viewport):
    east = base("EAST", -17, -179.812, connected=False, reasons=["gone"])
    service = rover(base("WEST", -17, 179.812), east, StationStatus(name="LOST", connected=True))
    async with serving(service) as url, visiting(browser, url, viewport=viewport) as page:
        await expect(page.locator("#map")).to_contain_text("1 station without a position")
        west, east = [await page.locator(f".map circle.{t}").bounding_box() for t in ("ok", "bad")]
        # They are 40 km apart, so their rings touch.
        assert east["x"] - west["x"] == pytest.approx(west["width"], rel=0.02)
        bar, text = page.locator(".map .bar path"), page.locator(".map .bar text")
        kilometres = 40 * (await bar.bounding_box())["width"] / west["width"]
        assert kilometres == pytest.approx(float((await text.text_content())[:-3]), rel=0.1)


@at_both_sizes
async def test_one_click_on_a_strip_shows_that_hours_events(browser, viewport):
    service, hour = rover(base("ROOF"), base("HILL")), int(time.time() // 3600 - 12) * 3600
    events = [
        Event(hour - 7200, "ROOF", "station", "warning", "degraded: earlier"),
        Event(hour + 60, "ROOF", "station", "warning", "down: a mouse"),
        Event(hour + 70, "HILL", "station", "warning", "down: a storm"),
        Event(hour + 7200, "ROOF", "station", "info", "ok: later"),
    ]
    minutes = [(hour + 60, {"ROOF": Figures(seconds=60, seconds_down=60)})]
    async with serving(service) as url:
        await service.journal.off_loop(lambda: service.journal._store.write(events, minutes))
        async with visiting(browser, url, viewport=viewport, timezone_id="UTC") as page:
            strip, lines = row(page, "ROOF").locator(".strip"), page.locator(".events li")
            await expect(strip).to_have_attribute("aria-label", re.compile("down for 60 s"))
            await strip.locator("path.bad").click(force=True)
            await expect(lines).to_have_text([re.compile("a mouse"), re.compile("earlier")])
            await expect(lines.first).to_be_in_viewport()
            await page.get_by_role("button", name=time.strftime("%H:00", time.gmtime(hour))).click()
            await expect(lines).to_have_text([re.compile("a storm"), re.compile("a mouse")])


@at_both_sizes
async def test_255_stations_have_the_troubled_first_and_can_be_filtered(browser, viewport):
    stations = [base(f"S{n:03}", 50 + n // 16 / 4, 8 + n % 16 / 3) for n in range(255)]
    stations[100].reasons, stations[200].connected = ["no position"], False
    async with serving(rover(*stations)) as url, visiting(browser, url, viewport=viewport) as page:
        names = page.locator(".station h3")
        await expect(names).to_have_count(255)
        assert (await names.all_text_contents())[:3] == ["S200", "S100", "S000"]
        await page.get_by_label("Filter stations").fill("s25")
        await expect(names).to_have_text([f"S25{n}" for n in range(5)])
        await page.get_by_label("Filter stations").fill("position")
        await expect(names).to_have_text(["S100"])


@at_both_sizes
async def test_a_hung_service_shows_wherever_the_page_is_scrolled_to(browser, viewport):
    service = rover(*(base(f"S{n}") for n in range(20)))
    async with serving(service) as url, visiting(browser, url, viewport=viewport) as page:
        await row(page, "S19").scroll_into_view_if_needed()
        await page.route("**/status", lambda _: None)
        await expect(page.locator("#contact .notice")).to_be_in_viewport()
        await expect(row(page, "S19").locator(".badge")).to_have_text("unknown")
        await expect(figure(row(page, "S19"), "Age")).to_have_text(re.compile(r"^([4-9]\.|\d\d)"))


async def test_a_tab_in_the_background_keeps_its_title_true(browser):
    service = rover(base("ROOF"))
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(page).to_have_title(re.compile("^Receiving"))
        await page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
        service.reason = "no signal"
        await expect(page).to_have_title(re.compile("^Not ready"))
