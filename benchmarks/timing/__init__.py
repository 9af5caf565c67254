"""Timing this working tree against the last release, for benchmarks/speed.py and table1.py."""
