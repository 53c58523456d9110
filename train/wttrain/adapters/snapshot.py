"""A Stable-Baselines3 model without its env, buffers and logger, so that it can be copied and sent."""

import copy
import inspect
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm

from wtgym import UnsupportedScenario
from wttrain.adapters.evidence import bare_env, lost_normaliser, saw_raw_observations

_HEAVY = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")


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
                "it was loaded onto an env, which erased the signs of its training env. It played without "
                "wrappers."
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
