"""A Stable-Baselines3 model as an agent: with the env that it brings, and without its buffers and logger."""

import collections
import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import unwrap_vec_normalize
from torch import nn

from wtgym import Agent, InputError, UnsupportedScenario, Wrapped
from wtgym.toolkit import choices_in_play, observation_scaling
from wttrain.adapters.evidence import bare_env, is_raw, lost_normaliser, saw_raw_observations
from wttrain.ppo import AgentPolicy
from wttrain.set_policy import SetNetwork, SetPolicy

_ON_THE_WAY = ("predict", "_predict", "get_distribution", "extract_features", "_get_action_dist_from_latent")
_HEAVY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")
WAY_OUT = (
    "Pass wtgym.Wrapped(model, env), where env has the wrappers and statistics of its training. On the "
    "command line, create the Wrapped in a Python file, and give file.py:name as the agent."
)


def adapt_model(model: BaseAlgorithm | BasePolicy) -> Agent | Wrapped:
    """The model with the wrappers of its env. A set policy that has none is free to serve any network."""
    env = training_env(model)
    policy = model.policy if isinstance(model, BaseAlgorithm) else model
    if plays_as_its_weights(model) and _changes_nothing(env) and _acts_as_it_is(model, env):
        ours: Agent = policy.as_agent()  # type: ignore[operator]
        if declared := getattr(model, "told", ""):
            ours.told = f"{ours.told}, {declared}"
        return ours
    agent = Wrapped(model, env)
    if policy is model:
        agent.caveat = (
            "a policy alone cannot show whether it was trained under wrappers, so it played under none."
        )
    return agent


def predicts_as_stock(model: object) -> bool:
    """Whether none of a user's code stands between its policy's network and its `predict`."""
    policy = getattr(model, "policy", model)
    methods = [getattr(model, "predict", None), *(getattr(policy, name, None) for name in _ON_THE_WAY)]
    packages = (str(getattr(method, "__module__", "")).partition(".")[0] for method in methods if method)
    return all(package in ("stable_baselines3", "sb3_contrib", "wttrain") for package in packages)


def plays_as_its_weights(model: object) -> bool:
    """Whether it has one of our policies for any number of clients, and nothing else decides."""
    policy = getattr(model, "policy", model)
    if not isinstance(policy, SetPolicy):
        return isinstance(policy, AgentPolicy)
    parts = policy.features_extractor, policy.mlp_extractor, policy.action_net
    return predicts_as_stock(model) and tuple(map(type, parts)) == (FlattenExtractor, SetNetwork, nn.Identity)


def training_env(model: Any) -> Any:
    """The model's env, or a bare one if that is what it was trained on. Raises where that cannot be known."""
    env, bare = getattr(model, "env", None), bare_env(model.observation_space, model.action_space)
    if env is None and bare is None:
        raise InputError(
            f"its spaces are not those of WTBid-v0 or WTSlot-v0, so it was trained under wrappers or in an "
            f"observation mode of your own. {WAY_OUT}"
        )
    # A model that was loaded onto an env may have been trained on another.
    if hasattr(model, "_last_obs") and (
        env is None or (model._last_obs is None and not unwrap_vec_normalize(env))
    ):
        if lost_normaliser(model):
            raise InputError(
                f"it was trained under VecNormalize, and has lost the statistics. {WAY_OUT} If only its "
                "rewards were normalised, that env needs no VecNormalize."
            )
        if bare is not None and not saw_raw_observations(model) and (env is None or _changes_nothing(env)):
            raise InputError(f"it was trained under wrappers that changed its observations. {WAY_OUT}")
    if env is not None and getattr(env.unwrapped, "closed", False) and bare is not None:
        # Its lanes are gone, and with them any wrappers there, but what they gave shows some.
        seen = model._last_original_obs if unwrap_vec_normalize(env) else model._last_obs
        if seen is not None and not is_raw(seen, model):
            raise InputError(f"it was trained under wrappers that changed its observations. {WAY_OUT}")
    return bare if env is None else env


def _changes_nothing(env: object) -> bool:
    try:
        return observation_scaling(env) is None
    except InputError:
        return False


def _acts_as_it_is(model: object, env: object) -> bool:
    """Whether its wrappers pass on its own actions, as they do random ones."""
    if isinstance(getattr(model, "policy", model), AgentPolicy):  # Its trainer takes no wrappers.
        return True
    try:
        if (wrapped := Wrapped(model, env)).wrapper_names not in ((), ("VecNormalize",)):
            collections.deque(choices_in_play(wrapped, 500), maxlen=0)
    except InputError:
        return False
    return True


class Snapshot:
    """Has the `predict` and the spaces of a model, of a model's stand-in from a zip, or of a policy."""

    def __init__(self, model: Any, statistics_file: str = "", given_own_mask: bool = False) -> None:
        """It is a `TrainedModel`, as wtgym/adapters/wrappers/checks.py describes."""
        self.statistics_file, self.given_own_mask = statistics_file, given_own_mask
        if isinstance(model, BaseAlgorithm):  # Not just its policy: DQN explores in its own `predict`.
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(_HEAVY))
        self._model, self._steps, self.told = model, 0, getattr(model, "told", "")
        self._masked = "action_masks" in inspect.signature(model.predict).parameters
        self.observation_space, self.action_space = model.observation_space, model.action_space
        self.steps_in_a_lane = model.num_timesteps // model.n_envs if hasattr(model, "n_envs") else None

    def doubt_about(self, wrapped: bool, normalised: bool) -> str:
        """What the model's last observations say against an env: a warning, or an error if it is sure."""
        model = self._model
        if (
            not getattr(model, "num_timesteps", 0)
            or bare_env(self.observation_space, self.action_space) is None
        ):
            return ""
        if model._last_obs is None:
            lost = (
                "it was loaded with a new env, which erased the signs of whether it was trained under "
                "wrappers. It played without wrappers."
            )
            return "" if wrapped else lost
        if not wrapped and not saw_raw_observations(model):
            raise UnsupportedScenario(
                "it was trained under wrappers that changed its observations, but this env has none. Pass "
                "wtgym.Wrapped(model, env), where env has the wrappers and statistics of its training."
            )
        if not normalised and lost_normaliser(model):
            return "it was trained under VecNormalize, but its wrappers have no running statistics."
        return ""

    def predict(
        self,
        observation: object,
        state: object,
        episode_start: NDArray[np.bool_],
        deterministic: bool,
        action_masks: object = None,
    ) -> object:
        """The model's own, with what it would otherwise draw once for all runs drawn for this one."""
        model = self._model
        if not deterministic:
            if episode_start.all():
                self._steps = 0
                # The run's seed, which is the first word of the state that it has just given NumPy.
                model.action_space.seed(int(np.random.get_state()[1][0]))  # type: ignore[index]  # noqa: NPY002
            every = getattr(model, "sde_sample_freq", -1)
            if getattr(model, "use_sde", False) and (
                not self._steps or (every > 0 and not self._steps % every)
            ):
                getattr(model, "policy", model).reset_noise(len(episode_start))
            self._steps += 1
        masks = {"action_masks": action_masks} if self._masked else {}
        return model.predict(observation, state, episode_start, deterministic, **masks)
