"""The frozen part: the bit stream and the decoder, as format-iar3.md specifies them."""
