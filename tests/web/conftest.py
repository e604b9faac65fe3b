import pytest_asyncio

from benchmarks.dashboard import chromium
from tests.support import program


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium(program("chromium")) as browser:
        yield browser
