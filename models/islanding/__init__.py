"""The objective of the `islanding` scheme."""
