"""Sharing one broadcast channel between stations, over DARC or a serial radio."""
