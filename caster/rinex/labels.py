"""The label of a header line, also where an editor has moved it or cut it off."""

LABEL_COLUMN = 60

TYPES_LABEL_2, TYPES_LABEL_3 = "# / TYPES OF OBSERV", "SYS / # / OBS TYPES"
POSITION, DELTA, DELTA_XYZ = "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N", "ANTENNA: DELTA X/Y/Z"
RECEIVER, ANTENNA = "REC # / TYPE / VERS", "ANT # / TYPE"
CHANNELS, BIASES = "GLONASS SLOT / FRQ #", "GLONASS COD/PHS/BIS"
SCALE, WAVELENGTHS = "SYS / SCALE FACTOR", "WAVELENGTH FACT L1/2"
FIRST = "TIME OF FIRST OBS"

# Those of observation files, from RINEX 2.11 to 4.02.
KNOWN = (
    *(TYPES_LABEL_2, TYPES_LABEL_3, POSITION, DELTA, DELTA_XYZ, RECEIVER, ANTENNA),
    *(CHANNELS, BIASES, SCALE, WAVELENGTHS, FIRST),
    *("RINEX VERSION / TYPE", "PGM / RUN BY / DATE", "COMMENT", "END OF HEADER"),
    *("MARKER NAME", "MARKER NUMBER", "MARKER TYPE", "OBSERVER / AGENCY"),
    *("ANTENNA: PHASECENTER", "ANTENNA: B.SIGHT XYZ", "CENTER OF MASS: XYZ"),
    *("ANTENNA: ZERODIR AZI", "ANTENNA: ZERODIR XYZ", "SIGNAL STRENGTH UNIT"),
    *("INTERVAL", "TIME OF LAST OBS", "RCV CLOCK OFFS APPL", "LEAP SECONDS"),
    *("SYS / DCBS APPLIED", "SYS / PCVS APPLIED", "SYS / PHASE SHIFT", "SYS / PHASE SHIFTS"),
    *("# OF SATELLITES", "PRN / # OF OBS", "DOI", "LICENSE OF USE", "STATION INFORMATION"),
)


def split_line(line: str) -> tuple[str, str]:
    """What a line says, in 60 columns or more, and its label: one of `KNOWN`, or as it stands."""
    content, label = line[:LABEL_COLUMN], line[LABEL_COLUMN:].strip().upper()
    if label not in KNOWN:
        content, label = _found(line) or (content, label)
    return content.ljust(LABEL_COLUMN), label


def label_of(line: str) -> str:
    return split_line(line)[1]


def has_whole_label(line: str) -> bool:
    return line[LABEL_COLUMN:].strip().upper() in KNOWN


def _found(line: str) -> tuple[str, str] | None:
    for label in KNOWN:
        if line[-len(label) :].upper() == label:
            return line[: -len(label)], label
    written = _letters(line[LABEL_COLUMN:])
    fitting = [
        label
        for label, letters in _LETTERS.items()
        if letters.startswith(written) or written.startswith(letters)
    ]
    return (line[:LABEL_COLUMN], fitting[0]) if len(fitting) == 1 else None


def _letters(label: str) -> str:
    return "".join(label.upper().split())


_LETTERS = {label: _letters(label) for label in KNOWN}
