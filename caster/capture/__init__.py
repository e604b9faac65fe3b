"""Recordings as users have them: packed or not, RTCM or RINEX."""
