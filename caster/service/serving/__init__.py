"""Hands stations' RTCM to receivers, at a rover and at a head end: `NEAREST` and `[[outputs]]`."""
