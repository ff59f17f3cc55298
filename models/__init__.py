"""Devices, power flow and solver wrappers."""
