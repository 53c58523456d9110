"""The way from whatever a user passes as an agent to something that plays.

`find_agents` makes an `Entrant` of each, `adapt` says what kind of thing it is, and `Entrant.build` gives a
fresh `Player` for each chunk of runs.
"""

import contextlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from wtgym._errors import InputError, InputWarning, unknown_name
from wtgym._plugins import plugin
from wtgym.adapters.agent import FunctionAgent, PredictAgent
from wtgym.adapters.agent_file import InFile, forget_agent_files
from wtgym.adapters.loaders import InModule, Registered, is_ours, registered_agents
from wtgym.adapters.objects.copies import own_copy
from wtgym.adapters.player import AgentPlayer, Player
from wtgym.adapters.wrapped import Wrapped
from wtgym.adapters.wrappers.libraries import is_from_sb3
from wtgym.model.scenario import OBJECTIVES, Scenario

REFERENCE = "wt-bid"
"""The agent from which paired differences are taken, under total utility."""


@dataclass(frozen=True)
class Entrant:
    """An agent in a comparison.

    Attributes:
        load: gives the agent, or its class. It can be sent to a worker with cloudpickle.
        origin: its registered name, or its name in a file and that file's text; None for an object.
        optional: whether a scenario that the agent does not support just leaves it out.
        listed: whether it appears in the results.
        needs_traffic: whether it plays only scenarios that have `traffic` or several resource units.
        orderings_only: whether it is left out if it decides each slot.
        objectives: the names of those under which it plays. Under any other it is left out, with no note.
    """

    name: str
    load: Callable[[], object]
    origin: object = None
    optional: bool = False
    listed: bool = True
    needs_traffic: bool = False
    orderings_only: bool = False
    objectives: tuple[str, ...] = tuple(OBJECTIVES)

    @property
    def shipped(self) -> bool:
        """Whether it is one of wtgym's own."""
        return isinstance(self.load, Registered) and is_ours(registered_agents()[self.load.name])

    def is_meant_for(self, networks: Sequence[Scenario]) -> bool:
        """If not, it is left out with no note."""
        by_slot = any(network.traffic is not None or network.resource_units > 1 for network in networks)
        return networks[0].objective_name in self.objectives and (by_slot or not self.needs_traffic)

    def isolated(self) -> contextlib.AbstractContextManager[None]:
        """What the agent is built and played within: its file's own imports."""
        return self.load.isolated() if isinstance(self.load, InFile) else contextlib.nullcontext()

    def build(self) -> Player:
        """One that no other chunk of runs has touched, so that results do not depend on the chunking."""
        with self.isolated():
            source = self.load()
            agent = adapt(source()) if inspect.isclass(source) else own_copy(adapt(source))
        return agent if isinstance(agent, Wrapped) else AgentPlayer(agent)


def adapt(agent: object) -> object:
    """The object as something with `act`, or as a `Wrapped`."""
    if isinstance(agent, Wrapped) or hasattr(agent, "act"):
        return agent
    if is_from_sb3(agent) and hasattr(agent, "predict"):
        return plugin("adapt_model")(agent)  # In wttrain/adapters/live.py, since only wttrain may import SB3.
    own_code = hasattr(agent, "predict") or callable(agent)
    if hasattr(policy := agent if own_code else getattr(agent, "policy", agent), "as_agent"):
        return policy.as_agent()
    if hasattr(agent, "predict"):
        return PredictAgent(agent)
    if callable(agent):
        return FunctionAgent(agent)
    raise InputError(f"{agent!r:.80} is not an agent: it has no act(), no predict(), and cannot be called.")


def shipped_agents() -> list[Entrant]:
    """The agents of a default comparison. Those that take a step for each slot join only with `traffic`."""
    ours = {name: point.load() for name, point in registered_agents().items() if is_ours(point)}
    return [
        Entrant(
            name,
            Registered(name),
            name,
            optional=True,
            needs_traffic=agent.decides == "slot",
            objectives=made_for(agent, shipped=True),
        )
        for name, agent in ours.items()
    ]


def made_for(agent: object, *, shipped: bool) -> tuple[str, ...]:
    """The objectives that it pursues. If it does not say, ours pursue total utility, and a user's any."""
    said = getattr(agent, "made_for", ())
    said = (said,) if isinstance(said, str) else said
    names = (
        tuple(name for name in said if name in tuple(OBJECTIVES)) if isinstance(said, tuple | list) else ()
    )
    return names or (("utility",) if shipped else tuple(OBJECTIVES))


def shipped_seed(name: str, seed: int) -> Entrant:
    """A shipped policy's recipe, as trained with another seed."""
    return Entrant(f"{name}#{seed}", Registered(name, seed), (name, seed), optional=True)


def with_reference(entrants: list[Entrant]) -> list[Entrant]:
    """The entrants, and behind them an unlisted WT-Bid if the paired differences need one."""
    if named := next((entrant for entrant in entrants if entrant.name == REFERENCE), None):
        if not named.shipped:
            message = f"your agent is called {REFERENCE}, so the gains over WT-Bid are gains over it."
            warnings.warn(message, InputWarning, stacklevel=2)
        return entrants
    return [
        *entrants,
        Entrant(REFERENCE, Registered(REFERENCE), REFERENCE, listed=False, objectives=("utility",)),
    ]


def find_agents(agents: object) -> list[Entrant]:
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


def _find(agent: object, name: str | None) -> Entrant:
    if isinstance(agent, Entrant):
        return agent
    if isinstance(agent, str | os.PathLike):
        entrant = _from_text(agent) if isinstance(agent, str) else _from_path(Path(agent))
        return replace(entrant, name=name or entrant.name)
    name = name or getattr(agent, "__name__", type(agent).__name__).strip("<>")
    try:
        source = agent if inspect.isclass(agent) else adapt(agent)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error
    return Entrant(name, lambda: source)


def _from_text(text: str) -> Entrant:
    path = Path(text)
    if text in registered_agents():
        if (path / "policy.npz").is_file():
            message = f"{text} is the registered agent. For the folder of that name, write ./{text}."
            warnings.warn(message, InputWarning, stacklevel=2)
        return Entrant(text, Registered(text), text)
    if path.suffix in (".npz", ".zip") or path.is_dir():
        return _from_path(path)
    where, colon, attribute = text.rpartition(":")
    if path.suffix == ".py":
        raise InputError(f"{text} needs the name of its agent, as in {text}:MyAgent.")
    if not colon or (path.is_absolute() and where + colon == path.drive):  # As in C:\runs\gone.
        advice = "Also accepted: module:Class, file.py:Class, a run folder, a .npz policy, an SB3 .zip."
        raise unknown_name("agent", text, registered_agents(), advice)
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise InputError(f"the agent file {where} does not exist.")
        forget_agent_files()
        loader: InFile | InModule = InFile(str(Path(where).resolve()), Path(where).read_bytes(), attribute)
    else:
        loader = InModule(where, attribute, str(Path.cwd()))
    try:
        module = loader.module()
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} could not be imported: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        defined = [n for n, value in vars(module).items() if callable(value) and not n.startswith("_")]
        raise unknown_name(f"name in {where}:", attribute, defined)
    file = getattr(module, "__file__", None)
    return Entrant(attribute, loader, (attribute, Path(file).read_bytes() if file else where))


def _from_path(path: Path) -> Entrant:
    if not path.exists():
        raise InputError(f"the policy {path} does not exist.")
    agent = plugin("load_zip" if path.suffix == ".zip" and not path.is_dir() else "load_policy")(path)
    run = path if path.is_dir() else path.parent
    named_by_run = path.is_dir() or (path.name == "policy.npz" and (run / "experiment.json").is_file())
    name = run.resolve().name if named_by_run else path.stem
    return Entrant(f"./{name}" if name in registered_agents() else name, lambda: agent)
