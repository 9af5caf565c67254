"""Data frames that results return, each with its plot."""
