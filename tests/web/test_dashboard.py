"""The dashboard in Chromium."""

import re
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import expect

from benchmarks.dashboard import chromium
from caster.links import Address
from caster.web import serve_http
from tests.support import free_port, program
from tests.web.services import HOSTILE, TOKEN, ScriptedRover, head_end, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium(program("chromium")) as browser:
        yield browser


@asynccontextmanager
async def visiting(browser, url, **options):
    """Fails on a script error, a breach of the security policy, or a request to anywhere else."""
    async with await browser.new_context(**options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = await context.new_page()
        errors, logged, requested = [], [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: logged.append(message))
        page.on("request", lambda request: requested.append(request.url))
        await page.goto(url)
        yield page
    assert not errors
    assert all("Failed to load resource" in each.text for each in logged if each.type == "error")
    assert all(each.startswith(f"{url}/") for each in requested)


def figure(scope, label):
    return scope.locator(".figure").filter(has_text=re.compile(f"^{label}")).locator("b")


def row(page, name):
    return page.locator(".station").filter(has=page.get_by_role("heading", name=name))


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


async def test_the_form_adds_changes_and_removes_a_station(browser, tmp_path):
    service = head_end(tmp_path)
    async with serving(service) as url, visiting(browser, url) as page:
        save, error = page.get_by_role("button", name="Save"), page.locator("#form-error")
        await page.get_by_role("button", name="Add station").click()
        await page.get_by_label("Name", exact=True).fill("ROOF")
        await page.get_by_label("Source").fill("sim://?seed=2")
        await page.get_by_label("API token").fill("wrong")
        await save.click()
        await expect(error).to_contain_text("already a station ROOF")
        await page.get_by_label("Name", exact=True).fill("HILL")
        await save.click()
        await expect(error).to_contain_text("token")
        await page.get_by_label("API token").fill(TOKEN)
        await page.get_by_label("Priority").fill("99999")
        await save.click()
        await expect(page.get_by_label("Priority")).to_have_attribute("aria-invalid", "true")
        await page.get_by_label("Priority").fill("2")
        await page.get_by_text("Filters and more").click()
        await page.get_by_label("Systems").fill("G, E")
        await page.get_by_label("Position").fill("59.3, 18.1, 40")
        await save.click()

        await row(page, "HILL").get_by_role("button", name="Edit").click()
        await page.get_by_label("Profile").select_option("lean")
        await save.click()
        await expect(row(page, "HILL")).to_contain_text("lean")
        hill = service.get("HILL")
        assert (hill.priority, len(hill.systems), hill.position) == (2, 2, [59.3, 18.1, 40])

        page.on("dialog", lambda dialog: dialog.accept())
        await row(page, "HILL").get_by_role("button", name="Edit").click()
        await page.get_by_role("button", name="Remove").click()
        await expect(row(page, "HILL")).to_have_count(0)
        assert service.get("HILL") is None


async def test_editing_keeps_a_password_that_came_from_a_file(browser, tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    source = f"ntrip://me@127.0.0.1:{free_port()}/M"
    service = head_end(tmp_path, {"name": "ROOF", "source": source, "password_file": "secret"})
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(row(page, "ROOF").locator("summary")).to_contain_text("down")
        await page.get_by_role("button", name="Edit").click()
        await page.get_by_label("Priority").fill("4")
        await page.get_by_label("API token").fill(TOKEN)
        await page.get_by_role("button", name="Save").click()
        await expect(row(page, "ROOF")).to_contain_text("priority 4")
        assert service.get("ROOF").url.password == "hunter2"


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
            await expect(page.locator("#notices")).to_contain_text("figures below are from")
            await listening.enter_async_context(serve_http(service, address))
            await expect(page.locator("#verdict")).to_have_text("Needs attention")


async def test_a_failed_link_alone_calls_for_attention(browser):
    service = ScriptedRover()
    failed, service.parts = service.parts["mqtt"], {}
    async with serving(service) as url, visiting(browser, url) as page:
        await expect(page.locator("#verdict")).to_have_text("Receiving")
        service.parts["mqtt"] = failed
        await expect(page.locator("#verdict")).to_have_text("Needs attention")
        service.reason = "no signal"
        await expect(page.locator("#notices")).to_have_text("no signal")
