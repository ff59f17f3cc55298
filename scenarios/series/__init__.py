"""Reads time series from the files that people really have."""
