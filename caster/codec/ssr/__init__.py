"""iar2 for SSR messages: one record a message, with an anchor for each satellite in it.

docs/reference/format-iar2-ssr.md has the format.
"""
