"""Stations that come through the API, and how they lie on top of the config file's.

Two rules hold for all of them. They open no file, device or program that the config file does not
name for that station. And a password goes only to the caster for which it was given.
"""

from typing import Any, NamedTuple

from caster.config.errors import ConfigError, Problem
from caster.config.headend import HeadEndConfig
from caster.config.station import StationConfig, StationDefaults
from caster.errors import UsageError
from caster.links.url import HIDDEN, NtripUrl, PushUrl, SimUrl, Url, parse_url

Keys = dict[str, Any]

_LOCAL_SOURCE = (
    "the API takes network sources only (ntrip://, ntrip+tls:// without ?ca=, push://, tcpcli://, "
    "tcpsvr://, udpsvr://) and sim://; put a file, a device or a program into the config file"
)
_OTHER_CASTER = f"{HIDDEN} only keeps that of the same caster; give a password, or null for none"
_ANY_SOURCE = "push://any"


def api_station(name: str, body: object) -> StationConfig:
    """A station from the network, which must not make us open a local file, device or program."""
    keys = _keys(name, body)
    # Before validation, which would read the file.
    if keys.get("password_file") is not None:
        raise _wrong("password_file", "is not taken by the API; give password")
    try:
        station = StationConfig.parse({**keys, "name": name})
    except ConfigError as error:
        raise ConfigError(
            Problem(key, _LOCAL_SOURCE if message.startswith("source URLs start") else message)
            for key, message in error.problems
        ) from None
    if not _is_open_to_api(station.source):
        raise _wrong("source", _LOCAL_SOURCE)
    return station


def whole_station(configured: HeadEndConfig, name: str, keys: Keys) -> StationConfig:
    """One that the API has given in full, with the config file's defaults."""
    defaults = configured.defaults or StationDefaults.parse({})
    station = api_station(name, defaults.under(keys))
    if not _may_have_default_login(configured, station.source):
        return station
    return station.with_login_of(defaults)


def amended_station(configured: HeadEndConfig, name: str, keys: Keys) -> StationConfig:
    """The config file's station with some keys changed. None takes a key away."""
    base = configured.station(name)
    if base is None:
        raise _wrong("name", "is no longer in the config file")
    defaults = configured.defaults or StationDefaults.parse({})
    merged = _without_none({"username": base.username} | base.settings() | keys)
    station = api_station(name, {"source": _ANY_SOURCE} | defaults.under(merged))
    if "source" not in keys:
        station = station.model_copy(update={"source": base.source})
    if "password" not in keys and _password(base.url):
        if _caster(station.source) != _caster(base.source):
            raise _wrong("source", "the config file now has this station on another caster")
        in_url = _password(base.source) if "source" in keys else None
        station = station.with_password_of(base, in_url)
    try:
        _ = station.url
    except UsageError as error:
        raise _wrong("source", str(error)) from None
    return station


class Override(NamedTuple):
    """What the API has given for a station."""

    keys: Keys
    amends: bool  # they lie on top of the config file's station, and do not replace it


def new_override(name: str, body: object) -> Override:
    if _password(api_station(name, body).url) == HIDDEN:
        raise _wrong("password", _OTHER_CASTER)
    return Override(_keys(name, body), amends=False)


def changed_override(old: StationConfig, was: Override, body: object, partial: bool) -> Override:
    """After a PUT, or a PATCH if `partial`. Whatever GET shows of `old` stands for itself."""
    given = dict(_keys(old.name, body))
    same_source = given.get("source", str(old.source) if partial else None) == str(old.source)
    source = old.source if same_source else _new_source(old.name, given)
    if old.password_file is not None and given.get("password_file") == str(old.password_file):
        given |= {"password_file": None, "password": given.get("password") or HIDDEN}
    password = _password_asked(given, old, partial)
    if password == HIDDEN and (not _password(old.url) or _caster(source) != _caster(old.source)):
        raise _wrong("password", _OTHER_CASTER)

    # An unknown key must be refused, even if it is null.
    if unknown := given.keys() - StationConfig.model_fields.keys():
        api_station(old.name, {"source": _ANY_SOURCE} | dict.fromkeys(unknown))

    keys = (was.keys if partial else {}) | given | {"password": password}
    keys.pop("name", None)
    if partial and not same_source:
        keys["username"] = given.get("username", _user_for(source, old.url))
    if password == HIDDEN and (was.keys.get("password") or _stored_in_url(was)):
        keys["password"] = _password(old.url)
    # The config file's password is never copied, so that a new one there counts here too.
    borrows = keys["password"] == HIDDEN
    if borrows or (partial and password is None and "password" not in given | was.keys):
        del keys["password"]
    if partial and password is None and "source" in keys:
        keys["source"] = _without_password(source)
    if not (was.amends and (partial or borrows or not _is_open_to_api(source))):
        return Override(_without_none(keys) if partial else keys, amends=False)

    if not partial:
        keys = dict.fromkeys(StationDefaults.model_fields.keys() - {"password"}) | keys
    if not _is_open_to_api(source) or (partial and same_source and "source" not in was.keys):
        keys.pop("source", None)
    if "password" in keys and _is_open_to_api(source):
        # Or the config file could send this password elsewhere, or have its own used.
        keys["source"] = _without_password(source)
    return Override(keys, amends=True)


def _new_source(name: str, given: Keys) -> Url:
    return api_station(name, {"source": given["source"]} if "source" in given else given).source


def _password_asked(given: Keys, old: StationConfig, partial: bool) -> object:
    """A new one, None for none, or `HIDDEN` for the one that the station has."""
    source = given.get("source", str(old.source))
    in_url = HIDDEN if source == str(old.source) and _password(old.source) else None
    if source != str(old.source):
        in_url = _password(parse_url(source, "source")) or None
    if partial and "password" in given and "source" not in given:
        in_url = None
    typed = given.get("password")
    if partial and "password" not in given and _password(old.url):
        typed = HIDDEN
    return (in_url or typed) if typed in (None, HIDDEN) else typed


def _stored_in_url(override: Override) -> bool:
    source = override.keys.get("source")
    return source is not None and _password(parse_url(source, "source")) not in ("", HIDDEN)


def _keys(name: str, body: object) -> Keys:
    if not isinstance(body, dict):
        raise _wrong("", "a station is a JSON object with the keys of [[stations]]")
    if body.get("name", name) != name:
        raise _wrong("name", "must be left out, or be the name in the path")
    return body


def _user_for(source: Url, old: Url) -> str | None:
    """A new source's own user wins, and the old user stays where there can be one."""
    if not isinstance(source, NtripUrl | PushUrl) or source.user:
        return None
    return (old.user or None) if isinstance(old, NtripUrl | PushUrl) else None


def _is_open_to_api(source: Url) -> bool:
    return source.network or isinstance(source, SimUrl)


def _may_have_default_login(configured: HeadEndConfig, url: Url) -> bool:
    """Only towards a caster to which the config file sends it. An upload's password stays here."""
    secret = configured.defaults.secret if configured.defaults else None
    return (
        secret is None
        or isinstance(url, PushUrl)
        or any(
            _caster(each.source) == _caster(url) and each.secret == secret
            for each in configured.stations
        )
    )


def _caster(url: Url) -> object:
    if isinstance(url, NtripUrl):
        return url.address, url.tls
    return "ours" if isinstance(url, PushUrl) else None


def _password(url: Url) -> str:
    return url.password if isinstance(url, NtripUrl | PushUrl) else ""


def _without_password(url: Url) -> str:
    return str(url).replace(f":{HIDDEN}@", "@", 1)


def _without_none(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if value is not None}


def _wrong(key: str, message: str) -> ConfigError:
    return ConfigError([Problem(key, message)])
