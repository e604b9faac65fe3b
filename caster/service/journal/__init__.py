"""A service's memory of what happened: events, figures for each minute, and alerts."""
