"""The microgrid controller of the `trading` scheme."""

from ...base.moved import old_names

__getattr__ = old_names(__name__)
