"""The names by which a scenario can ask for a method that its scheme does not have."""

from functools import cache
from importlib.metadata import entry_points


@cache
def installed_methods(scheme: str) -> dict[str, str]:
    """Returns the import path of each method that a package has registered for the scheme, by its name."""
    return {point.name: point.value for point in entry_points(group=f"gridlet.methods.{scheme}")}


def is_path(method: str) -> bool:
    """Whether a method is given as `file.py:Name` or `package.module:Name`, rather than by a registered name."""
    return ":" in method
