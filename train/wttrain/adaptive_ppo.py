"""PPO for the adaptive policies, which start as a hand-written rule and learn a correction to it.

A delivery is credited with what it was worth at its episode's *end*. The env's reward uses its worth so far,
which is too high in a bad spell that will pass, and so would teach a policy to chase links that are down.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from wtagents.learned import CompiledSetNetwork, LearnedAgent, adaptive_inputs, make_policy
from wtgym.toolkit import Floats, Floats32, Stakes, View
from wttrain.credit import advantages_of
from wttrain.ppo import AgentPolicy, AgentPPO, Batch, Index, gaussian_slopes, noise_at
from wttrain.set_policy import arrays_of, new_set_weights, set_gradient
from wttrain.slot_ppo import SlotPPO, draw_clients, with_gae
from wttrain.vec_env import NativeVecEnv, WTBidVecEnv, WTSlotVecEnv

_SHARPNESS = 3.0
"""The first logits are this times the rule's scores, so that drawing from them nearly follows the rule."""
_PRIVILEGED = 3
"""The inputs that only the critic has."""
_LEAST_STEPS = {"period": 150, "slot": 500}
"""A rollout of short episodes has enough of them for this many steps."""
_AT_ONCE = 32
"""The steps whose values are found together."""


class AdaptivePolicy(AgentPolicy):
    """A set network on `AdaptiveInputs`, and for WTSlot-v0 a second one as its critic."""

    def make_weights(
        self, decides: str = "period", objective: str = "utility", width: int = 32, forecaster: bool = True
    ) -> None:
        self.about = {
            "kind": "adaptive",
            "decides": decides,
            "objective": objective,
            "forecaster": forecaster,
        }
        inputs = adaptive_inputs.INPUTS[decides]
        self.actor = new_set_weights(width, inputs)
        rule = {adaptive_inputs.VALUE: 1.0, adaptive_inputs.TIMING: 0.05}
        if decides == "slot":
            self.critic = new_set_weights(width, inputs + _PRIVILEGED)
            rule |= {adaptive_inputs.TIMING: 0.3, adaptive_inputs.LOG_SLOTS_LEFT: -1.4}
        with torch.no_grad():
            self.actor["direct"].fill_(1e-6)  # A weight of 0 would switch its input off.
            for place, weight in rule.items():
                self.actor["direct"][place] = weight * (_SHARPNESS if decides == "slot" else 1)

    def as_agent(self, card: dict[str, object] | None = None) -> LearnedAgent:
        return make_policy({**self.about, "card": card or {}}, arrays_of(self.actor))


@dataclass
class _Turn:
    """An env that is trained on, and where its episodes stand."""

    env: NativeVecEnv
    inputs: adaptive_inputs.AdaptiveInputs
    observations: Floats32


class _WholeEpisodes(AgentPPO):
    """Each rollout is an episode in every lane of one env, or `n_steps` of it, and the envs take turns.

    Args:
        others: more envs to train on, with as many lanes. They may have other clients and resource units.
    """

    policy: AdaptivePolicy  # type: ignore[assignment]
    _unsaved = "_others", "_turns", "_turn", "_horizons", "_actor", "_critic"

    def __init__(
        self,
        policy: type[AdaptivePolicy],
        env: NativeVecEnv,
        *,
        others: Sequence[NativeVecEnv] = (),
        **kwargs: Any,
    ) -> None:
        self._others = others
        self._turns: Iterator[_Turn] | None = None
        task = {"decides": env.lanes.decides, "objective": env.objective_name}
        kwargs["policy_kwargs"] = kwargs.get("policy_kwargs", {}) | task
        super().__init__(policy, env, **{"n_steps": 2000} | kwargs)

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        self._turns = self._turns or itertools.cycle(
            list(map(self._begin, (cast(NativeVecEnv, env), *self._others)))
        )
        self._turn = turn = next(self._turns)
        self.env, self._last_obs = turn.env, turn.observations
        by_slot = self.lanes.decides == "slot"
        longest = max(s.horizon * (s.slots if by_slot else 1) for s in self.lanes.scenarios)
        steps = min(longest * math.ceil(_LEAST_STEPS[self.lanes.decides] / longest), n_rollout_steps)
        going_on = super().collect_rollouts(turn.env, callback, rollout_buffer, steps)
        turn.observations = np.asarray(self._last_obs)
        return going_on

    def _begin(self, env: NativeVecEnv) -> _Turn:
        env.seed(int(torch.randint(2**62, ())))
        inputs = adaptive_inputs.AdaptiveInputs(env.units, forecaster=bool(self.policy.about["forecaster"]))
        return _Turn(env, inputs, env.reset())

    def start_rollout(self) -> None:
        self._actor = CompiledSetNetwork(arrays_of(self.policy.actor), raw=self.lanes.decides == "slot")
        self._horizons: Floats | None = None

    def _inputs(self, view: View) -> Floats32:
        if self._horizons is None or not view.clock.all():
            self._horizons = np.array([[scenario.horizon] for scenario in self.lanes.scenarios], np.float64)
        return np.asarray(self._turn.inputs.add(view, self._horizons), np.float32)


def final_gains(gains: Floats, ended: NDArray[np.bool_]) -> Floats:
    """Each client's last gain above 0 in the same episode, or in as much of it as the rollout has.

    Args:
        gains: what a delivery would have added at each step; (steps, lanes, clients).
        ended: whether that step ended an episode; (steps, lanes).
    """
    finals, last = np.empty_like(gains), np.zeros(gains.shape[1:], gains.dtype)
    for step in reversed(range(len(gains))):
        finals[step] = last = np.where((last > 0) & ~ended[step, :, None], last, gains[step])
    return finals


class AdaptivePPO(_WholeEpisodes):
    """For orderings: `ClientPPO`'s credit for each client's noise, at the gains of the episode's end.

    Args:
        noise: the exploration noise's standard deviation at the start and at the end of training.
        curiosity: a gain is multiplied by 1 + this × the variance of its link's forecast × the share of the
            episode that is left, since serving a doubtful link also teaches.
    """

    env_kind = WTBidVecEnv, "scores", "outcomes"

    def __init__(
        self,
        policy: type[AdaptivePolicy],
        env: NativeVecEnv,
        *,
        noise: tuple[float, float] = (0.04, 0.01),
        curiosity: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self.noise, self.curiosity = noise, curiosity
        super().__init__(policy, env, **kwargs)

    def start_rollout(self) -> None:
        super().start_rollout()
        self._noise = noise_at(self.noise, self.num_timesteps / self._total_timesteps)

    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        inputs = self._inputs(view := self.lanes.view(observations))
        means = self._actor.scores(inputs, view.clients)
        scores = means + self._noise * torch.randn(means.shape).numpy()
        bonus = 1 + self.curiosity * self._turn.inputs.doubt
        return {"inputs": inputs, "outputs": means, "actions": scores, "bonus": bonus} | stakes._asdict()

    def with_advantages(self, rollout: Batch) -> Batch:
        rollout = rollout | {"gains": final_gains(rollout["gains"], rollout["ended"]) * rollout["bonus"]}
        flat = {name: array.reshape(-1, *array.shape[2:]) for name, array in rollout.items()}
        stakes = Stakes._make(flat[name] for name in Stakes._fields)
        advantages = advantages_of(flat["actions"], flat["outputs"], stakes, self.units)
        advantages = advantages.reshape(rollout["actions"].shape)
        # Every network counts alike, though advantages are far larger in some.
        sizes = advantages.std(axis=(0, 2), keepdims=True)
        scaled = np.clip(advantages / (sizes + 0.2 * sizes.mean() + 1e-100), -50, 50)
        kept = {name: rollout[name] for name in ("inputs", "outputs", "actions")}
        return kept | {"advantages": scaled.astype(np.float32)}

    def backward(self, minibatch: Batch, lanes: Index) -> dict[str, float]:
        network = CompiledSetNetwork(arrays_of(self.policy.actor))
        means, gradient = network.with_gradient(minibatch["inputs"], minibatch["actions"].shape[1])
        slopes, clip_fraction = gaussian_slopes(minibatch, means, self._noise, self.clip_range)
        set_gradient(self.policy.actor, gradient(slopes), self.max_grad_norm)
        return {"std": self._noise, "clip_fraction": clip_fraction}


class AdaptiveSlotPPO(_WholeEpisodes, SlotPPO):  # type: ignore[misc]
    """For slots: `SlotPPO`, with each loss costing its gain at the episode's end.

    The critic is also shown the true reliabilities and those gains. Under the objective "age", a slot costs
    its weighted ages, and the critic is shown each client's share of that.
    """

    env_kind = WTSlotVecEnv, "client", "outcomes"

    def stakes(self) -> Stakes:
        if self.policy.about["objective"] != "age":
            return super().stakes()
        unknown = np.zeros(
            (self.n_envs, self.lanes.view(self._turn.observations).clients)
        )  # Ages have no stakes, and their costs need none.
        return Stakes(unknown, unknown, unknown, np.ones(self.n_envs, np.int64), unknown[:, 0])

    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        inputs = self._inputs(view := self.lanes.view(observations))
        step, served = draw_clients(self._actor.scores(inputs, view.clients), view, self.units)
        amounts: Floats | Floats32  # A slot costs Σ amounts · gains.
        gains: Floats | Floats32
        if view.objective == "age":
            amounts, gains = view.client_age**view.age_exponent, view.age_weight
        else:
            amounts, gains = (view.slots_left == 1) * (1 - stakes.chances * served), stakes.gains
        truth: Batch = {
            "amounts": amounts,
            "gains": gains,
            "chances": stakes.chances,
            "log_worth": self._turn.inputs.log_worth,
        }
        return step | {"inputs": inputs} | {name: array.astype(np.float32) for name, array in truth.items()}

    def with_advantages(self, rollout: Batch) -> Batch:
        gains = final_gains(rollout["gains"], rollout["ended"])
        costs = (rollout["amounts"] * gains).sum(axis=2)
        if self.policy.about["objective"] == "age":
            scale = 4 * costs.mean(axis=0)
            truth = rollout["amounts"] * gains * (2 * gains.shape[2] / scale[:, None])
        else:
            scale, truth = gains.mean(axis=(0, 2)), 2 * rollout["chances"] - 1
        rewards = (costs.mean(axis=0) - costs) / scale

        log_gains = np.log(np.maximum(gains / gains.mean(axis=(0, 2), keepdims=True), 1e-3))
        surprise = log_gains - rollout["log_worth"]
        privileged = np.zeros((*gains.shape[:2], _PRIVILEGED, rollout["inputs"].shape[3]), np.float32)
        parts = truth, log_gains, np.clip(surprise - surprise.mean(axis=2, keepdims=True), -3, 3)
        privileged[..., : gains.shape[2]] = np.stack(parts, axis=2)

        kept = {name: rollout[name] for name in ("inputs", "mask", "picks", "outputs", "ended")}
        kept |= {"privileged": privileged, "rewards": rewards.astype(np.float32)}
        kept["ended"][-1] = True  # What follows the rollout has no final gains yet.
        values = np.concatenate(list(self._values(kept)))
        return with_gae(kept | {"values": values}, values[-1], self.gamma, self.gae_lambda)

    def _values(self, rollout: Batch) -> Iterator[Floats32]:
        critic = CompiledSetNetwork(arrays_of(self.policy.critic), raw=True)
        for first in range(0, len(rollout["mask"]), _AT_ONCE):
            inputs = self.critic_inputs(
                {name: array[first : first + _AT_ONCE] for name, array in rollout.items()}
            )
            outputs = critic.scores(inputs.reshape(-1, *inputs.shape[2:]), rollout["mask"].shape[2])
            yield outputs.sum(axis=1).reshape(-1, self.n_envs)

    def critic_inputs(self, steps: Batch) -> Floats32:
        return np.concatenate([steps["inputs"], steps["privileged"]], axis=-2)
