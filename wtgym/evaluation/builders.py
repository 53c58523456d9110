"""Building a fresh agent, here or on a worker, from an entry point, a module, a file or an object."""

import contextlib
import copy
import functools
import hashlib
import importlib
import inspect
import sys
import threading
import types
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from wtgym._errors import InputError
from wtgym.evaluation.agent import FunctionAgent, PredictAgent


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


def adapt(agent: Any) -> Any:
    """The object as something with `act`."""
    if hasattr(agent, "act"):
        return agent
    if hasattr(policy := getattr(agent, "policy", agent), "as_agent"):
        return policy.as_agent()
    if hasattr(agent, "predict"):
        return PredictAgent(agent)
    if callable(agent):
        return FunctionAgent(agent)
    raise InputError(f"{agent!r:.80} is not an agent: it has no act(), no predict(), and cannot be called.")


def fresh(source: Any) -> Any:
    """An agent that no other chunk of runs has touched, so that results do not depend on the chunking."""
    if inspect.isclass(source):
        return adapt(source())
    agent = adapt(source)
    try:
        return copy.deepcopy(agent)
    except (TypeError, RuntimeError, copy.Error):  # It holds a lock, a file or the like: reset() must do.
        return copy.copy(agent)


@dataclass(frozen=True)
class Registered:
    """An agent that each worker looks up among its own entry points."""

    name: str

    def __call__(self) -> Any:
        if self.name not in registered_agents():
            raise InputError(f"the agent {self.name!r} is not installed on this worker.")
        return fresh(registered_agents()[self.name].load())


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


_IMPORTING = threading.RLock()
_AGENT_FOLDERS: list[Path] = []


@contextlib.contextmanager
def _own_siblings(folder: Path) -> Iterator[None]:
    """Let a file import its neighbours, and not another agent file's neighbours of the same names."""
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
            file = Path(getattr(module, "__file__", None) or "")
            others = [other for other in _AGENT_FOLDERS if other != folder]
            if any(file == other / f"{top}.py" or file.is_relative_to(other / top) for other in others):
                del sys.modules[name]
    if folder not in _AGENT_FOLDERS:
        _AGENT_FOLDERS.append(folder)
        sys.path.append(str(folder))  # For what the agent imports later, inside its methods.
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


@dataclass(frozen=True)
class InFile:
    """Carries the file's text, so that workers need no shared file system and see no later edit."""

    path: str
    source: bytes
    attribute: str

    def module(self) -> types.ModuleType:
        name = f"wtgym_agent_{hashlib.sha256(self.path.encode() + self.source).hexdigest()[:16]}"
        with _IMPORTING:
            if name not in sys.modules:
                module = sys.modules[name] = types.ModuleType(name)
                module.__file__ = self.path
                try:
                    with _own_siblings(Path(self.path).parent):
                        exec(compile(self.source, self.path, "exec"), vars(module))
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def __call__(self) -> Any:
        return fresh(getattr(self.module(), self.attribute))
