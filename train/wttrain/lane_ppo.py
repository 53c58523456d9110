"""What the algorithms share that play a native vector env's lanes themselves."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy

from wtagents.learned import LearnedAgent
from wtgym import InputError


class AgentPolicy(BasePolicy):
    """Weights for any number of clients, which play as an agent."""

    def as_agent(self, card: dict[str, Any] | None = None) -> LearnedAgent:
        """The present weights as an agent."""
        raise NotImplementedError

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        raise NotImplementedError("play it with as_agent().")


class LanePPO(OnPolicyAlgorithm):
    """It keeps its own rollouts, since a dict of info for each lane costs more than all the rest."""

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        spaces = self.observation_space, self.action_space
        self.policy = self.policy_class(*spaces, self.lr_schedule, **self.policy_kwargs)  # type: ignore[assignment]
        self.rollout_buffer = None  # type: ignore[assignment]

    @staticmethod
    def _need_bare(env: Any, kind: Any, action_mode: str, observation_mode: str) -> None:
        modes = action_mode, observation_mode
        if type(env) is not kind or (env.lanes.action_mode, env.lanes.observation_mode) != modes:
            raise InputError(
                f'this algorithm needs a bare {kind.__name__}, with action_mode="{action_mode}" and '
                f'observation_mode="{observation_mode}".'
            )

    def _record_means(self, names: tuple[str, ...], measures: list[Any]) -> None:
        """Log the mean, over the batches, of each of their measures."""
        for name, values in zip(names, np.transpose(measures), strict=False):
            self.logger.record(f"train/{name}", float(values.mean()))
