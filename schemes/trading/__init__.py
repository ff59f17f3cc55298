"""The `trading` scheme."""
