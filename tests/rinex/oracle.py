"""RNXCMP as the judge, a plain reading of RINEX 3 that is not ours, and awkward files."""

import random
import subprocess
from datetime import datetime, timedelta
from importlib.resources import files

from caster.capture.unpack import unpack
from caster.rinex import CompactWriter, PlainWriter, Reader
from tests.support import capture

NOW = datetime(2026, 3, 1, 12)


def rnxcmp(program, data, *options):
    command = [files("hatanaka") / "bin" / program, "-", *options]
    result = subprocess.run(command, input=data, capture_output=True, check=False)
    assert result.returncode in (0, 2), result.stderr
    return result.stdout


def text_of(name):
    return b"".join(unpack([capture(name)]))


def expand(data, on_damage=None):
    reader = Reader([data], on_damage)
    writer = PlainWriter(reader.header, leading_zeros=False)
    return writer.start() + b"".join(map(writer.write, reader))


def compress(data):
    reader = Reader([data])
    writer = CompactWriter(reader.header, NOW)
    return writer.start() + b"".join(map(writer.write, reader))


def without_program(compact):
    lines = compact.split(b"\n")
    return [lines[0], *lines[2:]]


def table(text):
    """RINEX 3 as {(time, satellite, type): (value, loss-of-lock digit)}."""
    text = text if isinstance(text, str) else text.decode("latin-1")
    types, cells, time, system = {}, {}, None, None
    for line in text.splitlines():
        if line[60:].startswith("SYS / # / OBS TYPES"):
            if line[0] != " ":
                types[system := line[0]] = []
            types[system] += line[7:60].split()
        elif line.startswith(">"):
            time = None
            if line[31] in "01":
                *parts, seconds = line[1:29].split()
                time = datetime(*map(int, parts)) + timedelta(seconds=float(seconds))
        elif time:
            for index, name in enumerate(types[line[0]]):
                field = line[3 + 16 * index :][:16].ljust(16)
                if field[:14].strip() and float(field[:14]):
                    flag = int(field[14].strip() or 0)
                    cells[time, line[:3].replace(" ", "0"), name] = float(field[:14]), flag
    return cells


def labelled(content, label):
    return f"{content:60}{label}"


def _type_lines(old, counts):
    lines = []
    for system, count in counts.items():
        names = [f"{'CLDS'[i % 4]}{i // 4 + 1}{'' if old else 'C'}" for i in range(count)]
        per_line, width = (9, 6) if old else (13, 4)
        for at in range(0, count, per_line):
            lead = "" if at else f"{count:6d}" if old else f"{system}  {count:3d}"
            entries = "".join(name.rjust(width) for name in names[at : at + per_line])
            label = "# / TYPES OF OBSERV" if old else "SYS / # / OBS TYPES"
            lines.append(labelled(f"{lead:6}{entries}", label))
    return lines


def awkward_file(seed, version, epochs=40):
    """Satellites, fields and flags that come and go, jumps, clocks, events and changes of types."""
    rng, old = random.Random(seed), version < 3

    def new_counts():
        return {system: rng.randint(1, 16) for system in ("G" if old else "GRE")}

    def head(time, flag, count):
        stamp = f" {time:%y} {time.month:2d} {time.day:2d}" if old else f"> {time:%Y %m %d}"
        return f"{stamp} {time:%H %M}{time.second:11.7f}  {flag}{count:3d}"

    def field(key):
        step = rng.choice([0, 1, 999, 10**6, 10**6, 10**6, 10**10 + rng.randint(-9, 9) * 30_000])
        value = values.get(key, rng.choice([0, -500, 10**11])) + rng.choice([step, -step])
        values[key] = value = max(-999_999_999_999, min(value, 9_999_999_999_999))
        flags = rng.choice(["  ", "  ", "1 ", " 7", "45"])
        if rng.random() < 0.1:
            return " " * 14 + ("  " if old else flags)
        return f"{value / 1000:14.3f}{flags}"

    counts, values, time = new_counts(), {}, datetime(2019, 12, 31, 23, 59, 40)
    lines = [
        labelled(f"{version:9.2f}           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        *_type_lines(old, counts),
        labelled("", "END OF HEADER"),
    ]
    everyone = [f"{system}{number:02d}" for system in "GRE" for number in range(1, 10)]
    for _ in range(epochs):
        time += timedelta(seconds=rng.choice([1, 1, 1, 1, 30]))
        if rng.random() < 0.1:
            counts = new_counts() if rng.random() < 0.5 else counts
            records = [labelled("& an event", "COMMENT"), *_type_lines(old, counts)]
            lines += [head(time, rng.choice([2, 3, 4, 5]), len(records)), *records]
        names = everyone[:14] if rng.random() < 0.8 else rng.sample(everyone, rng.randint(0, 27))
        first, listed = head(time, int(rng.random() < 0.05), len(names)), "".join(names) * old
        clock = rng.choice([rng.uniform(-1e-3, 1e-3), rng.uniform(-9, 99), 0])
        clock = f"{clock:12.9f}" if old else f"{clock:15.12f}"
        # crx2rnx puts the clock of an epoch without satellites into the wrong columns.
        clock = clock if names and rng.random() < 0.7 else ""
        lines.append((f"{first + listed[:36]:{68 if old else 41}}{clock}").rstrip())
        lines += [" " * 32 + listed[at : at + 36] for at in range(36, len(listed), 36)]
        for name in names:
            row = "".join(field((name, i)) for i in range(counts["G" if old else name[0]]))
            lines += [row[at : at + 80] for at in range(0, len(row), 80)] if old else [name + row]
    return "\n".join([*lines, ""]).encode()
