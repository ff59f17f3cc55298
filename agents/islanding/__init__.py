"""The households of the `islanding` scheme."""
