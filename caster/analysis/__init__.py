"""Measurements of streams, and of what the methods make of them."""
