"""The coordinator of the `trading` scheme, and its central method."""
