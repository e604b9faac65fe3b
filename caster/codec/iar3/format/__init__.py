"""The frozen part: the bit stream and the decoder, as docs/format-iar3.md specifies them."""
