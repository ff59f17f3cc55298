"""The scenario schema, its readers and the bundled scenarios."""
