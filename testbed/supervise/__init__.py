"""Starts, watches, kills and restarts the controllers' processes, on this machine or on others."""
