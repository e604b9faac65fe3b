"""Format-neutral GNSS facts: systems, time, signals, observations and orbits."""
