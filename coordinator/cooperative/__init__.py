"""The coordinator of the `cooperative` scheme, and its central method."""
