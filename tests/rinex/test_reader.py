import itertools
import random
import re
import tracemalloc

import pytest

from caster.errors import DataError
from caster.rinex import Epoch, Reader
from caster.rinex.lines import MAX_BLANK_LINES, MAX_LINE
from caster.rinex.reader import MAX_HEADER_LINES, MAX_REPEATS
from caster.transform.rinex.to_rtcm import RtcmWriter
from tests.rinex.oracle import awkward_file, compress, expand, labelled, rnxcmp, text_of

KINDS = pytest.mark.parametrize("kind", ["plain 2", "plain 3", "compact 2", "compact 3"])


def sample(kind, epochs=30):
    plain = awkward_file(4, 2.11 if "2" in kind else 3.04, epochs)
    return plain if "plain" in kind else rnxcmp("rnx2crx", plain, "-e", "5")


def epochs_of(data, on_damage=None):
    return [record for record in Reader([data], on_damage) if isinstance(record, Epoch)]


@KINDS
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.replace(b"\n", b"  \n"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.decode().encode("utf-16"),
        lambda text: b"\n\n" + text + b"\n\n\n\x1a",
        lambda text: text.replace(b"END OF HEADER\n", b"END OF HEADER\n\n"),
    ],
)
def test_files_as_people_save_them(kind, save):
    data = save(sample(kind, 5))
    pieces = [data[at : at + 7] for at in range(0, len(data), 7)]
    assert list(Reader(pieces)) == list(Reader([sample(kind, 5)]))


@KINDS
def test_a_cut_file_names_the_line_and_gives_only_whole_epochs(kind):
    data = sample(kind)
    whole = epochs_of(data)
    for cut in random.Random(1).sample(range(2000, len(data)), 25):
        damage = []
        kept = epochs_of(data[:cut], damage.append)
        # A line that ends between two values looks whole, so the last epoch may lack some.
        sure = len(kept) if damage else len(kept) - 1
        assert kept[:sure] == whole[:sure]
        if damage:
            line = data[:cut].count(b"\n") + 1
            assert [str(e).split(":")[0] for e in damage] in (
                [f"line {line}"],
                [f"line {line + 1}"],
            )
            with pytest.raises(DataError, match="cut off"):
                epochs_of(data[:cut])
    in_last_line = data.rindex(b"\n", 0, -1) + 2
    assert len(epochs_of(data[:in_last_line], [].append)) == len(whole) - 1


@pytest.mark.parametrize("name", ["delf0010.21d", "KMS300DNK_R_20221591000_01H_30S_MO.crx"])
@pytest.mark.parametrize("compact", [False, True])
def test_recovery_after_a_lost_or_garbled_line_gives_no_wrong_epoch(name, compact):
    data = expand(text_of(f"crinex/{name}"))
    data = rnxcmp("rnx2crx", data, "-e", "4") if compact else data
    lines = data.splitlines(keepends=True)[:900]
    whole = epochs_of(b"".join(lines), [].append)
    rng = random.Random(2)
    for index in rng.sample(range(200, 500), 10):
        damage = []
        damaged = [*lines[:index], rng.choice([b"", b"#\xff junk\n"]), *lines[index + 1 :]]
        kept = epochs_of(b"".join(damaged), damage.append)
        assert int(re.match(r"line (\d+)", str(damage[0]))[1]) in range(index, index + 60)
        assert all(epoch in whole for epoch in kept)
        assert len(kept) >= len(whole) - 6
        assert kept[-1] == whole[-1]


@KINDS
def test_any_damage_is_read_or_refused(kind):
    data, rng = sample(kind, 4), random.Random(3)
    refused = 0
    for _ in range(150):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(rng.choice([600, len(data)]) - 40)
            junk = bytes(rng.choices(b" \n&>-.0123456789GRx%_\0\xb2", k=rng.randint(0, 3)))
            damaged[at : at + rng.randint(0, 3)] = junk
        try:
            expand(bytes(damaged), [].append)
            compress(bytes(damaged))
            reader = Reader([bytes(damaged)])
            list(map(RtcmWriter(reader.header).write, reader))
        except DataError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("start", "endless", "limit"),
    [
        ("END OF HEADER", b"1" * 999, MAX_LINE),
        ("END OF HEADER", b"\n" * 999, MAX_BLANK_LINES),
        ("END OF HEADER", b"> 2020 01 01 00 00  0.0000000  0  0\n", MAX_REPEATS),
        ("RINEX VERSION / TYPE", labelled("", "COMMENT\n").encode(), MAX_HEADER_LINES),
    ],
)
def test_endless_input_meets_a_stated_limit(start, endless, limit):
    head = sample("plain 3").split(start.encode())[0] + start.encode() + b"\n"
    with pytest.raises(DataError, match=rf"line \d+: .* {limit} "):
        list(Reader(itertools.chain([head], itertools.repeat(endless))))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"     3.04", b"     5.00", "line 1: RINEX version '5.00'"),
        (b"OBSERVATION DATA", b"NAVIGATION DATA ", "line 1: .* navigation data"),
        (b"SYS / # / OBS TYPES\nR", b"SYS / # / OBS TYPES\n ", "does not fit the file's"),
        (b"> 2019 12", b"> 2019 13", "is no date"),
        (b"\nG02", b"\nG01", "G01 appears twice"),
        (b"\nG02", b"\nG\x1c2", "more satellites to come"),
        (b"\nG02", b"\nG02 1.234  12.000  \n", "is no observation"),
        (b"\nG02", b"\nC02", "no observation types for 'C02'"),
    ],
)
def test_errors_name_their_cause(old, new, cause):
    with pytest.raises(DataError, match=cause):
        epochs_of(sample("plain 3").replace(old, new, 1))


def test_memory_does_not_grow_with_length():
    header, body = sample("compact 3", 3).split(b"END OF HEADER\n")

    def peak(repeats):
        tracemalloc.start()
        for _ in Reader(itertools.chain([header + b"END OF HEADER\n"], [body] * repeats)):
            pass
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10) * 2 > peak(100)


def test_a_header_record_that_is_skipped_as_damaged_changes_no_types():
    lines = [labelled(f"{3.04:9}{'':11}O", "RINEX VERSION / TYPE")]
    lines += [labelled("G    2 C1C C2W", "SYS / # / OBS TYPES"), labelled("", "END OF HEADER")]
    lines += [">".ljust(31) + "4  2", labelled("G    1 C1C", "SYS / # / OBS TYPES")]
    lines += [labelled("R    x", "SYS / # / OBS TYPES")]
    lines += ["> 2020 01 01 00 00  0.0000000  0  1", "G01  20000000.000", ""]
    (epoch,) = epochs_of("\n".join(lines).encode(), [].append)
    assert epoch.satellites["G01"].values == [20_000_000_000, None]
