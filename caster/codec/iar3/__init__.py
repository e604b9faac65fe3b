"""iar3: two bands of a fixed base, in packets that a microcontroller can decode."""
