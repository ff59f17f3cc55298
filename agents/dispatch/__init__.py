"""The microgrid controllers of the `dispatch` scheme."""
