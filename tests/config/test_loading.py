import codecs
import json
import math
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.config import ConfigError, HeadEndConfig, MuxConfig, RoverConfig, StationConfig, load
from caster.config.loading import command_for
from caster.config.text import MAX_FILE_BYTES
from tests.support import ROOT, run_caster

SECRET = "hunter2-Geheim"
HEAD_END = """\
[http]
token_file = "token"

[darc]
frame = "C"
outputs = ["tcpsvr://127.0.0.1:7600", "file://blocks.bin"]

[[stations]]
name = "ROOF"  # Tromsø
source = "ntrip://caster.example.org:2101/ROOF"
username = "me"
password_file = "roof.secret"
"""
STATION = '[[stations]]\nname = "A"\nsource = "sim://"\n'


@pytest.fixture
def write(tmp_path):
    (tmp_path / "token").write_text("the-token\n")
    (tmp_path / "roof.secret").write_text(f"{SECRET}\n")

    def write(content):
        path = tmp_path / "site.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def complaint(path, model=HeadEndConfig):
    with pytest.raises(ConfigError) as caught:
        load(path, model)
    return str(caught.value)


def test_paths_start_at_the_file_and_secrets_are_read(write, tmp_path):
    config = load(write(HEAD_END), HeadEndConfig)
    assert config.darc.outputs[1].path == tmp_path / "blocks.bin"
    assert config.http.token.get_secret_value() == "the-token"
    assert (config.stations[0].url.user, config.stations[0].url.password) == ("me", SECRET)
    assert str(config.http.listen) == "127.0.0.1:8080"
    assert config.radio is config.mqtt is config.ntrip is config.archive is None


def test_a_changed_secret_file_makes_another_config(write, tmp_path):
    path = write(HEAD_END)
    before = load(path, HeadEndConfig)
    assert load(path, HeadEndConfig) == before
    (tmp_path / "roof.secret").write_text("another")
    assert load(path, HeadEndConfig).stations != before.stations


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
        lambda text: text.rstrip().encode(),
    ],
)
def test_files_as_editors_save_them(write, tmp_path, save):
    clean = load(write(HEAD_END), HeadEndConfig)
    (tmp_path / "roof.secret").write_bytes(save(f"{SECRET}\n"))
    assert load(write(save(HEAD_END)), HeadEndConfig) == clean


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (STATION + "methd = 'iar'", ["stations[0].methd", 'nearest is "method"', "priority"]),
        ("[DARC]", ["DARC: unknown key", 'nearest is "darc"']),
        ("[[station]]", ['nearest is "stations"']),
        ("[[ntrip.users]]\nname='a'\npasword='b'", ["ntrip.users[0].pasword", 'is "password"']),
        ("[darc]\nframe = 'D'", ["darc.frame", "'A0', 'A1', 'B' or 'C', not 'D'"]),
        ("[darc]\noutputs = 'tcpsvr://:1'", ["darc.outputs", "must be a list"]),
        ("[darc]\noutputs = ['sim://']", ["darc.outputs[0]", "tcpsvr://"]),
        ("[darc]\nshare = nan", ["darc.share"]),
        ("[radio]\noutputs = ['file://x']", ["radio: give either rate or lora"]),
        ("[radio]\nmax_packet = 10", ["radio.max_packet", "at least 36 and at most 255"]),
        ("[http]\nlisten = '127.0.0.1'", ["http.listen", "port"]),
        ("[http]\ntoken_file = 'absent'", ["token_file", "absent: No such file"]),
        ("[http]\nlisten = ':7000'\n[ntrip]\nlisten = ':7000'", ["127.0.0.1:7000 is used 2 times"]),
        ("[mqtt]\nurl = 'http://broker'", ["mqtt.url", "mqtts://"]),
        ("[mqtt]\nurl = 'mqtts://b'\nca_file = 'token'", ["ca_file", "no PEM certificate"]),
        ("[darc.network]\ncountry = 16", ["darc.network", "0 to 15"]),
        (STATION + "systems = ['GPS', 'Mars']", ["systems[1]", "GALILEO (E)"]),
        (STATION + "signals = ['L1']", ["signals[0]", '"1C"']),
        ("```toml\n[darc]\n```", ["line 1", "backtick"]),
        ("air_format = 3", ["air_format", "2"]),
        ("[stations]\nname = 'A'", ["stations", "[[name]]"]),
        (STATION * 2, ["the name A is used 2 times"]),
        (STATION + "ids_interval = 0", ["at least 1 and at most 60, not 0"]),
        (STATION + "priority = '5'", ["whole number, without quotes"]),
        (STATION + "address = 511", ["at most 510"]),
        (STATION + "position = [0, 200, 0]", ["position", "latitude, longitude, height"]),
        (STATION + "password = 'x'", ["only ntrip://"]),
        (STATION + "password = 'x'\npassword_file = 'token'", ["not both"]),
        (STATION + 'username = "a\\r\\nb"', ["username", "line end"]),
        (STATION.replace('"A"', '"a/#"'), ["stations[0].name", "letters, digits"]),
        (STATION.replace('"A"', '"nearest"'), ["NEAREST is kept"]),
        (STATION.replace("sim://", "push://A"), ["needs an [ntrip] section"]),
        ("[darc]\ninput = 'tcp://:1'", ["a config for `caster rover`", "darc.input"]),
        ("[darc]\nframe = “C”", ["line 2", "curly quote"]),
        ("[darc]\nframe = C", ["line 2", "needs quotes"]),
        ("[darc]\n# Tromsø".encode("latin-1"), ["line 2 is not UTF-8"]),
        (STATION + 'username = "A\u00a0B"', ["username", "a no-break space (U+00A0)"]),
        (STATION + 'password = "A\u200bB"', ["password", "a zero width space (U+200B)"]),
        (STATION + 'method = "iar2\u00a0"', ["method", "it holds a no-break space"]),
        (STATION + '"method\u00ad" = 1', ["unknown key", "it holds a soft hyphen"]),
        (STATION.replace("sim://", "tcp://h\u202f:1"), ["source", "narrow no-break space"]),
        ("[darc]\nframe\u2003= 'C'", ["line 2", "an em space"]),
        pytest.param("\n" + "a." * 30_000 + "a = 1", ["line 2", "16 parts"], id="dotted key"),
        pytest.param("[" + "'a' . \"#\"." * 9000 + "a]", ["16 parts"], id="dotted table"),
        pytest.param("a = {b = '''\n'''', " + "c." * 99 + "d = 1}", ["line 2"], id="inline"),
        pytest.param("a.b.c.d.e = 1\n" * 60_000, ["limit of 250000"], id="many keys"),
        pytest.param(f"{STATION}address = 0x{'f' * 9000}", ["line 4", "limit"], id="long number"),
        ("# nothing\n", ["has no settings"]),
        pytest.param("a = " + "[" * 5000, ["not valid TOML"], id="deep"),
        pytest.param(b"#" * (MAX_FILE_BYTES + 1), ["limit"], id="huge"),
    ],
)
def test_a_wrong_config_names_the_file_the_key_and_what_is_allowed(write, content, words):
    path = write(content)
    message = complaint(path)
    assert message.startswith(f"{path}: ")
    assert [word for word in words if word not in message] == [], message


@pytest.mark.parametrize("quote", ["'", '"', "'''", '"""'])
def test_dots_in_text_and_comments_are_no_key(write, quote):
    dots = "a." * 50
    text = f"# {dots}\n{STATION.replace('sim://', 'ntrip://h/M')}password = {quote}{dots}{quote}"
    assert load(write(text), HeadEndConfig).stations[0].url.password == dots


@pytest.mark.parametrize("content", ["", "\n", "one\ntwo\n"])
def test_a_secret_file_holds_one_line(write, tmp_path, content):
    (tmp_path / "token").write_text(content)
    assert "token_file" in complaint(write(HEAD_END))


def test_no_secret_is_shown(write):
    text = f"""
        mqtt.url = "mqtts://me:{SECRET}@broker"
        ntrip.users = [{{name = "a", password = "{SECRET}"}}]
        darc.outputs = ["ntrip://:{SECRET}@host/M", "exec:send --key {SECRET}"]
        stations = [
            {{name = "A", source = "ntrip://me:a@b:{SECRET}/#@host/M"}},
            {{name = "B", source = "push://B", password = "{SECRET}"}},
            {{name = "C", source = "push://C", password_file = "roof.secret"}},
        ]
    """
    config = load(write(text), HeadEndConfig)
    assert config.mqtt.broker.password == SECRET
    assert SECRET not in json.dumps(config.shown()) + repr(config) + repr(config.mqtt.broker)


@pytest.mark.parametrize(
    "line",
    [
        f"password = {SECRET}",
        f"password = ['{SECRET}']",
        f"pasword = '{SECRET}'",
        f'password = "{SECRET}\\n"',
        f"source = 'ntrp://me:{SECRET}@host/M'",
        f"source = 'ntrip://me:{SECRET}/M'",
        f"source = ['ntrip://me:{SECRET}@host/M']",
        f"method = 'ntrip://me:{SECRET}@host/M'",
    ],
)
def test_no_error_quotes_a_secret(write, line):
    assert SECRET not in complaint(write(f"[[stations]]\nname = 'A'\n{line}\n"))


def test_a_position_is_geodetic_or_cartesian():
    def ecef(position):
        station = StationConfig.parse({"name": "A", "source": "sim://", "position": position})
        return station.preparation.position

    assert math.dist(ecef([0, 90, 100]), (0, 6_378_237, 0)) < 1e-6
    assert ecef([4_027_894.0, 307_045.6, 4_919_474.9]) == (4_027_894.0, 307_045.6, 4_919_474.9)


@pytest.mark.parametrize("listen", [7000, "7000", ":7000"])
def test_a_port_alone_is_on_loopback(listen):
    assert HeadEndConfig.parse({"http": {"listen": listen}}).shown()["http"] == {
        "listen": "127.0.0.1:7000"
    }


def test_users_with_no_mounts_named_have_all_of_them():
    users = [{"name": "a", "password": "1"}, {"name": "b", "password": "2", "mounts": ["M"]}]
    config = HeadEndConfig.parse({"ntrip": {"users": users}})
    assert config.ntrip.users_by_mount() == {"*": {"a": "1"}, "M": {"b": "2"}}


@pytest.mark.parametrize(
    ("data", "command"),
    [
        ({"stations": []}, "serve"),
        ({"mux": {}, "darc": {"outputs": []}}, "mux"),
        ({"radio": {"input": ""}}, "rover"),
        ({"darc": {"inptu": ""}}, "rover"),
        ({"darc": {"output": []}}, None),
        ({"outputs": [], "darc": 1}, "rover"),
        ({"darc": {"outputs": []}}, None),
    ],
)
def test_the_kinds_are_told_apart(data, command):
    assert command_for(data) == command


def test_damaged_files_load_or_are_refused_in_words(write):
    generator, refused = random.Random(1), 0
    for _ in range(300):
        data = bytearray(HEAD_END.encode())
        for _ in range(generator.randint(1, 3)):
            data[generator.randrange(len(data))] = generator.randrange(256)
        try:
            load(write(bytes(data)), HeadEndConfig)
        except ConfigError:
            refused += 1
    assert refused > 200


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
_KEYS = [key for key in StationConfig.model_fields if key != "password_file"]


@given(st.dictionaries(st.sampled_from(_KEYS) | st.text(), _VALUES, max_size=4))
def test_any_values_give_a_station_or_a_config_error(values):
    try:
        station = StationConfig.parse({"name": "A", "source": "push://A", **values})
    except ConfigError as error:
        assert str(error).encode()
    else:
        assert json.dumps(station.shown(), allow_nan=False)


def test_a_mux_needs_its_three_sections(write):
    message = complaint(write("[http]"), MuxConfig)
    assert all(f"{section}: is required" in message for section in ("mqtt", "mux", "darc"))


def test_check_prints_the_effective_config_or_exits_with_2(write):
    good = run_caster("check", write(HEAD_END))
    assert json.loads(good.stdout)["stations"][0]["method"] == "iar2"
    assert SECRET.encode() not in good.stdout
    bad = run_caster("check", write(HEAD_END + "metod = 1"))
    assert (bad.returncode, bad.stdout) == (2, b"")
    assert b'"method"' in bad.stderr and b"Traceback" not in bad.stderr


def test_the_reference_has_every_key():
    reference = (ROOT / "docs/reference/config.md").read_text()
    schemas = [model.model_json_schema() for model in (HeadEndConfig, MuxConfig, RoverConfig)]
    sections = [*schemas, *(each for schema in schemas for each in schema["$defs"].values())]
    keys = {key for section in sections for key in section["properties"]}
    assert {key for key in keys if not re.search(rf"`\[*{key}\]*`", reference)} == set()
