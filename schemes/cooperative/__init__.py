"""The cooperative scheme."""
