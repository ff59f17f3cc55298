"""Wrappers of solvers, and numerical methods that belong to no scheme."""
