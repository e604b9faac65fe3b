"""Writes the C decoder's tables from the Python's: `python -m tests.firmware.tables`."""

import textwrap

from caster.codec.iar3.format import anchor, messages, syntax, tables
from caster.darc import block, code, sync
from caster.rtcm3 import numbers
from caster.rtcm3.frame import crc24q
from caster.service.serving.nearest import CONFIRM, MARGIN_METRES, MARGIN_SHARE
from tests.support import ROOT

FOLDER = ROOT / "firmware" / "src"
_NOTICE = "/* Written by `python -m tests.firmware.tables`, from the Python package. */\n"

_CONSTANTS = {
    "CLASSES": tables.CLASSES,
    "SCALES": tables.SCALES,
    "RATE_SCALE": syntax.RATE_SCALE,
    "RATE_PLAIN_BITS": syntax.RATE_PLAIN_BITS,
    "CURVE_SCALE": syntax.CURVE_SCALE,
    "DRIFT_SCALE": syntax.DRIFT_SCALE,
    "SUMS_PER_BIT": len(code.DIFFERENCE_SET),
    "MAX_CORRECTED_BITS": code.MAX_CORRECTED_BITS,
    "MAX_DETOUR_BITS": code._MAX_DETOUR_BITS,
    "MAX_ROUNDS": code._MAX_ROUNDS,
    "LOOK_BACK_BLOCKS": sync.LOOK_BACK_BLOCKS,
    "MARGIN_METRES": round(MARGIN_METRES),
    "MARGIN_PARTS": round(1 / MARGIN_SHARE),
    "CONFIRM_MS": round(1000 * CONFIRM),
}
_SPAN = """struct darc_span {
    int32_t lifetime_ms;
    int16_t rate_places, curve_places, drift_places;
    int16_t range_scale, offset_scale, drift_scale, code_scale;
    int16_t rate_link, curve_link;
    int16_t first_level, second_level, first_lift, second_lift;
};
"""


def _is_probabilities(value):
    return isinstance(value, tuple) and (value[-1] == tables.TOTAL or _is_probabilities(value[0]))


def _common():
    """Each table's name, C type and values."""
    for name, value in vars(tables).items():
        if name.isupper() and _is_probabilities(value):
            yield "bell" if name == "BELLS" else name.lower(), "uint16_t", value
    by_span = anchor.SPANS, syntax.CHANGE_SCALES, syntax.CHANGE_LINKS
    spans = zip(*by_span, syntax.START_LEVELS, syntax.LIFTS, strict=True)
    yield "spans", "struct darc_span", tuple(sum(parts, ()) for parts in spans)
    yield "anchor_scales", "uint8_t", (syntax.NEAR_SCALES, syntax.FAR_SCALES)
    yield "leads_ms", "int32_t", messages.LEADS_MS
    yield "msm_numbers", "uint16_t", tuple(numbers.MSM_BASE[each] for each in tables.SYSTEMS)
    yield "crc", "uint32_t", tuple(crc24q(bytes([byte])) for byte in range(256))


def _for_blocks():
    yield "bics", "uint16_t", tuple(map(int, block.Bic))
    yield "scrambler", "uint8_t", tuple(block.SCRAMBLER.to_bytes(code.WORD_BITS // 8))
    yield "difference_set", "uint8_t", code.DIFFERENCE_SET


def _declaration(name, kind, values):
    nested = isinstance(values[0], tuple) and not kind.startswith("struct")
    return f"const {kind} darc_table_{name}[{len(values)}]" + (
        f"[{len(values[0])}]" if nested else ""
    )


def _definition(name, kind, values):
    def row(text, more):
        return textwrap.fill(text, 100, initial_indent=" " * 4, subsequent_indent=" " * more)

    if isinstance(values[0], tuple):
        body = "\n".join(row("{" + ", ".join(map(str, each)) + "},", 5) for each in values)
    else:
        body = row(", ".join(map(str, values)), 4)
    return f"{_declaration(name, kind, values)} = {{\n{body}\n}};\n"


def files():
    constants = ",\n".join(f"    DARC_{name} = {value}" for name, value in _CONSTANTS.items())
    declarations = (f"extern {_declaration(*each)};\n" for each in (*_common(), *_for_blocks()))
    header = [
        f"{_NOTICE}#ifndef DARC_TABLES_H\n#define DARC_TABLES_H\n\n#include <stdint.h>\n",
        f"enum {{\n{constants}\n}};\n",
        _SPAN,
        "".join(declarations),
        "#endif\n",
    ]
    source = [
        f'{_NOTICE}#include "darc_tables.h"\n',
        *(_definition(*each) for each in _common()),
        "#ifndef DARC_WITHOUT_BLOCKS\n",
        *(_definition(*each) for each in _for_blocks()),
        "#endif\n",
    ]
    return {
        FOLDER / "darc_tables.h": "\n".join(header),
        FOLDER / "darc_tables.c": "\n".join(source),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
