"""The group and device controllers of the `cooperative` scheme."""
