"""A user's own Stable-Baselines3 zip as an agent. Such files are pickles: opening one runs its code."""

import pickle
import re
import warnings
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from wtgym import Agent, InputError
from wtgym._errors import InputWarning
from wtgym.evaluation.agent import PredictAgent
from wttrain.set_policy import SetPolicy


def load(path: Path) -> Agent:
    """The policy in `path`, with the VecNormalize statistics that were saved beside it."""
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        options = {"use_sde": True} if data.get("use_sde") else {}
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda progress: 0.0, **data["policy_kwargs"] | options)
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"{path} is damaged, or is not a Stable-Baselines3 model: {error!r}") from None
    if isinstance(policy, SetPolicy):
        return policy.as_agent()
    # SB3 keeps this observation only when it trains under VecNormalize.
    return PredictAgent(policy, None if data.get("_last_original_obs") is None else _statistics(path))


def _statistics(path: Path) -> Any:
    """The model's VecNormalize: under its own name, CheckpointCallback's, or the usual ones for a folder."""
    own = f"{path.stem}.vecnormalize.pkl"
    checkpoint = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", path.stem, count=1)
    for name in (own, checkpoint, "vecnormalize.pkl", "vec_normalize.pkl"):
        if (file := path.with_name(name)).is_file():
            try:
                return pickle.loads(file.read_bytes())
            except Exception as error:
                raise InputError(f"{file} is damaged: {error!r}") from None
    warnings.warn(
        f"{path} was trained under VecNormalize, but there is no {own} beside it: it gets raw observations.",
        InputWarning,
        stacklevel=2,
    )
    return None
