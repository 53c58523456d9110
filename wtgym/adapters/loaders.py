"""Where a named agent is found, here or on a worker: among the entry points, or in a module."""

import functools
import importlib
import sys
import types
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points

from wtgym._errors import InputError


@functools.cache
def registered_agents() -> dict[str, EntryPoint]:
    """The entry points of the group `wtgym.agents`, ours first."""
    points = sorted(entry_points(group="wtgym.agents"), key=lambda point: (not is_ours(point), point.name))
    found: dict[str, EntryPoint] = {}
    for point in points:
        found.setdefault(point.name, point)
    return found


def is_ours(point: EntryPoint) -> bool:
    """Whether the entry point ships with wtgym."""
    return point.dist is not None and point.dist.name == "wtgym"


@dataclass(frozen=True)
class Registered:
    """An agent that each worker looks up among its own entry points; or another training `seed` of it."""

    name: str
    seed: int = 0

    def __call__(self) -> object:
        if self.name not in registered_agents():
            raise InputError(f"the agent {self.name!r} is not installed on this worker.")
        point = registered_agents()[self.name]
        if self.seed:
            point = EntryPoint(point.name, f"{point.value}_seed{self.seed}", point.group)
        return point.load()


@dataclass(frozen=True)
class InModule:
    """An agent in a module that is installed, or lies in the folder where the command was run."""

    name: str
    attribute: str
    folder: str

    def module(self) -> types.ModuleType:
        if self.folder not in sys.path:  # As `python -m` does, though a console script does not.
            sys.path.append(self.folder)
        return importlib.import_module(self.name)

    def __call__(self) -> object:
        return getattr(self.module(), self.attribute)
