"""URLs that were copied from RTKLIB's str2str, where they mean something else than ours."""

import os
import re
from pathlib import Path

from caster.errors import UsageError

_UPLOAD = "write an upload as ntrip://:PASSWORD@host/MOUNT, or with TLS as ntrip+tls://"
_CASTER = "our own caster is the [ntrip] section, and a base uploads to it at push://MOUNT"
SCHEME_HINTS = {
    "ntrips": _UPLOAD,
    "ntripsvr": _UPLOAD,
    "ntripcli": "write a download as ntrip://",
    "ntripc": _CASTER,
    "ntripcas": _CASTER,
}

_RTCM = ("rtcm", "rtcm2", "rtcm3")
_RECEIVER_FORMATS = (
    *("binex", "cmr", "cres", "gw10", "hemis", "javad", "nov", "nvs", "oem3", "oem4", "rt17"),
    *("sbf", "sbp", "ss2", "stq", "swift", "tersus", "ubx", "unicore"),
)
_FORMAT = re.compile(rf"#({'|'.join(_RTCM + _RECEIVER_FORMATS)})(?=\?|$)", re.IGNORECASE)

# The colons of a name under /dev/serial/by-path are followed by a dot or a dash further on.
_LINE_SETTINGS = re.compile(r"(.+?):(\d{3,8}|(?=:))((?:[:,]\w*){0,5})(#\d+)?")
_UNDER_DEV = re.compile(
    r"(?:dev/)?(tty(?:USB|ACM|AMA|S|SC|GS|O|THS|mxc)\d+|rfcomm\d+|serial\d|serial/by-.+)"
)
_REPLAY_OPTION = re.compile(r"::(T|[+x][\d.]+|[SP]=[\d.]+)(?=::|$)")
_DATE_KEYWORD = re.compile(r"%(?:[YymhHMSnW]|[dD](?![0-9A-Fa-f]))")


def without_format(text: str, *, source: bool) -> str:
    """A source's `#rtcm3` only says what we find out anyway. Any other asks for a conversion."""
    found = _FORMAT.search(text, text.rfind("@") + 1)
    if found is None:
        return text
    if not source:
        raise UsageError(f"leave out {found[0]}: an output's format is not converted")
    if found[1].lower() not in _RTCM:
        raise UsageError(
            f"{found[0]} is not converted: set the receiver to send RTCM and leave it out, "
            f"or write exec:str2str -in URL{found[0]} -out #rtcm3"
        )
    return text[: found.start()] + text[found.end() :]


def check_place(scheme: str, place: str, base: Path) -> None:
    """Raises a `UsageError` with our spelling. A path that exists is meant as it is written."""
    if scheme.startswith("ntrip") and ":" in place.partition("/")[2]:
        raise UsageError("end the URL at the mount: a sourcetable entry behind a colon is not sent")
    if scheme.endswith("serial") and not os.path.lexists(base / place):
        _check_serial(scheme, place)
    if scheme == "file" and not os.path.lexists(base / place):
        _check_file(place)


def _check_serial(scheme: str, place: str) -> None:
    settings = _LINE_SETTINGS.fullmatch(place)
    device = settings[1] if settings else place
    if under_dev := _UNDER_DEV.fullmatch(device):
        device = f"/dev/{under_dev[1]}"
    if device == place:
        return
    advice = f"write this serial port as {scheme}://{device}"
    if settings:
        words = set(re.split("[:,]", settings[3].lower()))
        advice += f"?baud={settings[2] or 9600}" + "&rtscts=true" * ("rts" in words)
        if words - {"", "8", "n", "1", "8n1", "off", "rts"}:
            advice += "; the line is always 8N1"
    raise UsageError(advice)


def _check_file(place: str) -> None:
    if _REPLAY_OPTION.search(place):
        raise UsageError(
            "leave out what follows ::, as in file://base.rtcm3; a source takes ?speed=2, "
            "and [archive] starts new files by the clock"
        )
    if keyword := _DATE_KEYWORD.search(place):
        raise UsageError(
            f"{keyword[0]} in a file's name is not filled in; write a plain name, as in "
            "file://base.rtcm3, or let [archive] name files by their time"
        )
