"""The interconnected scheme."""
