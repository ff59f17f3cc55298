"""The coordinator of the `interconnected` scheme, and its central method."""
