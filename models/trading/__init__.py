"""The settlement rules of the `trading` scheme."""
