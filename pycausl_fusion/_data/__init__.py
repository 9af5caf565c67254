"""Data-frame columns as numbers, levels, event times and weights."""
