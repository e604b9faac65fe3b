"""What a peer says in NTRIP, what a user types, and the files that a user brings."""

import bz2
import gzip
import re
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory

import ncompress

from caster import rinex, rtcm3
from caster.capture.rtcm import rtcm_chunks
from caster.capture.unpack import FREE_EXPANSION_BYTES, MAX_EXPANSION, unpack
from caster.config import ConfigError, HeadEndConfig, MuxConfig, RoverConfig, load
from caster.errors import DataError, UsageError
from caster.gnss.geodesy import Geodetic
from caster.links.url import parse_url, redact
from caster.modem.wav import SampleReader, wav_header
from caster.ntrip.caster import RequestReader
from caster.ntrip.chunks import Body, chunk
from caster.ntrip.client import Reply, Target
from caster.ntrip.gga import GgaReader, _checksum, build_gga
from caster.rinex.navigation import read_navigation
from caster.transform.rinex.from_rtcm import Recording
from tests.fuzz.messages import NOW, content_seeds, epochs_of, follow, recorded
from tests.fuzz.mutation import join, split
from tests.rinex.oracle import awkward_file, compress, labelled
from tests.support import ROOT

_GGA = build_gga(Geodetic(59.3, -18.0, 12.0), 0)
_UNREAD = re.compile(rb"COMMENT|PRN / #|PHASE SHIFT|CORR|AGENCY")
_CALLER = Target("127.0.0.1:2101", "north", "user", "secret")


def request_seeds():
    requests = _CALLER.download(1), _CALLER.download(2, _GGA), _CALLER.upload(1), _CALLER.upload(2)
    return [join([request, chunk(b"\xd3\0\0") * 2, _GGA.encode()]) for request in requests]


def ntrip_request(data):
    """No answer repeats the request in a way that could add a header."""
    reader, parts = RequestReader(), iter(split(data))
    with suppress(DataError):
        if request := next(filter(None, map(reader.feed, parts)), None):
            request.proves("user", "secret")
            assert request.accept() and request.refuse(HTTPStatus.NOT_FOUND, "no such mount")
            GgaReader().feed(request.gga.encode())
            body = Body(request.chunked)
            assert sum(len(body.feed(part)) for part in (reader.rest, *parts)) <= len(data)
            body.check()


def reply_seeds():
    requests = [RequestReader().feed(_CALLER.download(version)) for version in (1, 2)]
    return [
        join([answer, chunk(b"\xd3\0\0") * 2, b"0\r\n"])
        for request in requests
        for answer in (
            request.accept(),
            request.answer_table(b"STR;north\r\nENDSOURCETABLE\r\n"),
            request.refuse(HTTPStatus.UNAUTHORIZED, "no"),
        )
    ]


def ntrip_reply(data):
    reply = Reply()
    with suppress(DataError):
        given = b"".join(map(reply.feed, split(data)))
        assert len(given) <= len(data) and (reply.accepted or not given)
        reply.body.check()
        reply.end()


def gga_seeds():
    return [_GGA[1:-3].encode()]


def gga(data):
    """Each part is a sentence's body, and gets a good checksum."""
    reader = GgaReader()
    for part in split(data):
        if place := reader.feed(b"$%b*%02X\r\n" % (part, _checksum(part))):
            assert abs(place.latitude) <= 90 and abs(place.longitude) <= 180
            assert abs(place.height) < 200_000


def url_seeds():
    return [
        b"ntrip://user:p%40ss@127.0.0.1:2101/north?version=2&gga=59.3,18.0,12",
        b"ntrip+tls://[::1]/north?ca=ca.pem",
        b"push://user:secret@north",
        b"tcpsvr://:9000",
        b"serial:///dev/ttyUSB0?baud=115200&rtscts=true",
        b"file://base.rtcm3?speed=2.5&loop=1",
        b"sim://?format=msm7&seed=2&satellites=9",
        b"exec:rtl_fm -f '99.3 M' -",
    ]


def url(data):
    """Only parsed, never opened."""
    text = data.decode(errors="surrogateescape")
    redact(text)
    for role in ("source", "output"):
        with suppress(UsageError):
            assert str(parse_url(text, role))


def config_seeds():
    paths = sorted([*ROOT.glob("config/*.toml"), *ROOT.glob("deploy/**/*.toml")])
    files = (path.read_bytes().splitlines(keepends=True) for path in paths)
    return [b"".join(line for line in lines if not line.startswith(b"#")) for lines in files]


def config(data):
    with TemporaryDirectory() as folder:
        (path := Path(folder, "caster.toml")).write_bytes(data)
        for model in (HeadEndConfig, MuxConfig, RoverConfig):
            try:
                load(path, model)
            except ConfigError as error:
                assert path.name in str(error)


def wav_seeds():
    return [wav_header(228_000, size) + bytes(40) for size in (20, None)]


def wav(data):
    with suppress(DataError):
        assert sum(map(len, SampleReader(split(data)))) <= len(data)


def _shortened(text, size):
    """Without the header records that nothing reads, and with only so much of the body."""
    head, mark, body = text.partition(b"END OF HEADER")
    lines = [line for line in head.splitlines(keepends=True) if not _UNREAD.search(line, 60)]
    return b"".join(lines) + mark + body[: body.rfind(b"\n", 0, size) + 1]


def _unpacked(*patterns):
    return [b"".join(unpack([data])) for data in recorded(*patterns, size=200_000)]


def _eventful(version):
    """Two satellites, and between their epochs the header records that change how they are read."""
    old, values = version == 2, f"{22e6:14.3f}  {115.6e6:14.3f}17"
    if old:
        types = [labelled("     2    C1    L1", "# / TYPES OF OBSERV")]
        types += [labelled("     1     2     1   G05", "WAVELENGTH FACT L1/2")]
        epoch = [" 24  3  1 12  0  {}.0000000  0  2G05R07", values, values]
    else:
        types = [labelled(f"{system}    2 C1C L1C", "SYS / # / OBS TYPES") for system in "GR"]
        types += [labelled("G   10   1 L1C", "SYS / SCALE FACTOR")]
        epoch = ["> 2024 03 01 12 00  {}.0000000  0  2", f"G05{values}", f"R07{values}"]
    site = [labelled(f"{3e6:14.4f}{1e6:14.4f}{5.5e6:14.4f}", "APPROX POSITION XYZ")]
    site += [labelled("  1 R07  5", "GLONASS SLOT / FRQ #")]
    site += [labelled(" C1C   -1.250", "GLONASS COD/PHS/BIS")]
    lines = [labelled(f"{version:9.2f}{'':11}O{'':19}M", "RINEX VERSION / TYPE"), *types, *site]
    lines += [labelled("", "END OF HEADER")]
    for second, records in enumerate((types, site, [], [])):
        lines += [line.format(second) for line in epoch]
        if records:
            lines += [(" " * 28 if old else ">".ljust(31)) + f"4{len(records):3}", *records]
    return "\n".join([*lines, ""]).encode()


def rinex_seeds():
    recording = Recording(lambda: epochs_of(content_seeds()[3]), NOW, NOW)
    writer = rinex.PlainWriter(recording.header)
    made = [writer.start() + b"".join(map(writer.write, recording))]
    made += [awkward_file(1, version, epochs=3) for version in (2, 3)]
    return [_eventful(2), _eventful(3)] + [
        _shortened(text, 1500) for text in made + _unpacked("rinex/*o", "*/*/base.obs")
    ]


def crinex_seeds():
    texts = _unpacked("crinex/*[dDxZ]")
    texts += [compress(awkward_file(1, version, epochs=3)) for version in (2, 3)]
    texts += [compress(_eventful(version)) for version in (2, 3)]
    return [_shortened(text, 2500) for text in texts]


def observation_file(data):
    """Whatever is salvaged can be written in either form and read again, and makes whole frames."""
    try:
        reader = rinex.Reader([data], on_damage=str)
    except DataError:
        return
    records = list(reader)
    for writer in (rinex.PlainWriter(reader.header), rinex.CompactWriter(reader.header, NOW)):
        try:
            text = writer.start() + b"".join(map(writer.write, records))
        except DataError:
            continue
        assert _values(rinex.Reader([text])) == _values(records)
    with suppress(DataError):
        stream = b"".join(rtcm_chunks([data], on_damage=str))
        assert sum(frame.size for frame in rtcm3.Framer().feed(stream)) == len(stream)


def _values(records):
    """Compact RINEX cannot tell an empty epoch that repeats the last from stray blank lines."""
    epochs = (record for record in records if isinstance(record, rinex.Epoch))
    return [e for e in epochs if any(any(row.values) for row in e.satellites.values())]


def navigation_seeds():
    head = [labelled(f"{3.04:9}{'':11}N", "RINEX VERSION / TYPE"), labelled("", "END OF HEADER")]
    rows = [[0.0] * 4, [0.0, 0.01, 0.0, 5153.6], [0.0] * 4, [0.96, 0, 0, 0], [0, 0, 2303, 0]]
    rows += [[2, 0, 0, 0], [0, 4]]
    body = ["G05 2024 03 01 12 00 00" + f"{0.0:19.12E}" * 3]
    body += ["    " + "".join(f"{value:19.12E}" for value in row) for row in rows]
    seeds = ["\n".join([*head, *body, ""]).encode()]
    for text in recorded("pairs/*/nav.rnx", size=200_000):
        header, _, rest = _shortened(text, len(text)).partition(b"END OF HEADER")
        for letter in b" GRECJ":
            if (at := rest.find(b"\n%c" % letter)) >= 0:
                seeds.append(
                    header + b"END OF HEADER" + b"\n".join(rest[at:].split(b"\n")[:9]) + b"\n"
                )
    return seeds


def navigation(data):
    with suppress(DataError):
        for orbit in read_navigation([data]):
            follow(orbit)


def packed_seeds():
    text = url_seeds()[0] * 30
    return [gzip.compress(text, mtime=0) * 2, bz2.compress(text) * 2, ncompress.compress(text)]


def packed(data):
    given = 0
    with suppress(DataError):
        for piece in unpack(split(data)):
            given += len(piece)
    assert given <= max(FREE_EXPANSION_BYTES, MAX_EXPANSION * len(data))
