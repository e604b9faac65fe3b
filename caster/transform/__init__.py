"""Changes to what a stream says: filters, the lean profile, and other formats."""
