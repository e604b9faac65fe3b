import pytest

from caster import rtcm3
from caster.errors import DataError
from caster.rinex import Reader
from caster.rtcm3.station import parse_position
from caster.stream import MessageFramer
from caster.transform.rinex.to_rtcm import RtcmWriter
from tests.rinex.oracle import compress, expand, labelled

HEIGHT = labelled(f"{1.5432:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N")
PLACE = labelled("  3104219.0000   998384.0000  5463290.0000", "APPROX POSITION XYZ")
SLOTS = labelled("  2 R01  1 R02 -4", "GLONASS SLOT / FRQ #")
BIASES = labelled(" C1C  -71.940 C1P  -71.940 C2C          C2P    1.500", "GLONASS COD/PHS/BIS")
FIRST = labelled("  2024     3     1    12     0    0.0000000     GLO", "TIME OF FIRST OBS")
SCALE = labelled("R   10   1 S1C", "SYS / SCALE FACTOR")
TYPES = labelled("R    3 C1C L1C S1C", "SYS / # / OBS TYPES")
EPOCH = "> 2024 03 01 12 00  0.0000000  0  2"
LAST = "R02  22837037.034        2668.09617       440.000"
LINES = [
    labelled(f"{4.02:9}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
    *(PLACE, HEIGHT, SLOTS, BIASES, FIRST, SCALE, TYPES),
    labelled("", "END OF HEADER"),
    EPOCH,
    "R01  22224691.356        2672.787         440.000",
    LAST,
]
CLEAN = "\n".join([*LINES, ""])


def rtcm(text, on_unused=None):
    reader = Reader([text.encode()])
    return b"".join(map(RtcmWriter(reader.header, on_unused=on_unused).write, reader))


def messages(text, on_unused=None):
    found = MessageFramer().feed(rtcm(text, on_unused))
    return {frame.number: frame for frame in found if isinstance(frame, rtcm3.Frame)}


def test_the_clean_file_has_its_values():
    found = messages(CLEAN)
    assert parse_position(found[1006]).height == pytest.approx(1.5432)
    assert {1087, 1230} <= found.keys()


@pytest.mark.parametrize("line", LINES[1:9], ids=lambda line: line[60:])
@pytest.mark.parametrize(
    "change",
    [
        lambda line: line[:-1],
        lambda line: line[:-2].lower() if line != TYPES else line[:-2],
        lambda line: line[:58] + line[60:],
        lambda line: line[:60] + "   " + line[60:],
        lambda line: line[:60].rstrip() + "\t" + line[60:],
        lambda line: line.ljust(80) + "0042",
        lambda line: line[:60].replace(".", ",") + line[60:],
        lambda line: line if line == TYPES else " ".join(line.split()),
        lambda line: line if line == TYPES else "  " + line,
    ],
)
def test_a_header_value_is_used_however_it_is_typed(line, change):
    assert rtcm(CLEAN.replace(line, change(line))) == rtcm(CLEAN)


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        (HEIGHT, HEIGHT.replace("1.5432", "1.5 m ")),
        (HEIGHT, HEIGHT.replace("1.5432", "   NaN")),
        (HEIGHT, labelled("          1.5432", HEIGHT[60:])),
        (HEIGHT, HEIGHT[:74]),
        (HEIGHT, HEIGHT[:63]),
        (HEIGHT, HEIGHT[:42]),
        (HEIGHT, HEIGHT.replace("DELTA", "DLETA")),
        (PLACE, PLACE.replace("  3104219", "3,104,219")),
        (FIRST, FIRST.replace("GLO", "CET")),
        (SCALE, SCALE.replace("10", "1O")),
    ],
)
def test_a_value_without_which_the_stream_would_be_wrong_is_an_error(line, wrong):
    with pytest.raises(DataError, match=f"line {LINES.index(line) + 1}: "):
        rtcm(CLEAN.replace(line, wrong), [].append)


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        (SLOTS, SLOTS.replace("-4", "44")),
        (SLOTS, SLOTS.replace("R02", "X02")),
        (SLOTS, SLOTS[:67]),
        (BIASES, BIASES.replace("1.500", "1.5.0")),
        (PLACE, labelled("59.3 18.0 40.0", PLACE[60:])),
        (HEIGHT, HEIGHT.replace("H/E/N", "X/Y/Z")),
    ],
)
def test_any_other_that_is_left_out_is_named(line, wrong):
    told = []
    assert 1087 in messages(CLEAN.replace(line, wrong), told.append)
    assert [str(each).split(":")[0] for each in told] == [f"line {LINES.index(line) + 1}"]


def test_a_header_record_in_mid_file_is_named_too():
    with pytest.raises(DataError, match="line 14: ANTENNA: DELTA"):
        rtcm(f"{CLEAN}{'>':31}4  1\n{HEIGHT.replace('1.5', 'l.5')}\n")


def test_the_last_line_needs_no_line_end_unless_it_stops_inside_a_value():
    whole = []
    for width in range(1, len(LAST) + 1):
        text = CLEAN.replace(LAST + "\n", LAST[:width])
        try:
            assert list(Reader([text.encode()])) == list(Reader([f"{text}\n".encode()]))
            whole.append(width)
        except DataError as error:
            assert "line 12: the file is cut off" in str(error)
    assert whole == [17, 18, 19, 33, 34, 35, 49]


@pytest.mark.parametrize(
    "end", [f"{'>':31}4  1\n{labelled('the end', 'COMMENT')}", EPOCH[:-1] + "0", "  "]
)
def test_nor_does_any_other_whole_record(end):
    assert list(Reader([(CLEAN + end).encode()])) == list(Reader([f"{CLEAN}{end}\n".encode()]))


def test_a_compact_number_without_a_line_end_may_be_cut():
    compact = compress((CLEAN + CLEAN[CLEAN.index(EPOCH) :].replace(" 0.0", " 1.0")).encode())
    with pytest.raises(DataError, match="cut off"):
        expand(compact[:-1])


@pytest.mark.parametrize(
    "clock", ["           -.05", "-0.05", "  -5.0E-02", "-.0500000000000000", "-5D-2"]
)
@pytest.mark.parametrize("column", [38, 41])
def test_a_clock_offset_is_any_number_that_fits(clock, column):
    (epoch,) = Reader([CLEAN.replace(EPOCH, EPOCH.ljust(column) + clock).encode()])
    assert (epoch.head.rstrip(), epoch.clock) == (EPOCH, -50_000_000_000)


@pytest.mark.parametrize("clock", ["0.0000000000001", "100.0", "1E999", "0.1 2"])
def test_any_other_is_named(clock):
    with pytest.raises(DataError, match=r"line 10: .* no clock offset"):
        rtcm(CLEAN.replace(EPOCH, EPOCH.ljust(41) + clock))


@pytest.mark.parametrize("clock", ["-1.000000002000", ""])
def test_picoseconds_are_kept_or_named(clock):
    text = CLEAN.replace(EPOCH, f"{EPOCH:41}{clock:15} 00120")
    assert expand(text.encode()).decode() == text
    assert rtcm(text) == rtcm(CLEAN)
    with pytest.raises(DataError, match="picoseconds"):
        compress(text.encode())
