"""A journal in process, with its clocks in the test's hands."""

import threading
import time
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from caster.config import ConfigError, ServiceConfig
from caster.service.journal import clock, journal, observer, webhook
from caster.service.journal.conditions import Condition
from caster.service.journal.observer import Alert
from caster.service.journal.store import Store
from caster.service.supervision import Supervised
from tests.service.harness import eventually
from tests.web.services import ScriptedRover, serving

T = 1_800_000_000


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(journal, "period_for", lambda _: 0.02)
    monkeypatch.setattr(observer, "ALERT_AFTER", 0)
    monkeypatch.setattr(observer, "OVER_AFTER", 0)
    monkeypatch.setattr(webhook, "PAUSE", 0)
    monkeypatch.setattr(webhook, "_RETRY", (0.01, 0.01))


@asynccontextmanager
async def hook(*statuses):
    """Answers with these, and then with 200. Gives its URL and what it has accepted."""
    answers, posts = list(statuses), []

    async def take(request):
        if (status := answers.pop(0) if answers else 200) == 200:
            posts.append(await request.json())
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    async with RawTestServer(take) as server:
        yield str(server.make_url("/sesame")), posts


def alert(number, message="down"):
    return Alert(Condition("station", "", False, message, station=str(number)), 30)


async def test_a_fault_and_its_end_reach_a_peer_that_was_down():
    service = ScriptedRover()
    station = service.parts["stations"][0]
    service.parts, station.reasons = {"stations": [station]}, ["<!channel>"]
    async with hook(503, 429) as (url, posts), service.journal.running(None):
        await service.reload(ServiceConfig.parse({"events": {"webhook": url}}))
        await eventually(lambda: posts)
        station.reasons = []
        await eventually(lambda: len(posts) == 2)
    assert [each["state"] for post in posts for each in post["alerts"]] == ["fault", "over"]
    assert "plain degraded: &lt;!channel&gt;" in posts[0]["text"]
    assert "sesame" not in str(service.effective_config())


async def test_waiting_alerts_are_bounded_and_go_in_posts_that_ntfy_takes(monkeypatch):
    monkeypatch.setattr(webhook, "MAX_WAITING_ALERTS", 50)
    async with hook() as (url, posts):
        sender = webhook.Webhook("mux")
        sender.follow(url)
        for number in range(60):
            sender.add(alert(number, "é" * 999), T)
        task = Supervised(sender.run)
        await eventually(lambda: posts and posts[-1]["alerts"][-1]["station"] == "59")
        await task.stop()
    assert [int(each["station"]) for post in posts for each in post["alerts"]] == [*range(10, 60)]
    assert max(len(post["message"].encode()) for post in posts) < 4096
    assert ["10 earlier alerts" in post["text"] for post in posts[:2]] == [True, False]


@pytest.mark.parametrize("status", [307, 404])
async def test_a_refused_post_is_reported_and_holds_up_no_other(status):
    async with hook(status) as (url, posts):
        sender = webhook.Webhook("mux")
        sender.follow(url)
        task = Supervised(sender.run)
        sender.add(alert(1), T)
        assert await eventually(lambda: sender.error) == f"it answers with status {status}"
        sender.add(alert(2), T)
        await eventually(lambda: sender.error is None)
        await task.stop()
    assert [each["station"] for post in posts for each in post["alerts"]] == ["2"]


@pytest.mark.parametrize(
    "url", ["example.org/sesame", "ftp://a/sesame", "http://a:sesame/", "http://"]
)
def test_a_wrong_webhook_is_not_quoted(url):
    with pytest.raises(ConfigError, match=r"events\.webhook: must be an http") as caught:
        ServiceConfig.parse({"events": {"webhook": url}})
    assert "sesame" not in str(caught.value)


async def test_without_a_clock_times_go_on_from_the_last_run_until_it_is_set(tmp_path, monkeypatch):
    class SystemClock:
        zero = T - time.monotonic()

        def time(self):
            return self.zero + time.monotonic()

    async def starts():
        events = await service.journal.events(0, 2 * T, None, 99)
        return [round((each.time - T) / 3600) for each in events if each.kind == "start"]

    monkeypatch.setattr(clock, "time", system := SystemClock())
    async with ScriptedRover().journal.running(tmp_path / "events"):
        pass
    system.zero -= T
    service = ScriptedRover()
    async with service.journal.running(tmp_path / "events"):
        await eventually(lambda: service.journal.clock.now() > T)
        assert await starts() == [0, 0]
        system.zero += T + 7200
        await eventually(lambda: service.journal.clock.now() > T + 7200)
        assert await starts() == [0, 2]


async def test_a_disk_that_hangs_gives_a_warning_and_holds_nothing_up(monkeypatch):
    release, service = threading.Event(), ScriptedRover()
    monkeypatch.setattr(Store, "write", lambda *_: release.wait())
    monkeypatch.setattr(journal, "DISK_TIMEOUT", 0.05)
    monkeypatch.setattr(journal, "FLUSH_TIMEOUT", 0.05)
    async with serving(service) as url:
        await eventually(lambda: "does not answer" in str(service.status().warnings))
        async with aiohttp.request("GET", f"{url}/api/v1/events") as response:
            assert response.status == 503
    release.set()


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("events?since=&until=&station=", 1),
        ("events?since=2020-03-01T03:00:00+01:00", 1),
        ("events?since=2020-03-01t03:00:00.5z&until=99999999999", 1),
        ("events?until=2020-03-01 03:00:00-05:00", 0),
        ("events?station=nobody", 0),
        ("events?since=2020-03-01T03:00:00", "since"),
        ("events?since=2&until=1", "since"),
        ("events?limit=0", "limit"),
        ("history?since=&until=&station=&step=", 1),
        ("history?station=plain&step=1", 1),
        ("history?since=0001-01-01T00:00:00Z&until=1", 0),
        ("history?until=yesterday", "until"),
        ("history?step=15m", "step"),
    ],
)
async def test_queries(query, expected):
    async with (
        serving(ScriptedRover()) as url,
        aiohttp.request("GET", f"{url}/api/v1/{query}") as response,
    ):
        answer = await response.json()
    if isinstance(expected, str):
        assert (response.status, answer["problems"][0]["key"]) == (400, expected)
    else:
        assert bool(answer[query.partition("?")[0]]) == expected
