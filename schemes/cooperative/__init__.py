"""Cooperative control of a low-voltage feeder (Parol et al.)."""
