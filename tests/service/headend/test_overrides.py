"""`[defaults]`, PATCH, and where the API may and may not make a password go."""

import json

import pytest

from caster.config import ConfigError, HeadEndConfig
from caster.service.headend import HeadEnd
from tests.links.peers import serving
from tests.service.harness import new_port

SECRET = "sesame"
LOGINS = {
    "in a file": ({"username": "me", "password_file": "secret"}, {}),
    "as a key": ({"username": "me", "password": SECRET}, {}),
    "in the URL": ({}, {}),
    "by default": ({}, {"username": "me", "password": SECRET}),
    "by default, in a file": ({}, {"username": "me", "password_file": "secret"}),
}


@pytest.fixture
async def casters():
    async with serving() as (ours, _), serving() as (other, _):
        yield f"127.0.0.1:{ours}", f"127.0.0.1:{other}"


@pytest.fixture(params=LOGINS)
def settings(request, tmp_path, casters):
    (tmp_path / "secret").write_text(SECRET)
    own, defaults = LOGINS[request.param]
    login = "" if own or defaults else f"me:{SECRET}@"
    station = {"name": "A", "source": f"ntrip://{login}{casters[0]}/M", "interval": 2.0, **own}
    return {"defaults": {"profile": "lean", **defaults}, "stations": [station]}


def head_end_of(settings, folder):
    return HeadEnd(HeadEndConfig.parse(settings, folder), folder / "state")


def login(head_end, name="A"):
    url = head_end.get(name).url
    return url.user, url.password


def test_defaults_fill_in_what_a_station_lacks():
    config = HeadEndConfig.parse(
        {
            "defaults": {"username": "me", "password": SECRET, "priority": 2, "systems": ["G"]},
            "stations": [
                {"name": "A", "source": "ntrip://example.org/A"},
                {"name": "B", "source": "ntrip://you:other@example.org/B", "priority": 0},
                {"name": "C", "source": "ntrip://example.org/C", "username": "", "password": ""},
                {"name": "D", "source": "sim://"},
            ],
        }
    )
    logins = [(each.url.user, each.url.password) for each in config.stations[:3]]
    assert logins == [("me", SECRET), ("you", "other"), ("", "")]
    assert [each.priority for each in config.stations] == [2, 0, 2, 2]
    assert config.shown()["stations"][3]["systems"] == ["GPS"]
    assert SECRET not in json.dumps(config.shown())


@pytest.mark.parametrize("keys", [{"metod": "iar"}, {"priority": 5000}, {"source": "sim://"}])
def test_a_wrong_default_is_reported_once_and_where_it_stands(keys):
    stations = [{"name": name, "source": "sim://"} for name in "AB"]
    with pytest.raises(ConfigError) as caught:
        HeadEndConfig.parse({"defaults": keys, "stations": stations})
    assert [problem.key for problem in caught.value.problems] == [f"defaults.{next(iter(keys))}"]


@pytest.mark.parametrize("method", ["put", "patch"])
async def test_a_priority_changes_without_the_password(settings, tmp_path, method):
    async with head_end_of(settings, tmp_path) as head_end:
        before = head_end.get("A").shown()
        for priority in (1, 2):
            body = head_end.get("A").shown() if method == "put" else {}
            await getattr(head_end, method)("A", body | {"priority": priority})
    assert SECRET not in (tmp_path / "state").read_text()
    async with head_end_of(settings, tmp_path) as head_end:
        assert login(head_end) == ("me", SECRET)
        shown = head_end.get("A").shown()
        assert {key: shown[key] for key in before} == before | {"priority": 2}


@pytest.mark.parametrize("overridden", [False, True])
async def test_no_password_goes_to_another_caster(settings, tmp_path, casters, overridden):
    ours, other = casters
    async with head_end_of(settings, tmp_path) as head_end:
        if overridden:
            await head_end.put("A", {"source": f"ntrip://me:{SECRET}@{ours}/M"})
        shown = head_end.get("A").shown()
        for source in (shown["source"].replace(ours, other), f"ntrip+tls://me:***@{ours}/M"):
            with pytest.raises(ConfigError, match="same caster"):
                await head_end.put("A", shown | {"source": source})
            with pytest.raises(ConfigError, match="same caster"):
                await head_end.patch("A", {"source": source})
        with pytest.raises(ConfigError):
            await head_end.put("B", shown | {"name": "B"})
        await head_end.put("B", {"source": f"ntrip://{other}/M"})
        assert login(head_end, "B") == ("", "") and head_end.get("B").profile == "lean"
        await head_end.patch("A", {"source": f"ntrip://{ours}/N"})
        assert login(head_end) == ("me", SECRET)
        await head_end.patch("A", {"source": f"ntrip://{other}/M", "password": None})
        assert login(head_end) == ("me", "")


async def test_a_password_can_be_replaced_and_taken_away(settings, tmp_path, casters):
    async with head_end_of(settings, tmp_path) as head_end:
        versions = {head_end.version("A")}
        await head_end.patch("A", {"password": "second"})
        await head_end.patch("A", {"priority": 1})
        assert login(head_end) == ("me", "second")
        versions.add(head_end.version("A"))
        await head_end.patch("A", {"password": "third"})
        assert len(versions | {head_end.version("A")}) == 3
        await head_end.patch("A", {"password": None, "interval": None, "profile": None})
        assert login(head_end) == ("me", "")
        assert (head_end.get("A").interval, head_end.get("A").profile) == (None, "lean")
        await head_end.give_back("A")
        source = f"ntrip://me:typed@{casters[0]}/M"
        await head_end.put("A", head_end.get("A").shown() | {"source": source})
        assert login(head_end) == ("me", "typed")


async def test_a_new_station_gets_the_default_login_for_the_files_caster(tmp_path, casters):
    defaults = {"username": "me", "password": SECRET}
    stations = [{"name": "A", "source": f"ntrip://{casters[0]}/A"}]
    async with head_end_of({"defaults": defaults, "stations": stations}, tmp_path) as head_end:
        await head_end.put("B", {"source": f"ntrip://{casters[0]}/B"})
        await head_end.put("B", head_end.get("B").shown())
        assert login(head_end, "B") == ("me", SECRET)
        stations[0]["source"], defaults["password"] = f"ntrip://{casters[1]}/A", "for the other"
        await head_end.reload(HeadEndConfig.parse({"defaults": defaults, "stations": stations}))
        assert login(head_end, "B")[1] == ""


async def test_a_kept_password_follows_the_file_but_not_to_its_next_caster(tmp_path, casters):
    (tmp_path / "secret").write_text(SECRET)
    station = {"name": "A", "source": f"ntrip://me@{casters[0]}/M", "password_file": "secret"}
    async with head_end_of({"stations": [station]}, tmp_path) as head_end:
        await head_end.put("A", head_end.get("A").shown() | {"priority": 1})
        (tmp_path / "secret").write_text("rotated")
        await head_end.reload(HeadEndConfig.parse({"stations": [station]}, tmp_path))
        assert (login(head_end), head_end.get("A").priority) == (("me", "rotated"), 1)
        station["source"] = f"ntrip://me@{casters[1]}/M"
        await head_end.reload(HeadEndConfig.parse({"stations": [station]}, tmp_path))
        assert str(head_end.get("A").source) == station["source"]
        assert head_end.status().overrides == {}


async def test_a_local_source_can_be_kept_but_not_named(tmp_path):
    (tmp_path / "secret").write_text(SECRET)
    settings = {
        "ntrip": {"listen": new_port()},
        "stations": [{"name": "A", "source": "file://a"}, {"name": "B", "source": "push://B"}],
    }
    async with head_end_of(settings, tmp_path) as head_end:
        source = head_end.get("A").source
        await head_end.patch("A", {"priority": 1})
        await head_end.put("A", head_end.get("A").shown() | {"priority": 2})
        assert (head_end.get("A").source, head_end.get("A").priority) == (source, 2)
        for name, body in [
            ("A", {"source": "file://b"}),
            ("A", {"source": None}),
            ("A", {"username": "me"}),
            ("B", {"source": "file://a"}),
            ("B", {"password_file": str(tmp_path / "secret")}),
            ("B", {"priorty": None}),
        ]:
            with pytest.raises(ConfigError):
                await head_end.patch(name, body)
