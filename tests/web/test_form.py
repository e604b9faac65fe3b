"""The station form in Chromium."""

from contextlib import asynccontextmanager

import pytest
from playwright.async_api import expect

from tests.support import free_port
from tests.web.browsing import at_both_sizes, row, visiting
from tests.web.services import TOKEN, head_end, serving

pytestmark = pytest.mark.asyncio(loop_scope="module")


class Form:
    def __init__(self, page):
        self.page, self.dialog = page, page.locator("#editor")

    def field(self, name):
        return self.page.locator(f"#editor [name={name}], #editor #{name}")

    def message(self, name):
        return self.page.locator(f"#{name}-message")

    async def open(self, station=None):
        scope, name = (row(self.page, station), "Edit") if station else (self.page, "Add station")
        await scope.get_by_role("button", name=name).click()
        await expect(self.dialog).to_be_visible()

    async def save(self, *, accepted=True, **values):
        for name, value in ({"token": TOKEN} | values).items():
            await self.field(name).fill(value)
        await self.page.locator("#save").click()
        if accepted:
            await expect(self.dialog).to_be_hidden()


@asynccontextmanager
async def editing(browser, service, **options):
    async with serving(service) as url, visiting(browser, url, **options) as page:
        yield Form(page)


async def test_a_station_is_added_changed_and_removed(browser, tmp_path):
    service = head_end(tmp_path)
    async with editing(browser, service) as form:
        page = form.page
        await form.open()
        await page.get_by_text("Filters and more").click()
        keys = {"systems": "G, E", "position": "59.3, 18.1, 40", "interval": "0,5"}
        await form.save(name="HILL", source="sim://?seed=2", priority="2", **keys)
        await form.open("HILL")
        await page.get_by_label("Profile").select_option("lean")
        await form.save(systems="")
        hill = service.get("HILL")
        assert (hill.priority, hill.position, hill.interval) == (2, [59.3, 18.1, 40], 0.5)
        assert (hill.profile, hill.systems) == ("lean", None)

        page.on("dialog", lambda dialog: dialog.accept())
        await form.open("HILL")
        await page.get_by_role("button", name="Remove").click()
        await expect(row(page, "HILL")).to_have_count(0)
        assert service.get("HILL") is None


@at_both_sizes
async def test_each_error_stands_at_its_field(browser, tmp_path, viewport):
    good = {"name": "HILL", "source": "sim://", "priority": ""}
    mistakes = [
        ("token", "wrong", "not the service's token"),
        ("name", ".", "start with a letter"),
        ("name", "..", "start with a letter"),
        ("name", "ROOF", "already a station ROOF"),
        ("source", "serial:///dev/ttyUSB0", "Start with one of ntrip://"),
        ("priority", "99999", "at most 1000"),
    ]
    async with editing(browser, head_end(tmp_path), viewport=viewport) as form:
        await form.open()
        for name, value, words in mistakes:
            await form.save(accepted=False, **good | {name: value})
            await expect(form.message(name)).to_contain_text(words)
            await expect(form.field(name)).to_be_in_viewport()
        await form.field("name").fill("roof")
        await expect(form.message("name")).to_contain_text("only in case")

        filters = form.page.get_by_text("Filters and more")
        await filters.click()
        for name, value, words in [
            ("position", "59.1N, 18.0E, 40", "plain numbers"),
            ("interval", "often", "must be a number"),
            ("elevation_mask", "95", "below 90"),
        ]:
            await form.field(name).fill(value)
            await filters.click()
            await form.save(accepted=False, **good)
            await expect(form.message(name)).to_contain_text(words)
            await expect(form.message(name)).to_be_visible()
            await form.field(name).fill("")


@pytest.mark.parametrize("login", ["file", "url"])
async def test_the_login_that_is_shown_is_the_one_that_is_used(browser, tmp_path, login):
    (tmp_path / "secret").write_text("hunter2")
    place = f"127.0.0.1:{free_port()}/M"
    in_file = {"source": f"ntrip://{place}", "username": "me", "password_file": "secret"}
    keys = in_file if login == "file" else {"source": f"ntrip://me:hunter2@{place}"}
    service = head_end(tmp_path, {"name": "ROOF", **keys})
    async with editing(browser, service) as form:
        for values, user, password in [
            ({"priority": "4"}, "me", "hunter2"),
            ({"username": "you"}, "you", "hunter2"),
            ({"password": "pw2"}, "you", "pw2"),
            ({"source": f"ntrip://ann:p%40w3@{place}"}, "ann", "p@w3"),
            ({"source": f"ntrip://bob@{place}"}, "bob", "p@w3"),
        ]:
            await form.open("ROOF")
            await expect(form.field("password")).to_have_value("")
            await form.save(**values)
            url = service.get("ROOF").url
            assert (url.user, url.password) == (user, password)
        await form.open("ROOF")
        await form.save(accepted=False, source=f"ntrip://127.0.0.1:{free_port()}/M")
        await expect(form.message("password")).to_contain_text("same caster")
        await form.field("no-login").check()
        await form.save()
        assert not service.get("ROOF").url.password


async def test_a_stale_form_changes_nothing(browser, tmp_path):
    service = head_end(tmp_path)
    async with editing(browser, service) as form:
        await form.open("ROOF")
        await service.patch("ROOF", {"priority": 7})
        await form.save(accepted=False, priority="3")
        await expect(form.page.locator("#form-error")).to_contain_text("has been changed")
        assert service.get("ROOF").priority == 7
        await service.delete("ROOF")
        await form.save(accepted=False)
        await expect(form.page.locator("#form-error")).to_contain_text("has been removed")
        assert service.get("ROOF") is None


@at_both_sizes
async def test_a_changed_station_of_the_file_is_a_note_and_goes_back(browser, tmp_path, viewport):
    service = head_end(tmp_path)
    async with editing(browser, service, viewport=viewport) as form:
        page = form.page
        await form.open("ROOF")
        await form.save()
        assert not service.status().overrides
        await form.open("ROOF")
        await form.save(priority="5")
        await page.get_by_role("button", name="Give back to the file").click()
        await expect(page.locator("#notices")).not_to_contain_text("config file")
        await form.save()
        await expect(page.locator("#notes")).to_be_empty()
        assert service.get("ROOF").priority == 0
