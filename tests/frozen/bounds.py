"""The limits that the specification states. No stream from a base comes near most of them."""

from importlib import import_module

LIMITS = {
    "codec.ans": {"MAX_SCALE": 63, "MAX_NUMBER_BITS": 47, "MAX_ESCAPE_BITS": 56},
    "codec.envelope": {"OVERHEAD": 5, "SERIALS": 2**29, "EPOCH_MARKS": 8},
    "codec.records": {"MAX_RECORD": 2047},
    "codec.iar2.format.anchor": {"MAX_LEVEL": 31, "MAX_COMMON_SHIFT": 31, "MAX_WAIT": 63},
    "codec.iar2.format.held_anchors": {
        "MAX_EPOCH_QUANTITIES": 8192,
        "SAFE_QUANTITIES": 16_384,
        "MAX_HELD_QUANTITIES": 32_768,
        "MAX_UNSOLVED": 32,
        "_TRACK_WEIGHT": 8,
        "_REPAIR_MS": 15_000,
    },
    "codec.iar2.format.legacy": {"_MAX_SATELLITES": 31},
    "codec.iar2.format.payload": {"MAX_CHUNKS": 32, "MAX_REPAIRS": 16, "_MAX_BITS": 2040},
    "codec.iar2.format.quantities": {"MAX_ID": 16_383},
    "codec.iar2.format.slot_lists": {"MAX_QUANTITIES": 400},
    "codec.iar2.format.syntax": {
        "MAX_TRACKS": 32,
        "MAX_STEP": 4096,
        "MAX_AGE_MS": 120_000,
        "LINK_QUARTERS": range(1, 7),
    },
    "codec.iar2.format.tracks": {"MAX_VALUE": 2**42, "_LEVELS": set(range(32))},
    "codec.iar2.format.update": {"MAX_COMMON": 2**56},
    "codec.ssr.anchors": {"MAX_BLOCKS": 63, "_MAX_SIGNALS": 31, "_MAX_COEFFICIENTS": 289},
    "codec.ssr.tables": {"MAX_PREFIX": 48},
    "codec.ssr.decoder": {"MAX_LOST_PACKETS": 124, "_MAX_KEY": 63},
    "codec.fkp": {"MAX_ANCHORS": 8, "_SAFE_LOSS": 512},
    "air.directory": {"MAX_NAME_BYTES": 40},
    "air.radio": {"MAX_FRAME": 255},
    "darc.message": {"MAX_PAYLOAD": 255, "MAX_ADDRESS": 16_383, "_MAX_FRAGMENTS": 14},
    "darc.block": {"BIT_RATE": 16_000},
}


def check_limits():
    for module, limits in LIMITS.items():
        found = vars(import_module(f"caster.{module}"))
        assert {name: found[name] for name in limits} == limits
