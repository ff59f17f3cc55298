"""The coordinator of the `islanding` scheme, and its central method."""
