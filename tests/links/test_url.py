from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caster.errors import UsageError
from caster.links import parse_url, redact, with_credentials


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ntrip://h/M", {"address": ("h", 2101), "mount": "M", "tls": False, "network": True}),
        ("NTRIP+TLS://[::1]/M?ca=c.pem", {"address": ("::1", 443), "network": False}),
        ("ntrip://h/M?gga=50,-8.5&version=1", {"gga": (50, -8.5, 0), "version": 1}),
        ("ntrip://a@b.c:p@s:s/w%40@h/M", {"user": "a@b.c", "password": "p@s:s/w%40"}),
        ("ntrip://a%40b.c:p%40%C3%BC@h/M", {"user": "a@b.c", "password": "p@ü"}),
        ("ntrip://u:#?100%@h/M", {"password": "#?100%"}),
        ("ntrip://:p@h/M", {"user": "", "password": "p"}),
        ("push://u:p@M", {"mount": "M", "user": "u", "password": "p"}),
        ("tcpsvr://:7600", {"address": ("127.0.0.1", 7600)}),
        ("serial:///dev/ttyUSB0?baud=9600", {"device": Path("/dev/ttyUSB0"), "baud": 9600}),
        ("file://a@b.rtcm3?loop=true", {"path": Path("/etc/a@b.rtcm3"), "loop": True, "speed": 1}),
        ("exec:rtl_fm -f '99.5 M'", {"command": ("rtl_fm", "-f", "99.5 M"), "network": False}),
        ("sim://?format=MSM7&seed=3&fkp=true", {"fkp": True, "format": "msm7", "seed": 3}),
        ("ntrip://u:#ubx@h/M#rtcm3", {"mount": "M", "password": "#ubx"}),
        ("tcpcli://h:1#RTCM2", {"address": ("h", 1)}),
        ("serial:///dev/x?baud=9600#rtcm3", {"baud": 9600}),
        ("file://a#1.rtcm3#rtcm3?speed=2", {"path": Path("/etc/a#1.rtcm3"), "speed": 2}),
        ("file://12:00:00.rtcm3", {"path": Path("/etc/12:00:00.rtcm3")}),
        ("sim://", {"format": "msm4", "satellites": None}),
    ],
)
def test_urls(text, expected):
    url = parse_url(text, "source", Path("/etc"))
    assert {name: getattr(url, name) for name in expected} == expected


@pytest.mark.parametrize(
    "name",
    [
        "by-path/pci-0000:00:14.0-usb-0:2:1.0-port0",
        "by-path/platform-3f980000.usb-usb-0:1.2:1.0",
        "by-id/usb-Espressif_USB_JTAG_34:85:18:00:11:22-if00",
    ],
)
def test_a_device_s_name_may_hold_colons(name):
    assert parse_url(f"serial:///dev/serial/{name}", "source").device == Path("/dev/serial", name)


def test_a_path_that_exists_is_meant_as_it_is_written(tmp_path):
    (tmp_path / "ttyS0:9600").touch()
    assert parse_url("serial://ttyS0:9600", "source", tmp_path).device == tmp_path / "ttyS0:9600"


def test_a_receiver_s_own_format_is_refused():
    with pytest.raises(UsageError, match="#ubx is not converted"):
        parse_url("serial://ttyACM0:115200#ubx", "source")


def test_tcp_is_another_name_for_tcpcli():
    assert parse_url("tcp://h:1", "output") == parse_url("tcpcli://h:1/", "output")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ntrips://u:hunter2@h/M", "start with ntrip://"),
        ("sim://", "output URLs start with"),
        ("ntrip://u:hunter2@h", "needs a mount"),
        ("ntrip://u:hunter2/M", "host:port"),
        ("ntrip://u:hunter2@h:70000/M", "port from 1"),
        ("ntrip://h/M?password=hunter2", "only the options version"),
        ("ntrip://u:hunter2\r\n@h/M", "line break"),
        ("ntrip://u:hunter2%0D%0A@h/M", "line break"),
        ("tcpcli://u:hunter2@h:1", "only ntrip"),
        ("tcpcli://h", "needs a port"),
        ("serial://ttyUSB0:115200", "serial:///dev/ttyUSB0"),
        ("serial://ttyUSB0", "serial:///dev/ttyUSB0$"),
        ("serial://dev/ttyACM1", "serial:///dev/ttyACM1$"),
        ("serial:///dev/ttyS0:38400:8:n:1:off", r"serial:///dev/ttyS0\?baud=38400$"),
        ("serial://ttyS0:9600:8:n:1:rts#5000", r"ttyS0\?baud=9600&rtscts=true$"),
        ("serial://COM3:9600:7:e:1", r"serial://COM3\?baud=9600; .* 8N1"),
        ("serial:///dev/serial/by-path/a-0:1.2:1.0:9600", r"a-0:1.2:1.0\?baud=9600$"),
        ("ntrips://:hunter2@h/M", "write an upload as ntrip://"),
        ("ntripc://u:hunter2@:2101/M", r"\[ntrip\] section"),
        ("ntrip://:hunter2@h/M:Town;RTCM 3", "end the URL at the mount"),
        ("tcpsvr://:1#rtcm3", "leave out #rtcm3"),
        ("file://a.rtcm3::T::S=24", "leave out what follows ::"),
        ("file://%Y%m%d.rtcm3", "%Y in a file's name"),
        ("serial:///dev/x?baud=fast", "baud must be"),
        ("file://x?loop=true", "no options"),
        ("exec:a hunter2 | b", "no shell"),
        ("exec:a 'hunter2", "cannot be split"),
    ],
)
def test_a_wrong_url_names_the_cause_and_no_password(text, words):
    with pytest.raises(UsageError, match=words) as error:
        parse_url(text, "output")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "ntrip://u:a@/hunter2@h/M",
        "push://:hunter2@M",
        "exec:get --key hunter2",
        "exec: get hunter2",
    ],
)
def test_no_form_of_a_url_shows_its_password(text):
    url = parse_url(text, "source")
    assert "hunter2" not in f"{url} {url!r} {redact(text)}"


def test_redaction_keeps_what_is_no_secret():
    assert redact("mqtt://u:p@h:1883") == "mqtt://u:***@h:1883"
    assert redact("ntrip://u:hunter2/M") == "ntrip://u:***"
    assert redact("tcpcli://[::1]:1") == "tcpcli://[::1]:1"


def test_a_new_password_makes_another_link():
    url = parse_url("ntrip://u:p@h/M", "source")
    changed = with_credentials(url, None, "q")
    assert (changed.user, changed.password) == ("u", "q")
    assert changed != url


@given(
    st.sampled_from(
        ["ntrip://", "ntrip://h/M?gga=", "tcp://", "sim://?seed=", "file://x?speed=", "exec:"]
    ),
    st.text() | st.text(":/@?&=[]%.,19²٣"),
)
def test_any_text_is_a_url_or_a_usage_error(start, rest):
    try:
        url = parse_url(start + rest, "source")
    except UsageError:
        return
    assert str(url).startswith(start[:4])
