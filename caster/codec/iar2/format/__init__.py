"""What the bits of iar2 mean. It is frozen: rovers in the field decode by these rules."""
