"""PPO for the memory network, on the "outcomes" observation."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from wtagents.learned import LearnedAgent, make_policy, memory_log
from wtagents.learned import memory_network as net
from wtgym.toolkit import Floats, Floats32, Ints, Stakes, WTBidVectorEnv
from wttrain.client_ppo import clipped_loss_slopes, noise_at
from wttrain.credit import client_advantages
from wttrain.lane_ppo import AgentPolicy, LanePPO
from wttrain.set_policy import arrays_of
from wttrain.vec_env import WTBidVecEnv

_SCALE_DECAY = 0.99
_LARGEST_ADVANTAGE = 10.0
_GAINS = {"embed": 1.0, "read": 0.5, "own": 1.0, "context": 0.5, "gate": 0.5, "write": 1.0, "head": 0.05}


class MemoryPolicy(AgentPolicy):
    """The memory network's weights: hidden layers of `width`, and a state of `memory` numbers a client."""

    def __init__(
        self,
        observation_space: Space[Any],
        action_space: Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        memory: int = 8,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.weights = w = nn.ParameterDict({n: torch.zeros(s) for n, s in net.shapes(width, memory).items()})
        with torch.no_grad():
            for name, gain in _GAINS.items():
                w[name].normal_(0, gain / len(w[name]) ** 0.5)
            w["attend"].normal_(0, 0.2)
            w["attend"][:, -1] = -0.75  # Heads start by recalling little, and the state at many time scales.
            w["gate_bias"].copy_(torch.linspace(-4, 1, memory))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    def as_agent(self, card: dict[str, Any] | None = None) -> LearnedAgent:
        return make_policy({"kind": "memory", "card": card or {}}, arrays_of(self.weights))


class _Recall(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, attention: Tensor, log: memory_log.Log, places: Ints, lanes: slice) -> Tensor:
        context.log, context.where = log, (places, lanes)
        return torch.from_numpy(log.recall(attention.detach().numpy(), places, lanes))

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> Any:
        return torch.from_numpy(context.log.slopes(slopes[0].numpy(), *context.where)), None, None, None


class _Seen(NamedTuple):
    """What the network is given, with leading axes of steps and lanes."""

    inputs: Floats32
    lag_inputs: Floats32
    going: Floats32  # 0 where an episode begins.


class _Played(NamedTuple):
    """(steps, lanes, clients)"""

    means: Floats32
    scores: Floats32
    advantages: Floats32
    chances: Floats32


class MemoryPPO(LanePPO):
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

    def __init__(
        self,
        policy: Any,
        env: VecEnv,
        *,
        learning_rate: Any = 3e-3,
        noise: tuple[float, float] = (0.03, 0.003),
        n_steps: int = 16,
        batch_size: int = 1024,
        clip_range: float = 0.2,
        forecast_coef: float = 1.0,
        curiosity: float = 0.0,
        patience: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self._need_bare(env, WTBidVecEnv, "scores", "outcomes")
        self.noise, self.batch_size, self.clip_range = noise, batch_size, clip_range
        self.forecast_coef, self.curiosity, self.patience = forecast_coef, curiosity, patience
        super().__init__(policy, env, learning_rate, n_steps, 0.0, 1.0, 0.0, 0.0, 1.0, False, -1, **kwargs)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_log", "_state", "_first_state", "_seen", "_played"]

    def _setup_model(self) -> None:
        super()._setup_model()
        shape = self.n_envs, self.action_space.shape[0]  # type: ignore[index]
        self._log = memory_log.Log(*shape, np.float32, room=self.n_steps)
        self._state = torch.zeros(*shape, len(self.policy.weights["read"]))
        self._sizes, self._usual = np.zeros((2, self.n_envs)), np.zeros((2, *shape))

    def _forward(
        self, seen: _Seen, places: Ints, lanes: slice, state: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The mean scores and the forecasts' logits, (steps, lanes, clients), and the last state."""
        weights: Any = self.policy.weights
        inputs, lag_inputs, going = (torch.from_numpy(part[:, lanes]) for part in seen)
        recalled = _Recall.apply(net.attention(weights, lag_inputs, torch), self._log, places, lanes)  # type: ignore[no-untyped-call]
        inputs, layers = net.with_recalled(inputs, recalled, torch), []
        for step_inputs, step_going in zip(inputs.unbind(), going, strict=True):
            mixed, state = net.remember(weights, step_inputs, state * step_going, torch)
            layers.append(mixed)
        mixed = torch.stack(layers)
        return net.scores(weights, inputs, mixed), mixed @ weights["forecast"], state

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        callback.on_rollout_start()
        lanes: WTBidVectorEnv = env.lanes  # type: ignore[attr-defined]
        self._noise = noise_at(self.noise, self.num_timesteps / self._total_timesteps)
        self._first_state = self._state
        seen, played, places = [], [], []
        for _ in range(n_rollout_steps):
            view = lanes.view(self._last_obs)  # type: ignore[arg-type]
            seen.append(_Seen(*self._log.add(view), (view.age[..., None] > 0).astype(np.float32)))
            places.append(self._log.place)
            with torch.no_grad():
                now = _Seen._make(part[None] for part in seen[-1])
                outputs, logits, self._state = self._forward(
                    now, np.array(places[-1:]), slice(None), self._state
                )
            if not np.isfinite(means := outputs[0].numpy()).all():
                raise ValueError("the policy's scores are not finite.")
            scores, stakes = means + self._noise * torch.randn(means.shape).numpy(), lanes.stakes()
            stakes = self._shaped(view, stakes, logits[0].sigmoid().numpy())
            chances = np.where(stakes.waiting > 0, stakes.chances, -1).astype(np.float32)
            played.append(_Played(means, scores, self._advantages(view, scores, means, stakes), chances))
            self._last_obs = lanes.step(scores)[0]
            self.num_timesteps += self.n_envs
            if not callback.on_step():
                return False
        self._seen, self._places = _Seen._make(map(np.stack, zip(*seen, strict=True))), np.array(places)
        self._played = _Played._make(map(np.stack, zip(*played, strict=True)))
        callback.on_rollout_end()
        return True

    def _shaped(self, view: Any, stakes: Stakes, forecast: Floats32) -> Stakes:
        """With what a delivery is worth to later periods, which discount 0 cannot see."""
        self._usual *= view.age > 0
        self._usual += stakes.chances, stakes.waiting
        usual = self._usual[0] / np.maximum(self._usual[1], 1)
        timely = ((stakes.chances + 0.05) / (usual + 0.05)) ** self.patience
        return stakes._replace(
            gains=stakes.gains * timely * (1 + self.curiosity * (stakes.chances - forecast) ** 2)
        )

    def _advantages(self, view: Any, scores: Floats32, means: Floats32, stakes: Stakes) -> Floats32:
        """Divided by the lane's recent size, which is far larger under fading than on fixed channels."""
        advantages: Floats = client_advantages(scores, means, *stakes[:4])
        self._sizes *= _SCALE_DECAY * (view.age[:, 0] > 0)
        self._sizes += np.abs(advantages).mean(axis=1), np.ones(self.n_envs)
        floor = 1e-4 * self._noise * np.median(stakes.gains, axis=1) + 1e-100
        scaled = advantages / (3 * self._sizes[0] / self._sizes[1] + floor)[:, None]
        return np.asarray(np.clip(scaled, -_LARGEST_ADVANTAGE, _LARGEST_ADVANTAGE), np.float32)

    def train(self) -> None:
        """Update the policy on the rollout just collected."""
        self._update_learning_rate(self.policy.optimizer)
        width, measures = max(self.batch_size // self.n_steps, 1), []
        for first in width * torch.randperm(math.ceil(self.n_envs / width)).numpy():
            lanes = slice(first, first + width)
            old_means, scores, advantages, chances = (part[:, lanes] for part in self._played)
            means, logits, _ = self._forward(self._seen, self._places, lanes, self._first_state[lanes])
            slopes, ratios = clipped_loss_slopes(
                scores, old_means, means.detach().numpy(), advantages, self._noise, self.clip_range
            )
            truth = torch.from_numpy(chances)
            surprise = nn.functional.binary_cross_entropy_with_logits(
                logits, truth.relu(), (truth >= 0).float()
            )
            # The policy's slopes grow as the noise falls. Times the noise, they keep their share.
            loss = (means * torch.from_numpy(slopes * self._noise)).sum() + self.forecast_coef * surprise
            self.policy.optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm, foreach=True)
            self.policy.optimizer.step()
            measures.append((surprise.item(), float(np.mean(np.abs(ratios - 1) > self.clip_range))))
        self._n_updates += 1
        self.logger.record("train/std", self._noise)
        self._record_means(("forecast_loss", "clip_fraction"), measures)
