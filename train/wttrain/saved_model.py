"""A user's own Stable-Baselines3 zip as an agent. Such files are pickles: opening one runs its code."""

import pickle
from pathlib import Path

from stable_baselines3.common.save_util import load_from_zip_file

from wtgym import InputError
from wtgym.evaluation.agent import PredictAgent


def load(path: Path) -> PredictAgent:
    """The policy in `path`, with the VecNormalize statistics saved beside it as NAME.vecnormalize.pkl."""
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        options = {"use_sde": True} if data.get("use_sde") else {}
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda progress: 0.0, **data["policy_kwargs"] | options)
        policy.load_state_dict(parameters["policy"])
        statistics = path.with_suffix(".vecnormalize.pkl")
        normaliser = pickle.loads(statistics.read_bytes()) if statistics.is_file() else None
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(f"{path} is damaged, or is not a Stable-Baselines3 model: {error!r}") from None
    return PredictAgent(policy, normaliser)
