"""The coordinator of the `dispatch` scheme, and its central method."""

from ...base.moved import old_names

__getattr__ = old_names(__name__)
