"""The microgrid controller of the `trading` scheme."""
