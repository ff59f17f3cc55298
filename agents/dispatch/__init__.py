"""The microgrid controllers of the `dispatch` scheme."""

from ...base.moved import old_names

__getattr__ = old_names(__name__)
