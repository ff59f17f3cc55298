"""The islanding scheme."""
