"""Writes scenarios and tables so that they read back unchanged."""
