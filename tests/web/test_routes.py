import asyncio
import json

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from caster.config import HeadEndConfig
from caster.web import openapi
from caster.web.routes import MAX_BODY_BYTES, build_application
from tests.support import ROOT, free_port
from tests.web.services import AUTHORISED, HOSTILE, TOKEN, ScriptedRover, head_end, serving

NEW = "/api/v1/stations/NEW"
SIMULATED = {"source": "sim://?seed=2"}


async def ask(url, method="GET", **options):
    async with aiohttp.request(method, url, **options) as response:
        text = await response.text()
        is_json = response.content_type == "application/json"
        return response.status, json.loads(text) if is_json else text


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


@pytest.fixture
async def url(tmp_path):
    async with serving(head_end(tmp_path)) as url:
        yield url


async def test_status_and_metrics_follow_a_running_head_end(url):
    while (await ask(f"{url}/readyz"))[0] != 200:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    (station,) = (await ask(f"{url}/api/v1/status"))[1]["stations"]
    assert station["name"] == "ROOF" and station["connected"] and station["frames_in"] > 0
    found = {s.name: s for s in samples((await ask(f"{url}/metrics"))[1])}
    assert found["caster_station_bytes_in_total"].labels == {"station": "ROOF"}
    assert found["caster_station_bytes_in_total"].value >= station["bytes_in"] > 0
    assert found["process_resident_memory_bytes"].value > 0


async def test_the_metrics_count_tasks():
    async def tasks():
        found = samples((await ask(f"{url}/metrics"))[1])
        return next(sample.value for sample in found if sample.name == "caster_tasks")

    async with serving(ScriptedRover()) as url:
        before, release = await tasks(), asyncio.Event()
        waiting = asyncio.gather(*(release.wait() for _ in range(100)))
        assert await tasks() - before == pytest.approx(100, abs=5)
        release.set()
        await waiting


async def test_a_service_that_is_not_ready_is_alive_and_says_why():
    service = ScriptedRover()
    service.reason = "no signal"
    async with serving(service) as url:
        assert await ask(f"{url}/healthz") == (200, {"alive": True})
        assert await ask(f"{url}/readyz") == (503, {"ready": False, "reason": "no signal"})


async def test_a_station_is_added_read_replaced_and_removed(url):
    assert (await ask(url + NEW))[0] == 404
    status, added = await ask(url + NEW, "PUT", json=SIMULATED, headers=AUTHORISED)
    assert (status, added["name"], added["method"]) == (201, "NEW", "iar2")
    assert await ask(url + NEW) == (200, added)
    changed = {**added, "priority": 3}
    assert await ask(url + NEW, "PUT", json=changed, headers=AUTHORISED) == (200, changed)
    assert (await ask(url + NEW, "DELETE", headers=AUTHORISED))[0] == 204
    assert (await ask(url + NEW, "DELETE", headers=AUTHORISED))[0] == 404


@pytest.mark.parametrize(
    "header", [None, "", "Bearer", "Bearer ", "Bearer wrong", f"Bearer {TOKEN}x", f"Basic {TOKEN}"]
)
async def test_a_change_needs_the_token(url, header):
    headers = {} if header is None else {"Authorization": header}
    assert (await ask(url + NEW, "PUT", json=SIMULATED, headers=headers))[0] == 401
    assert (await ask(f"{url}/api/v1/stations/ROOF", "DELETE", headers=headers))[0] == 401
    config = (await ask(f"{url}/api/v1/config"))[1]
    assert [station["name"] for station in config["stations"]] == ["ROOF"]


async def test_a_reload_changes_the_token(tmp_path):
    service = head_end(tmp_path)
    async with serving(service) as url:
        (tmp_path / "token").write_text("other")
        await service.reload(HeadEndConfig.parse({"http": {"token_file": "token"}}, tmp_path))
        assert (await ask(url + NEW, "PUT", json=SIMULATED, headers=AUTHORISED))[0] == 401
        headers = {"Authorization": "bearer other"}
        assert (await ask(url + NEW, "PUT", json=SIMULATED, headers=headers))[0] == 201


async def test_without_a_token_or_stations_the_api_is_read_only(tmp_path):
    for service, hint in (head_end(tmp_path, token=None), "token_file"), (ScriptedRover(), "head"):
        async with serving(service) as url:
            for method in ("PUT", "DELETE"):
                status, body = await ask(url + NEW, method, json=SIMULATED, headers=AUTHORISED)
                assert status == 403 and hint in body["error"]


@pytest.mark.parametrize(
    ("body", "expected", "words"),
    [
        (b"", 400, "not JSON"),
        (b'{"source": ', 400, "not JSON"),
        (b'{"source": "\xff"}', 400, "UTF-8"),
        (b"[" * 10_000, 400, "nested"),
        (b" " * (MAX_BODY_BYTES + 1), 413, str(MAX_BODY_BYTES)),
        (b"[]", 422, "object"),
        (b'{"source": "sim://", "priorty": 1}', 422, '"priority"'),
        (b'{"source": "sim://", "interval": NaN}', 422, "interval"),
        (b'{"source": "sim://", "\\ud800": 1}', 422, ""),
        (b'{"source": "file://base.rtcm3"}', 422, "network"),
        (b'{"source": "push://NEW"}', 409, "[ntrip]"),
    ],
    ids=range(11),
)
async def test_a_bad_body_gets_an_error_that_names_the_cause(url, body, expected, words):
    status, answer = await ask(url + NEW, "PUT", data=body, headers=AUTHORISED)
    assert status == expected and words in answer["error"]
    assert (await ask(url + NEW))[0] == 404


async def test_a_body_of_unstated_length_is_limited_too(url):
    async def chunks():
        for _ in range(3):
            yield b" " * MAX_BODY_BYTES

    assert (await ask(url + NEW, "PUT", data=chunks(), headers=AUTHORISED))[0] == 413


async def test_a_change_that_cannot_be_stored_is_not_made(url, tmp_path):
    (tmp_path / ".state.json.part").mkdir()
    assert (await ask(url + NEW, "PUT", json=SIMULATED, headers=AUTHORISED))[0] == 507
    assert (await ask(f"{url}/api/v1/stations/ROOF", "DELETE", headers=AUTHORISED))[0] == 507
    assert (await ask(url + NEW))[0] == 404


async def test_unknown_routes_and_methods_get_json(url):
    assert (await ask(f"{url}/static/../routes.py"))[0] == 404
    assert "openapi.json" in (await ask(f"{url}/api/v2"))[1]["error"]
    async with aiohttp.request("POST", url + NEW) as response:
        assert (response.status, response.headers["Allow"]) == (
            405,
            "DELETE, GET, HEAD, PATCH, PUT",
        )
        assert "PUT" in (await response.json())["error"]


async def test_no_route_shows_a_secret(tmp_path):
    async def refuse(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 401 Unauthorized\r\n\r\n")
        writer.close()
        called.set()

    called, port = asyncio.Event(), free_port()
    caster = f"127.0.0.1:{port}/M"
    (tmp_path / "secret").write_text("hunter2-file")
    stations = [
        {"name": "A", "source": f"ntrip://me:hunter2-url@{caster}"},
        {"name": "B", "source": f"ntrip://{caster}", "username": "me", "password": "hunter2-key"},
        {"name": "C", "source": f"ntrip://me@{caster}", "password_file": "secret"},
    ]
    bodies = [
        {"source": f"ntrip://me:hunter2-put@{caster}"},
        {"source": f"ntrp://me:hunter2-bad@{caster}"},
        {"source": "sim://", "password": ["hunter2-list"], "pasword": "hunter2-typo"},
    ]
    server = await asyncio.start_server(refuse, "127.0.0.1", port)
    async with server, serving(head_end(tmp_path, *stations)) as url:
        await called.wait()
        answers = [await ask(url + NEW, "PUT", json=body, headers=AUTHORISED) for body in bodies]
        for path in openapi.describe()["paths"]:
            answers += [await ask(url + path.format(name=name)) for name in ("A", "B", "C", "NEW")]
    text = json.dumps(answers, ensure_ascii=False)
    assert caster in text
    assert "hunter2" not in text and TOKEN not in text


async def test_strings_from_the_network_stay_label_values():
    async with serving(ScriptedRover(HOSTILE)) as url:
        found = samples((await ask(f"{url}/metrics"))[1])
    (info,) = (sample for sample in found if sample.name == "caster_station_info")
    assert info.labels == {"station": HOSTILE, "receiver": HOSTILE, "antenna": HOSTILE}
    assert len({(sample.name, *sample.labels.items()) for sample in found}) == len(found)


async def test_the_docs_name_every_metric():
    service = ScriptedRover()
    service.parts["stations"][0].age = service.parts["channels"][0].capacity = 1.0
    service.parts["channels"][0].demand = service.parts["channels"][0].air_time = 1.0
    async with serving(service) as url:
        names = {sample.name for sample in samples((await ask(f"{url}/metrics"))[1])}
    documented = set()
    for row in (ROOT / "docs/reference/api.md").read_text().splitlines():
        if row.startswith("| `caster_"):
            prefix, _, endings = (cell.split("`")[1::2] for cell in row.split("|")[1:4])
            documented |= {prefix[0] + ending for ending in endings}
    assert documented == {name for name in names if name.startswith("caster_")}


def test_the_description_has_exactly_the_routes_that_are_served():
    routes = build_application(ScriptedRover()).router.routes()
    served = {(route.resource.canonical, route.method.lower()) for route in routes}
    served = {(p, method) for p, method in served if method != "head" and "/static/" not in p}
    paths = openapi.describe()["paths"]
    assert served == {(p, key) for p, item in paths.items() for key in item if key != "parameters"}
