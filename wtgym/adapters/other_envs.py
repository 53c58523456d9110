"""Envs that an agent or its wrappers step while they are scored, besides the run's and its copies."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from wtgym._errors import UnsupportedScenario
from wtgym.adapters.run_env import Ledger, RunEnv
from wtgym.adapters.runs import Runs
from wtgym.adapters.wrapper_copies import WAY_OUT
from wtgym.envs.settings import before_step
from wtgym.model.disclosure import Access
from wtgym.model.scenario import Scenario


@contextlib.contextmanager
def watching_other_envs(
    runs: Runs, access: Access, ledgers: Sequence[Ledger] = (), trained_on: Sequence[Scenario] = ()
) -> Iterator[None]:
    """One with a run's channels counts as reading them, and none meets the luck of a run in `ledgers`.

    One that is left over from training, which was on those scenarios, is refused.
    """
    channels = {network.reliability.tobytes() for network in runs.networks}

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
        for ledger in (ledger for ledger in ledgers if ledger.key in keys):
            env.np_random = ledger.new_future()

    token = before_step.set(watch)
    try:
        yield
    finally:
        before_step.reset(token)
