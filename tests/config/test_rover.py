import pytest

from caster.config import ConfigError, RoverConfig, load
from tests.support import ROOT

DARC = {"darc": {"input": "tcp://h:1"}}


def output(**keys):
    return DARC | {"outputs": [{"station": "M", "url": "tcpsvr://:2"} | keys]}


@pytest.mark.parametrize("name", ["rover", "rover-rtl-fm", "radio-rover"])
def test_the_examples_are_valid(name):
    assert load(ROOT / "config" / f"{name}.toml", RoverConfig).urls


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({}, "needs an input"),
        ({"darc": {"input": "sim://"}}, "only a head end"),
        ({"darc": {"input": "push://M"}}, "ntrip"),
        ({"darc": {"inputs": "tcp://h:1"}}, "input"),
        ({"darc": {"input": "tcp://h:1", "sample_rate": 48_000}}, "192000"),
        (output(station="nearest"), "capitals"),
        (output(url="push://M"), "output URLs start with"),
        (output(url="tcpcli://h:1"), "used 2 times"),
        (output(password="p"), "only ntrip"),
        (output(ssr_reference="apc"), "needs ssr"),
        (output(fkp_from="NET"), "needs fkp"),
        (output(navigation="nav.rnx"), "needs fkp"),
        (output(position=[50, 8, 100]), "NEAREST"),
        (output() | {"ntrip": {"listen": ":2"}}, "listening address"),
    ],
)
def test_a_wrong_config_names_the_cause(data, words):
    with pytest.raises(ConfigError, match=words):
        RoverConfig.parse(data)


@pytest.mark.parametrize(
    "keys",
    [
        {"url": "ntrip://u:hunter2@h/M"},
        {"url": "ntrip://h/M", "username": "u", "password": "hunter2"},
    ],
)
def test_an_upload_has_its_password_and_does_not_show_it(keys):
    config = RoverConfig.parse(output(**keys))
    assert (config.outputs[0].link.user, config.outputs[0].link.password) == ("u", "hunter2")
    assert "hunter2" not in f"{config!r} {config.shown()}"
