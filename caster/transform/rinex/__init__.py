"""Between RTCM and RINEX observations."""
