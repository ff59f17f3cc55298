"""Runs in containers: compose files, the image, and each party's keys and slice."""
