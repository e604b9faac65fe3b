"""Broadcast RTK corrections over FM DARC or serial radios."""
