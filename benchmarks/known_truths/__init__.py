"""The cells, data and measures of benchmarks/calibration.py and tests/calibration."""
