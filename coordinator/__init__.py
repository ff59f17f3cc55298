"""The central entity of each scheme."""
