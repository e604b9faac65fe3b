"""Two operators at one head end."""

import asyncio

import aiohttp
import pytest

from tests.web.services import AUTHORISED, head_end, serving


@pytest.fixture
async def ask(tmp_path):
    async def ask(method, path="stations/ROOF", body=None, **headers):
        headers = AUTHORISED | {key.replace("_", "-"): tag for key, tag in headers.items()}
        target = f"{url}/api/v1/{path}"
        async with aiohttp.request(method, target, json=body, headers=headers) as response:
            answer = await response.json(content_type=None)
            return response.status, answer, response.headers.get("ETag")

    async with serving(head_end(tmp_path)) as url:
        yield ask


async def test_of_two_changes_to_the_same_version_one_is_refused(ask):
    tag = (await ask("GET"))[2]
    both = [ask("PATCH", body={"priority": n}, If_Match=tag) for n in (1, 2)]
    won, lost = sorted(await asyncio.gather(*both), key=lambda answer: answer[0])
    assert (won[0], lost[0]) == (200, 412)
    assert await ask("GET") == won and won[2] != tag
    assert (await ask("DELETE", If_Match=tag))[0] == 412
    assert (await ask("DELETE", If_Match=f"{tag}, W/{won[2]}"))[0] == 204


async def test_a_stale_form_neither_revives_nor_replaces_a_station(ask):
    _, station, tag = await ask("GET")
    assert (await ask("PUT", body=station, If_None_Match="*"))[0] == 412
    await ask("DELETE")
    for condition in (tag, "*"):
        assert (await ask("PUT", body=station, If_Match=condition))[0] == 412
    assert (await ask("PATCH", body=station))[0] == 404
    assert (await ask("PUT", body=station, If_None_Match="*"))[0] == 201


@pytest.mark.parametrize(
    ("method", "body", "change"),
    [
        ("PATCH", {"priority": 1}, "changed"),
        ("PUT", {"source": "sim://?seed=5"}, "changed"),
        ("DELETE", None, "removed"),
    ],
)
async def test_a_station_is_given_back_to_the_config_file(ask, method, body, change):
    original = await ask("GET")
    await ask(method, body=body)
    assert (await ask("GET", "status"))[1]["overrides"] == {"ROOF": change}
    assert await ask("DELETE", "stations/ROOF/override") == original
    status = (await ask("GET", "status"))[1]
    assert (status["overrides"], status["stations"][0]["origin"]) == ({}, "file")


async def test_a_station_that_only_the_api_has_cannot_be_given_back(ask):
    await ask("PUT", "stations/NEW", {"source": "sim://"})
    assert (await ask("DELETE", "stations/NEW/override"))[0] == 404
    assert (await ask("GET", "stations/NEW"))[0] == 200
