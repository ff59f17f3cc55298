"""The coordinator of the `interconnected` scheme, and its central method."""

from ...base.moved import old_names

__getattr__ = old_names(__name__)
