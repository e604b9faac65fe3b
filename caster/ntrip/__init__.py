"""NTRIP 1.0 and 2.0 without I/O: what clients, uploading bases and casters send and read."""
