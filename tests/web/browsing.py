"""What the tests in Chromium share."""

import re
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import expect

SIZES = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 360, "height": 640}}
at_both_sizes = pytest.mark.parametrize("viewport", SIZES.values(), ids=SIZES)
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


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
