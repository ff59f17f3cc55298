"""The microgrid controller of the `interconnected` scheme."""
