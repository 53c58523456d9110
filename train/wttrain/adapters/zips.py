"""A user's own Stable-Baselines3 zip as an agent. Such files are pickles: opening one runs its code."""

import inspect
import pickle
import re
from pathlib import Path
from typing import Any

from stable_baselines3 import DQN
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from wtgym import Agent, InputError, Wrapped
from wttrain.adapters.evidence import bare_env, is_raw, saw_raw_observations, statistics_match
from wttrain.adapters.live import WAY_OUT, Snapshot, plays_as_its_weights

_KEPT = (
    "observation_space", "action_space", "num_timesteps", "n_envs", "use_sde", "sde_sample_freq",
    "exploration_rate", "buffer_size", "_last_obs", "_last_original_obs",
)  # fmt: skip
_COMMON = ("vecnormalize.pkl", "vec_normalize.pkl", "WTBid-v0/vecnormalize.pkl", "WTSlot-v0/vecnormalize.pkl")
"""Where scripts, and RL Zoo, keep a VecNormalize."""


class _SavedModel:
    """Stands in for the algorithm, whose class a zip does not name."""

    _last_obs = _last_original_obs = None

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"the policy {path} does not exist.")
        try:
            data, parameters, _ = load_from_zip_file(path, device="cpu")
            assert data is not None
            kind, options = data["policy_class"], dict(data["policy_kwargs"])
            options.pop("device", None)
            if data.get("use_sde"):
                options["use_sde"] = True
            schedule = [lambda progress: 0.0] if _takes_schedule(kind) else []
            self.policy = kind(data["observation_space"], data["action_space"], *schedule, **options)
            self.policy.load_state_dict(parameters["policy"])
        except ModuleNotFoundError as error:
            raise InputError(f"{path} needs the module {error.name}, which is not installed.") from None
        except Exception as error:  # Unpickling can raise anything.
            raise InputError(f"{path} is damaged, or is not a Stable-Baselines3 model: {error!r}") from None
        vars(self).update({name: data[name] for name in _KEPT if name in data})
        self.masked = "action_masks" in inspect.signature(self.policy.predict).parameters
        """Whether it takes action masks, which a zip does not hold."""

    def predict(
        self,
        observation: object,
        state: object,
        episode_start: object,
        deterministic: bool,
        action_masks: object = None,
    ) -> object:
        if hasattr(self, "exploration_rate"):
            return DQN.predict(self, observation, state, episode_start, deterministic)  # type: ignore[arg-type]
        masks = {"action_masks": action_masks} if self.masked and action_masks is not None else {}
        return self.policy.predict(observation, state, episode_start, deterministic, **masks)


def _takes_schedule(policy_class: type) -> bool:
    """Whether the policy makes its own optimiser, as all do but ARS's."""
    return not any(base.__name__ == "ARSPolicy" for base in policy_class.__mro__)


def open_zip(path: Path) -> Snapshot:
    """The policy in `path`, for `Wrapped`."""
    return Snapshot(_SavedModel(path))


def load_zip(path: Path) -> Agent | Wrapped:
    """The policy in `path` on a bare env, or under the VecNormalize that it was trained with."""
    model: Any = _SavedModel(path)
    bare = bare_env(model.observation_space, model.action_space)
    if bare is None:
        raise InputError(
            f"{path} has other spaces than WTBid-v0 and WTSlot-v0, so it was trained under wrappers or in "
            f"an observation mode of your own. {WAY_OUT}"
        )
    original = model._last_original_obs
    if saw_raw_observations(model):
        # An off-policy model that has lost its last observation shows nothing either way.
        if model._last_obs is not None or original is None or not _own_statistics(path):
            return (
                model.policy.as_agent()
                if plays_as_its_weights(model)
                else Wrapped(Snapshot(model, "", model.masked), bare)
            )
    elif original is None or not is_raw(original, model):
        raise InputError(f"{path} was trained under wrappers that changed its observations. {WAY_OUT}")
    file, normaliser, certain = _statistics(path, model)
    normaliser.set_venv(DummyVecEnv([lambda: bare]))
    agent = Wrapped(Snapshot(model, file.name, model.masked), normaliser)
    if not certain:
        agent.caveat = (
            f"{file.name} was not saved with the model, so only its name shows that they belong together."
        )
    return agent


def _own_statistics(path: Path) -> list[Path]:
    """The files whose names tie them to this model: ours, and CheckpointCallback's."""
    checkpoint = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1.pkl", path.stem, count=1)
    return [
        file
        for name in (f"{path.stem}.vecnormalize.pkl", checkpoint)
        if (file := path.with_name(name)).is_file()
    ]


def _statistics(path: Path, model: _SavedModel) -> tuple[Path, VecNormalize, bool]:
    """The file of the model's VecNormalize, that wrapper, and whether the model itself proves it right."""
    own = _own_statistics(path)
    common = [file for name in _COMMON if (file := path.parent / name).is_file()]
    opened = {file: _open_statistics(file) for file in own + common}
    matches = {file: statistics_match(model, normaliser) for file, normaliser in opened.items()}
    for file in [file for file in opened if matches[file]] + [file for file in own if matches[file] is None]:
        return file, opened[file], bool(matches[file])
    name = f"{path.stem}.vecnormalize.pkl"
    found = "".join(
        f" {file.name} is from another training."
        if match is False
        else f" {file.name} was not saved with it: if it is from the same training, copy it to {name}."
        for file, match in matches.items()
    )
    raise InputError(
        f"{path} was trained under VecNormalize, but its statistics are not beside it.{found} "
        f'Save them with env.save("{name}"), or pass wtgym.Wrapped(model, env).'
    )


def _open_statistics(file: Path) -> VecNormalize:
    try:
        normaliser = pickle.loads(file.read_bytes())
    except Exception as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
    if not isinstance(normaliser, VecNormalize):
        raise InputError(f"{file} does not hold a VecNormalize.")
    return normaliser
