"""PPO on WTSlot-v0, with a set network for the policy and another for the critic."""

from collections import namedtuple
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from wtagents.learned import SLOT_INPUTS, CompiledSetNetwork, LearnedAgent, make_policy
from wtgym.toolkit import Floats, Floats32, Stakes, View
from wttrain.ppo import AgentPolicy, AgentPPO, Batch, Index, clipped_gains
from wttrain.set_policy import arrays_of, new_set_weights, set_gradient
from wttrain.vec_env import WTSlotVecEnv

_LARGEST_REWARD = 20.0
_BARRED = np.float32(-1e4)
"""Added to the logit of a client that cannot be drawn."""
_CENTRING = 0.005
"""How fast each lane's mean reward is followed. With that taken off, values are small in every scenario."""
_Rollout = namedtuple("_Rollout", "inputs closed actions chances advantages returns")
"""Only for opening the zips of release 0.2.0, which hold their last rollout under this name."""


class SlotPolicy(AgentPolicy):
    """The actor gives each waiting client a logit, and the critic's outputs add up to a value."""

    def make_weights(self, width: int = 32) -> None:
        self.actor, self.critic = new_set_weights(width, SLOT_INPUTS), new_set_weights(width, SLOT_INPUTS)

    def as_agent(self, card: dict[str, object] | None = None) -> LearnedAgent:
        """The present weights as an agent for any number of clients, which serves the highest logit."""
        return make_policy({"kind": "slot-set", "card": card or {}}, arrays_of(self.actor))


def _softmax(logits: Floats32) -> Floats32:
    """From (lanes, clients) to chances (clients, lanes), since NumPy is slow along a short last axis."""
    logits = logits.T.copy()
    weights = np.exp(np.maximum(logits - logits.max(axis=0), -60))
    return np.asarray(weights / weights.sum(axis=0))


class SlotPPO(AgentPPO):
    """PPO with generalised advantages, on compiled networks.

    Every packet is delivered or lost, and no action changes which arrive. So the env's reward for each
    delivery is booked as a cost of each loss, which is far less noisy where the most valuable packets nearly
    all get through. It is taken without the slot's luck, and put on one scale for all scenarios.

    With several resource units, a client is drawn for each in turn, and the draws share the slot's advantage.
    """

    policy: SlotPolicy  # type: ignore[assignment]
    env_kind = WTSlotVecEnv, "client", "full"
    _unsaved = "_actor", "_critic"

    def __init__(
        self,
        policy: type[SlotPolicy],
        env: VecEnv,
        *,
        gamma: float = 0.97,
        gae_lambda: float = 0.8,
        ent_coef: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(policy, env, **kwargs)
        self.gamma, self.gae_lambda, self.ent_coef = gamma, gae_lambda, ent_coef
        self._mean_rewards = np.zeros(self.n_envs)

    def start_rollout(self) -> None:
        self._actor, self._critic = _compiled(self.policy.actor), _compiled(self.policy.critic)

    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        view = self.lanes.view(observations)
        inputs = self._actor.inputs(view)
        step, served = draw_clients(self._actor.scores(inputs, view.clients), view, self.units)
        rewards = _reward(view, stakes, served) - self._mean_rewards
        self._mean_rewards += _CENTRING * rewards
        values = _values(self._critic.scores(inputs, view.clients))
        return step | {"inputs": inputs, "values": values, "rewards": rewards.astype(np.float32)}

    def with_advantages(self, rollout: Batch) -> Batch:
        view = self.lanes.view(np.asarray(self._last_obs))
        last_values = _values(self._critic.scores(self._critic.inputs(view), view.clients))
        return with_gae(rollout, last_values, self.gamma, self.gae_lambda)

    def critic_inputs(self, steps: Batch) -> Floats32:
        """What the critic is shown of these steps."""
        return steps["inputs"]

    def backward(self, minibatch: Batch, lanes: Index) -> dict[str, float]:
        actor, critic, (size, clients) = self.policy.actor, self.policy.critic, minibatch["mask"].shape
        outputs, gradient = _compiled(critic).with_gradient(self.critic_inputs(minibatch), clients)
        errors = _values(outputs) - minibatch["returns"]
        set_gradient(critic, gradient(np.clip(errors, -3, 3)[:, None] / size), self.max_grad_norm)

        had_a_choice = np.flatnonzero((minibatch["mask"] == 0).sum(axis=1) > self.units)
        choices = {name: array[had_a_choice] for name, array in minibatch.items()}
        logits, gradient = _compiled(actor).with_gradient(choices["inputs"], clients)
        logits, draws = logits + choices["mask"], []
        for picks, outputs in zip(choices["picks"].T, choices["outputs"].T, strict=True):
            draw = choices | {"actions": picks, "outputs": outputs}
            draws.append(categorical_slopes(draw, logits, self.clip_range, self.ent_coef))
            logits[np.arange(len(picks)), picks] += _BARRED
        slopes, clip_fraction, entropies = (np.mean(each, axis=0) for each in zip(*draws, strict=True))
        set_gradient(actor, gradient(slopes), self.max_grad_norm)
        if not len(had_a_choice):
            return {}
        value_loss, entropy = float(np.mean(errors**2)), float(entropies.mean())
        return {"value_loss": value_loss, "clip_fraction": float(clip_fraction), "entropy_loss": -entropy}


def draw_clients(logits: Floats32, view: View, units: int) -> tuple[Batch, NDArray[np.bool_]]:
    """A waiting client for each resource unit in turn: what the update needs of that, and who is served."""
    mask = np.where(view.waiting > 0, np.float32(0), _BARRED)
    logits, served = logits + mask, np.zeros(mask.shape, np.bool_)
    lanes, picks, outputs = np.arange(len(mask)), [], []
    for _ in range(min(units, view.clients)):
        chances = _softmax(np.where(served, logits + _BARRED, logits))
        running = chances.cumsum(axis=0)
        picks.append((running < (1 - torch.rand(len(mask)).numpy()) * running[-1]).sum(axis=0))
        outputs.append(chances[picks[-1], lanes])
        served[lanes, picks[-1]] = True
    actions = picks[0] if units == 1 else served.astype(np.float32)
    drawn = {"picks": np.column_stack(picks), "outputs": np.column_stack(outputs)}
    return {"mask": mask, "actions": actions} | drawn, served


def with_gae(rollout: Batch, last_values: Floats32, gamma: float, gae_lambda: float) -> Batch:
    """With its generalised "advantages", standardised, and the "returns" that the critic is to learn."""
    values = rollout["values"]
    advantages = rollout["rewards"] + gamma * np.vstack([values[1:], last_values]) - values
    later = np.zeros(values.shape[1], np.float32)
    for step in reversed(range(len(values))):
        # A horizon only truncates, so an episode's last step is left out, not taken for an end.
        later = ~rollout["ended"][step] * (advantages[step] + gamma * gae_lambda * later)
        advantages[step] = later
    scaled = (advantages - advantages.mean()) / (advantages.std() + 1e-12)
    return rollout | {"advantages": np.clip(scaled, -8, 8), "returns": advantages + values}


def _compiled(weights: torch.nn.ParameterDict) -> CompiledSetNetwork:
    return CompiledSetNetwork(arrays_of(weights), raw=True)


def _values(outputs: Floats32) -> Floats32:
    """The sum of the critic's outputs over clients."""
    return np.asarray(outputs.T.copy().sum(axis=0))


def _reward(view: View, stakes: Stakes, served: NDArray[np.bool_]) -> Floats:
    """Minus the expected gain of the packets that pass their deadline in this slot."""
    missed = (view.slots_left == 1) * (1 - stakes.chances * served)
    even = np.full(view.clients, 1 / view.clients)
    scale = np.exp((np.log(view.estimated_reliability) + view.log_marginal_utility) @ even)
    cost: Floats = (missed * stakes.gains) @ np.ones(view.clients) / scale
    return -np.minimum(cost, _LARGEST_REWARD)


def categorical_slopes(
    minibatch: Batch, logits: Floats32, clip: float, bonus: float
) -> tuple[Floats32, float, Floats32]:
    """The slope of −mean(min(r·A, clip(r)·A) + bonus · entropy) by each logit.

    Also the share of the ratios r that were clipped, and the entropies.
    """
    chances, taken = _softmax(logits), (minibatch["actions"], np.arange(len(logits)))
    ratios = np.divide(chances[taken], minibatch["outputs"])
    gains, clip_fraction = clipped_gains(ratios, minibatch["advantages"], clip)
    surprises = -np.log(chances)
    entropies = (chances * surprises).sum(axis=0)
    slopes = np.where(chances > 1e-12, chances * (gains - bonus * (surprises - entropies)), 0)
    slopes[taken] -= gains
    return np.divide(slopes.T, max(len(logits), 1)), clip_fraction, entropies
