"""Reinforcement learning for wireless scheduling under deadlines, scored against the exact optimum.

Importing this package registers `WTBid-v0` and `WTSlot-v0` with Gymnasium. The public names are listed in
__init__.pyi, and each loads on first use.
"""

import gymnasium
import lazy_loader

from wtgym.envs.spec import storable as _storable

__version__ = "0.3.0"

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("BiddingEnv")  # It needs an extra, so `from wtgym import *` must not load it.


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Strings let subprocesses find the env. There is no max_episode_steps: it would cut a longer horizon.
# The env checks its own order of calls, and a wrapper around it would swallow `env.horizon = 5` in silence.
for _name in ("WTBid", "WTSlot"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"wtgym.envs.single:{_name}Env",
        vector_entry_point=f"wtgym.envs.vector:{_name}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
    # `make_vec` puts a copy of this spec on Gymnasium's own vector envs.
    gymnasium.registry[f"{_name}-v0"] = _storable(gymnasium.registry[f"{_name}-v0"])
