"""From whatever names an agent to something that builds it, here or on a worker."""

import copy
import functools
import hashlib
import importlib
import inspect
import os
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from wtgym._errors import InputError, import_extra, unknown_name
from wtgym.evaluation.agent import FunctionAgent, PredictAgent

REFERENCE = "wt-bid"
"""The agent from which paired differences are taken."""


@dataclass(frozen=True)
class Entrant:
    """An agent in a comparison.

    Attributes:
        build: makes a fresh agent, with `act`. It can be sent to a worker with cloudpickle.
        identity: what tells this agent from another when a stored experiment is resumed.
        optional: whether a scenario that the agent does not support just leaves it out.
        listed: whether it appears in the results.
    """

    name: str
    build: Callable[[], Any]
    identity: object
    optional: bool = False
    listed: bool = True


@functools.cache
def registered_agents() -> dict[str, EntryPoint]:
    """The entry points of the group `wtgym.agents`, ours first."""
    points = sorted(entry_points(group="wtgym.agents"), key=lambda point: (not _ours(point), point.name))
    found: dict[str, EntryPoint] = {}
    for point in points:
        found.setdefault(point.name, point)
    return found


def _ours(point: EntryPoint) -> bool:
    return point.dist is not None and point.dist.name == "wtgym"


def shipped_agents() -> list[Entrant]:
    """The agents of a default comparison."""
    points = registered_agents().items()
    return [Entrant(name, _Registered(name), name, optional=True) for name, point in points if _ours(point)]


def with_reference(entrants: list[Entrant]) -> list[Entrant]:
    """The entrants, and behind them an unlisted WT-Bid if the paired differences need one."""
    if any(entrant.name == REFERENCE for entrant in entrants):
        return entrants
    return [*entrants, replace(_from_text(REFERENCE), listed=False)]


def find_agents(agents: Any) -> list[Entrant]:
    """Entrants with distinct names, from one agent, a list of them, or a mapping from names to them."""
    if agents is None:
        return shipped_agents()
    if isinstance(agents, Mapping):
        found = [_find(agent, str(name)) for name, agent in agents.items()]
    elif isinstance(agents, Iterable) and not isinstance(agents, str):
        found = [_find(agent, None) for agent in agents]
    else:
        found = [_find(agents, None)]
    if not found:
        raise InputError("there are no agents to compare.")
    entrants: dict[str, Entrant] = {}
    for entrant in found:
        name, count = entrant.name, 1
        while name in entrants:
            count += 1
            name = f"{entrant.name}-{count}"
        entrants[name] = replace(entrant, name=name)
    return list(entrants.values())


def _find(agent: Any, name: str | None) -> Entrant:
    if isinstance(agent, Entrant):
        return agent
    if isinstance(agent, str | os.PathLike):
        entrant = _from_text(os.fspath(agent))
        return replace(entrant, name=name or entrant.name)
    name = name or getattr(agent, "__name__", type(agent).__name__).strip("<>")
    source = agent if inspect.isclass(agent) else _adapt(agent)
    return Entrant(name, functools.partial(_fresh, source), source)


def _from_text(text: str) -> Entrant:
    if text in registered_agents():
        return Entrant(text, _Registered(text), text)
    path = Path(text)
    if path.suffix in (".npz", ".zip") or path.is_dir():
        return _from_policy_file(path)
    where, colon, attribute = text.rpartition(":")
    if path.suffix == ".py":
        raise InputError(f"{text} needs the name of its agent, as in {text}:MyAgent.")
    if not colon:
        advice = "Also accepted: module:Class, file.py:Class, a run folder, a .npz policy, an SB3 .zip."
        raise unknown_name("agent", text, registered_agents(), advice)
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise InputError(f"the agent file {where} does not exist.")
        loader: _InFile | _InModule = _InFile(str(Path(where).resolve()), Path(where).read_bytes(), attribute)
    else:
        loader = _InModule(where, attribute, str(Path.cwd()))
    try:
        module = loader.module()
    except Exception as error:
        raise InputError(f"{where} could not be imported: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        defined = [n for n, value in vars(module).items() if callable(value) and not n.startswith("_")]
        raise unknown_name(f"name in {where}:", attribute, defined)
    file = getattr(module, "__file__", None)
    return Entrant(attribute, loader, (attribute, Path(file).read_bytes() if file else where))


def _from_policy_file(path: Path) -> Entrant:
    # These are loaded by name because wtgym does not depend on the packages built on it.
    if not path.exists():
        raise InputError(f"the policy {path} does not exist.")
    if path.suffix == ".zip" and not path.is_dir():
        agent, identity = import_extra("wttrain.saved_model", "train").load(path), path.read_bytes()
    else:
        agent = identity = importlib.import_module("wtagents").load_policy(path)
    return Entrant(
        path.resolve().name if path.is_dir() else path.stem, functools.partial(_fresh, agent), identity
    )


def _adapt(agent: Any) -> Any:
    if hasattr(agent, "act"):
        return agent
    if hasattr(agent, "predict"):
        return PredictAgent(agent)
    if callable(agent):
        return FunctionAgent(agent)
    raise InputError(f"{agent!r:.80} is not an agent: it has no act(), no predict(), and cannot be called.")


def _fresh(source: Any) -> Any:
    """An agent that no other chunk of runs has touched, so that results do not depend on the chunking."""
    if inspect.isclass(source):
        return _adapt(source())
    agent = _adapt(source)
    try:
        return copy.deepcopy(agent)
    except (TypeError, RuntimeError, copy.Error):  # It holds a lock, a file or the like: reset() must do.
        return copy.copy(agent)


@dataclass(frozen=True)
class _Registered:
    name: str

    def __call__(self) -> Any:
        if self.name not in registered_agents():
            raise InputError(f"the agent {self.name!r} is not installed on this worker.")
        return _fresh(registered_agents()[self.name].load())


@dataclass(frozen=True)
class _InModule:
    name: str
    attribute: str
    folder: str

    def module(self) -> types.ModuleType:
        if self.folder not in sys.path:  # As `python -m` does, though a console script does not.
            sys.path.append(self.folder)
        return importlib.import_module(self.name)

    def __call__(self) -> Any:
        return _fresh(getattr(self.module(), self.attribute))


@dataclass(frozen=True)
class _InFile:
    """Carries the file's text, so that workers need no shared file system and see no later edit."""

    path: str
    source: bytes
    attribute: str

    def module(self) -> types.ModuleType:
        name = f"wtgym_agent_{hashlib.sha256(self.path.encode() + self.source).hexdigest()[:16]}"
        if name not in sys.modules:
            if (folder := str(Path(self.path).parent)) not in sys.path:
                sys.path.append(folder)
            module = sys.modules[name] = types.ModuleType(name)
            module.__file__ = self.path
            try:
                exec(compile(self.source, self.path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    def __call__(self) -> Any:
        return _fresh(getattr(self.module(), self.attribute))
