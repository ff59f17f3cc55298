"""The trading scheme."""
