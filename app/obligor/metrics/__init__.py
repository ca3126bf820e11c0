"""Measures and sample splits, on plain arrays."""
