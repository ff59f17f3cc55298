"""The coordinator of the `dispatch` scheme, and its central method."""
