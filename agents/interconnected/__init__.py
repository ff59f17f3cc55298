"""The microgrid controller of the `interconnected` scheme."""

from ...base.moved import old_names

__getattr__ = old_names(__name__)
