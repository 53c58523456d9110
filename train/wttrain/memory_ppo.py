"""PPO for the memory network, on the "outcomes" observation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from wtagents.learned import LearnedAgent, make_policy, memory_log
from wtagents.learned import memory_network as net
from wtgym.toolkit import Floats, Floats32, Ints, Stakes, View
from wttrain.credit import advantages_of
from wttrain.ppo import AgentPolicy, AgentPPO, Batch, Index, gaussian_slopes, noise_at
from wttrain.set_policy import arrays_of, new_weights
from wttrain.vec_env import WTBidVecEnv

_SCALE_DECAY = 0.99
_LARGEST_ADVANTAGE = 10.0
_GAINS = {"embed": 1.0, "read": 0.5, "own": 1.0, "context": 0.5, "gate": 0.5, "write": 1.0, "head": 0.05}


class MemoryPolicy(AgentPolicy):
    """The memory network's weights: hidden layers of `width`, and a state of `memory` numbers a client."""

    def make_weights(self, width: int = 32, memory: int = 8) -> None:
        self.weights = new_weights(net.shapes(width, memory), _GAINS)
        with torch.no_grad():
            self.weights["attend"].normal_(0, 0.2)
            # Heads start by recalling little, and the state at many time scales.
            self.weights["attend"][:, -1] = -0.75
            self.weights["gate_bias"].copy_(torch.linspace(-4, 1, memory))

    def as_agent(self, card: dict[str, object] | None = None) -> LearnedAgent:
        return make_policy({"kind": "memory", "card": card or {}}, arrays_of(self.weights))


class _Recall(torch.autograd.Function):
    """`Log.recall`, with its gradient by the attention."""

    @staticmethod
    def forward(context: Any, attention: Tensor, log: memory_log.Log, places: Ints, lanes: Index) -> Tensor:
        context.log, context.where = log, (places, lanes)
        return torch.from_numpy(log.recall(attention.detach().numpy(), places, lanes))

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor, None, None, None]:
        return torch.from_numpy(context.log.slopes(slopes[0].numpy(), *context.where)), None, None, None


class MemoryPPO(AgentPPO):
    """`ClientPPO`'s objective, with gradients through `n_steps` periods of memory.

    The last layer is also asked to forecast the coming period's reliabilities, which teaches the memory much
    sooner than the reward does. Like the reward, those are seen in training only.

    Args:
        noise: the exploration noise's standard deviation at the start and at the end of training.
        batch_size: the periods in an update, which are whole lanes' `n_steps`.
        forecast_coef: the weight of the forecast's cross-entropy.
        curiosity: a delivery's gain is multiplied by 1 + this × the forecast's squared error, since serving a
            doubtful channel also teaches.
        patience: and by (reliability ÷ the client's usual one) to this power, since what is missed in a bad
            spell can be made up in a good one.
    """

    policy: MemoryPolicy  # type: ignore[assignment]
    env_kind = WTBidVecEnv, "scores", "outcomes"
    _unsaved = "_log", "_state", "_first_state"

    def __init__(
        self,
        policy: type[MemoryPolicy],
        env: VecEnv,
        *,
        noise: tuple[float, float] = (0.03, 0.003),
        forecast_coef: float = 1.0,
        curiosity: float = 0.0,
        patience: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self.noise, self.forecast_coef = noise, forecast_coef
        self.curiosity, self.patience = curiosity, patience
        super().__init__(policy, env, **{"n_steps": 16, "batch_size": 1024} | kwargs)

    def _setup_model(self) -> None:
        super()._setup_model()
        shape = self.n_envs, self.action_space.shape[0]  # type: ignore[index]
        self._log = memory_log.Log(*shape, np.float32, room=self.n_steps)
        self._state = torch.zeros(*shape, len(self.policy.weights["read"]))
        # Each is a sum over the episode, and the count that makes it a mean.
        self._advantage_sizes, self._reliabilities = np.zeros((2, self.n_envs)), np.zeros((2, *shape))

    def start_rollout(self) -> None:
        self._noise = noise_at(self.noise, self.num_timesteps / self._total_timesteps)
        self._first_state = self._state

    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        view = self.lanes.view(observations)
        inputs, lag_inputs = self._log.add(view)
        going, place = view.clock[..., None] > 0, np.full(self.n_envs, self._log.place)
        seen: Batch = {"inputs": inputs, "lag_inputs": lag_inputs, "going": going, "place": place}
        with torch.no_grad():
            one_step = {name: array[None] for name, array in seen.items()}
            outputs, logits, self._state = self._forward(one_step, slice(None), self._state)
        means = outputs[0].numpy()
        scores = means + self._noise * torch.randn(means.shape).numpy()
        stakes = self._with_later_gains(view, stakes, logits[0].sigmoid().numpy())
        advantages = self._advantages(view, scores, means, stakes)
        truth = np.where(stakes.waiting > 0, stakes.chances, -1).astype(np.float32)
        return seen | {"outputs": means, "actions": scores, "advantages": advantages, "reliabilities": truth}

    def minibatches(self) -> Iterator[tuple[Index, Index]]:
        """All the steps of some neighbouring lanes."""
        width = max(self.batch_size // self.n_steps, 1)
        for first in width * torch.randperm(math.ceil(self.n_envs / width)).numpy():
            yield slice(None), slice(first, first + width)

    def backward(self, minibatch: Batch, lanes: Index) -> dict[str, float]:
        means, logits, _ = self._forward(minibatch, lanes, self._first_state[lanes])
        slopes, clipped = gaussian_slopes(minibatch, means.detach().numpy(), self._noise, self.clip_range)
        truth = torch.from_numpy(minibatch["reliabilities"])  # -1 where no packet waited.
        surprise = nn.functional.binary_cross_entropy_with_logits(logits, truth.relu(), (truth >= 0).float())
        # The policy's slopes grow as the noise falls. Times the noise, they keep their share.
        loss = (means * torch.from_numpy(slopes * self._noise)).sum() + self.forecast_coef * surprise
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm, foreach=True)
        return {"std": self._noise, "forecast_loss": surprise.item(), "clip_fraction": clipped}

    def _forward(self, seen: Batch, lanes: Index, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean scores and the forecasts' logits, (steps, lanes, clients), and the last state."""
        weights, places = dict(self.policy.weights), seen["place"][:, 0].copy()
        attention = net.attention(weights, torch.from_numpy(seen["lag_inputs"]), torch)
        recalled = _Recall.apply(attention, self._log, places, lanes)  # type: ignore[no-untyped-call]
        inputs, layers = net.with_recalled(torch.from_numpy(seen["inputs"]), recalled, torch), []
        for step_inputs, going in zip(inputs.unbind(), torch.from_numpy(seen["going"]).float(), strict=True):
            mixed, state = net.remember(weights, step_inputs, state * going, torch)
            layers.append(mixed)
        mixed = torch.stack(layers)
        return net.scores(weights, inputs, mixed), mixed @ weights["forecast"], state

    def _with_later_gains(self, view: View, stakes: Stakes, forecast: Floats32) -> Stakes:
        """With what a delivery is worth to later periods, which discount 0 cannot see."""
        self._reliabilities *= view.clock > 0
        self._reliabilities += stakes.chances, stakes.waiting
        usual = self._reliabilities[0] / np.maximum(self._reliabilities[1], 1)
        timely = ((stakes.chances + 0.05) / (usual + 0.05)) ** self.patience
        instructive = 1 + self.curiosity * (stakes.chances - forecast) ** 2
        return stakes._replace(gains=stakes.gains * timely * instructive)

    def _advantages(self, view: View, scores: Floats32, means: Floats32, stakes: Stakes) -> Floats32:
        """Divided by the lane's recent size, which is far larger under fading than on fixed channels."""
        advantages: Floats = advantages_of(scores, means, stakes, self.units)
        self._advantage_sizes *= _SCALE_DECAY * (view.clock[:, 0] > 0)
        self._advantage_sizes += np.abs(advantages).mean(axis=1), np.ones(self.n_envs)
        total, count = self._advantage_sizes
        floor = 1e-4 * self._noise * np.median(stakes.gains, axis=1) + 1e-100
        scaled = advantages / (3 * total / count + floor)[:, None]
        return np.asarray(np.clip(scaled, -_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE), np.float32)
