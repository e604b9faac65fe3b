"""Which column of a RINEX file holds what, under the signal codes of RINEX 3."""

from collections.abc import Sequence

from caster.gnss.system import System

# RINEX 2 names a band but no tracking mode. These are what receivers of its time tracked, and what
# RTKLIB reads them as: the code of each band, and that of the P pseudoranges.
_OLD_CODES = {
    System.GPS: {"1": "1C", "2": "2X", "5": "5X"},
    System.GLONASS: {"1": "1C", "2": "2C"},
    System.GALILEO: {band: f"{band}X" for band in "15678"},
    System.SBAS: {"1": "1C", "5": "5X"},
    System.QZSS: {"1": "1C", "2": "2X", "5": "5X", "6": "6X"},
    System.BEIDOU: {"1": "2I", "2": "2I", "6": "6I", "7": "7I"},
    System.NAVIC: {"5": "5A", "9": "9A"},
}
_OLD_P_CODES = {System.GPS: {"1": "1W", "2": "2W"}, System.GLONASS: {"1": "1P", "2": "2P"}}
_BEIDOU_RENAMED = 3.03  # B1I has been band 2 since this version


def signal_columns(
    system: System, names: Sequence[str], version: float
) -> dict[str, dict[str, int]]:
    """For each signal code, the columns of its C, L, D and S."""
    columns: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        kind, code = name[0], name[1:]
        if version < 3:
            kind, code = _old_type(system, name, names)
        elif system is System.BEIDOU and (
            code in ("1I", "1Q") or (code == "1X" and version < _BEIDOU_RENAMED)
        ):
            code = f"2{code[1]}"
        if kind in "CLDS":
            columns.setdefault(code, {}).setdefault(kind, index)
    return columns


def _old_type(system: System, name: str, names: Sequence[str]) -> tuple[str, str]:
    kind, band = name[0], name[1:]
    civil = _OLD_CODES[system].get(band, band)
    precise = _OLD_P_CODES.get(system, {}).get(band)
    if kind == "P":
        return "C", precise or name
    # A phase belongs to the C code on L1 and to the P code on L2, unless only the other is there.
    with_p = (
        "C1" not in names and "P1" in names if band == "1" else "P2" in names or "C2" not in names
    )
    return kind, precise if precise and with_p and kind != "C" else civil
