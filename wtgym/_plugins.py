"""What the packages built on wtgym give it, through entry points, so that imports point one way."""

import functools
from importlib.metadata import entry_points
from typing import Any

from wtgym._errors import InputError, needs_extra


@functools.cache
def plugin(name: str) -> Any:
    """The function of this name in the group `wtgym.plugins`."""
    for point in entry_points(group="wtgym.plugins", name=name):
        with needs_extra("train"):
            return point.load()
    raise InputError(f"this install of wtgym lacks its {name!r} entry point. Install wtgym again.")
