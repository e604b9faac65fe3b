"""The compression methods and their packet formats."""
