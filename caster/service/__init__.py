"""The head end, the multiplexer and the rover: wiring and supervision."""
