"""Envs that an agent or its wrappers step or read while they are scored, besides the run's and its copies."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from wtgym._errors import UnsupportedScenario
from wtgym.adapters.objects.holdings import held_by, is_users_object
from wtgym.adapters.runs import Runs
from wtgym.adapters.wrappers.copying import WAY_OUT
from wtgym.adapters.wrappers.libraries import is_env
from wtgym.adapters.wrappers.run_env import RunEnv
from wtgym.adapters.wrappers.wrapped_env import WrappedEnv
from wtgym.envs.arguments import SCENARIO_FIELDS
from wtgym.envs.base import BaseEnv, before_step
from wtgym.model.disclosure import ChannelAccess
from wtgym.model.scenario import Scenario

_STALE = (
    "it read the state or the scenario of an env that it holds, which is not the one being played. Read "
    "everything from the observation, or keep the env in an attribute and pass that same env to "
    "wtgym.Wrapped."
)
_SAME_IN_ANY_RUN = frozenset({"env", "envs", "venv", "num_envs", "metadata", "render_mode"})


@contextlib.contextmanager
def watching_other_envs(
    agent: object,
    runs: Runs,
    access: ChannelAccess,
    wrapped: Sequence[WrappedEnv] = (),
    trained_on: Sequence[Scenario] = (),
) -> Iterator[None]:
    """One with a run's channels counts as reading them, and none meets the luck of a `wrapped` run.

    One that is left over from training, which was on those scenarios, is refused. If the agent reads the
    state of one that it holds, which nothing moves, that is warned of.
    """
    channels = {network.reliability.tobytes() for network in runs.networks}
    records = [run._record for env in wrapped for run in env.runs]

    def watch(env: Any) -> None:
        if isinstance(env, RunEnv):
            return
        sim, playing = env._sim, env._sim.scenario(0)
        if playing.reliability.tobytes() in channels:
            access.note("stepped another env that has the scenario's channels")
        elif playing in trained_on or (len(trained_on) > 1 and not isinstance(sim.sources[0], Scenario)):
            raise UnsupportedScenario(
                f"it steps a second env from its training, which is not the network being played. {WAY_OUT}"
            )
        keys = set(sim.keys.tolist())
        for record in (record for record in records if record.key in keys):
            env.np_random = record.new_future()

    played = {id(part) for one in wrapped for part in (*one.wrappers, *one.runs, one.env.unwrapped)}
    held = held_by(agent, lambda part: id(part) in played)
    stale = {
        id(e): (e, type(e)) for e in held if is_env(e) and id(e) not in played and not isinstance(e, RunEnv)
    }
    unmoved = set(stale)

    def noting_reads(kind: type) -> type:
        def getattribute(env: object, name: str) -> object:
            if name == "reset":  # Then it is a model that the agent moves itself.
                unmoved.discard(id(env))
            elif id(env) in unmoved and not _by_wtgym() and _is_state(env, name, runs):
                access.warnings.add(_STALE)
            return kind.__getattribute__(env, name)  # type: ignore[call-arg, arg-type]

        return type(kind.__name__, (kind,), {"__getattribute__": getattribute, "__module__": kind.__module__})

    token, watched = before_step.set(watch), {kind: noting_reads(kind) for _, kind in stale.values()}
    try:
        for env, kind in stale.values():
            object.__setattr__(env, "__class__", watched[kind])
        yield
    finally:
        before_step.reset(token)
        for env, kind in stale.values():
            object.__setattr__(env, "__class__", kind)


def _by_wtgym() -> bool:
    return str(sys._getframe(2).f_globals.get("__name__")).startswith("wtgym.")


def _is_state(env: Any, name: str, runs: Runs) -> bool:
    """Whether that attribute could be otherwise in the env that is played."""
    if not issubclass(type(env), BaseEnv):
        own = is_users_object(env) and name[:2] != "__" and name in vars(env)
        return own and name not in _SAME_IN_ANY_RUN and "space" not in name
    if name in ("scenario", "scenarios", *SCENARIO_FIELDS) and name != "clients":
        return runs.unseen or runs.first.replace(horizon=1) != _at_first(env)
    return name in ("action_masks", "stakes", "__reduce_ex__")


def _at_first(env: BaseEnv) -> Scenario | None:
    return (playing := env._sim.scenario(0)) and playing.replace(horizon=1)
