"""The `dispatch` scheme."""
