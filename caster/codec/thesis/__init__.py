"""The methods of P. Ekberg's "RTK Compression for DARC" (1999); see format-thesis.md.

Numbers of sections, tables and equations in this package are those of the thesis.
"""

from caster.codec.thesis.decoder import ThesisDecoder
from caster.codec.thesis.encoder import ThesisEncoder

__all__ = ["ThesisDecoder", "ThesisEncoder"]
