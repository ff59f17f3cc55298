"""The transmission network of the `interconnected` scheme, and its per-unit bases."""
