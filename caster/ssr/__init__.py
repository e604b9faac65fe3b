"""State-space corrections: IGS SSR and RTCM SSR messages, and the models that apply them."""

from caster.ssr.layouts import LAYOUTS, UNITS, Dialect, Kind, Layout
from caster.ssr.message import Block, Message, build, is_ssr, parse, split

__all__ = [
    "LAYOUTS",
    "UNITS",
    "Block",
    "Dialect",
    "Kind",
    "Layout",
    "Message",
    "build",
    "is_ssr",
    "parse",
    "split",
]
