"""Fault drills with real processes. `python -m benchmarks.drills` runs their long form."""
