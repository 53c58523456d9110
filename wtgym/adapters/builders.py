"""Building a fresh agent, here or on a worker, from an entry point, a module or an object."""

import functools
import importlib
import inspect
import sys
import types
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from wtgym._errors import InputError
from wtgym._plugins import plugin
from wtgym.adapters.agent import FunctionAgent, PredictAgent
from wtgym.adapters.copies import own_copy
from wtgym.adapters.libraries import is_from_sb3
from wtgym.adapters.wrapped import Wrapped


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


def is_shipped_class(agent: object) -> bool:
    """Whether all its code is ours. Our tests show that such an agent keeps the runs of a batch apart."""
    kind = type(agent)
    return kind.__module__.partition(".")[0] == "wtagents" and not any(
        callable(getattr(kind, name, None))
        for name in vars(agent)  # A method that the user has replaced.
    )


def adapt(agent: Any) -> Any:
    """The object as something with `act`, or as a `Wrapped`."""
    if isinstance(agent, Wrapped) or hasattr(agent, "act"):
        return agent
    if is_from_sb3(agent) and hasattr(agent, "predict"):
        return plugin("adapt_model")(agent)
    own_code = hasattr(agent, "predict") or callable(agent)
    if hasattr(policy := agent if own_code else getattr(agent, "policy", agent), "as_agent"):
        return policy.as_agent()
    if hasattr(agent, "predict"):
        return PredictAgent(agent)
    if callable(agent):
        return FunctionAgent(agent)
    raise InputError(f"{agent!r:.80} is not an agent: it has no act(), no predict(), and cannot be called.")


def fresh(source: Any) -> Any:
    """An agent that no other chunk of runs has touched, so that results do not depend on the chunking."""
    return adapt(source()) if inspect.isclass(source) else own_copy(adapt(source))


@dataclass(frozen=True)
class Registered:
    """An agent that each worker looks up among its own entry points; or another training `seed` of it."""

    name: str
    seed: int = 0

    def __call__(self) -> Any:
        if self.name not in registered_agents():
            raise InputError(f"the agent {self.name!r} is not installed on this worker.")
        point = registered_agents()[self.name]
        if self.seed:
            point = EntryPoint(point.name, f"{point.value}_seed{self.seed}", point.group)
        return fresh(point.load())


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

    def __call__(self) -> Any:
        return fresh(getattr(self.module(), self.attribute))
