"""A Stable-Baselines3 policy that treats the clients as a set."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from wtagents.learned import LearnedAgent, make_policy, set_network
from wtgym import InputError, InputWarning, ObservationView, SlotView
from wtgym.toolkit import Floats32, View, view_for

_WITHOUT_EFFECT = {"net_arch": {"pi": [64, 64], "vf": [64, 64]}, "activation_fn": nn.Tanh}
NEEDS_RAW = (
    "SetPolicy scales its own inputs, and needs the env's raw observations. Use "
    "VecNormalize(env, norm_obs=False), and leave out any other wrapper that changes them."
)


def new_weights(shapes: Mapping[str, tuple[int, ...]], gains: Mapping[str, float]) -> nn.ParameterDict:
    """Untrained weights: normal, with a deviation of gain ÷ √inputs, or 0 for those that have no gain."""
    weights = nn.ParameterDict({name: torch.zeros(shape) for name, shape in shapes.items()})
    for name, gain in gains.items():
        nn.init.normal_(weights[name], 0, gain / len(weights[name]) ** 0.5)
    return weights


def new_set_weights(width: int, inputs: int) -> nn.ParameterDict:
    """An untrained set network's."""
    gains = {"embed": 1.0, "own": 1.0, "context": 0.5, "head": 0.05}
    return new_weights(set_network.shapes(width, inputs), gains)


def arrays_of(weights: nn.ParameterDict) -> dict[str, Floats32]:
    """A copy of the weights, by name."""
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in weights.items()}


def set_gradient(weights: nn.ParameterDict, gradient: dict[str, Floats32], max_norm: float) -> None:
    """Leave a compiled network's gradient, clipped, for the optimiser."""
    for name, weight in weights.items():
        weight.grad = torch.tensor(gradient[name], device=weight.device) if weight.requires_grad else None
    torch.nn.utils.clip_grad_norm_(weights.values(), max_norm, foreach=True)


class SetNetwork(nn.Module):
    """`set_network` with trainable weights, in the place of SB3's MLP extractor."""

    def __init__(self, view: Callable[[ArrayLike], View], bids: bool, width: int) -> None:
        super().__init__()
        self._view, self.kind = view, "bids-set" if bids else "set"
        self.weights = new_set_weights(width, set_network.BID_INPUTS if bids else set_network.INPUTS)

    def raw_view(self, observations: Floats32 | Tensor) -> View:
        """A view of observations that nothing has scaled, in which a waiting flag is 0 or 1."""
        view = self._view(observations)
        if (view.waiting * view.waiting != view.waiting).any():
            raise InputError(NEEDS_RAW)
        return view

    def arrays(self) -> dict[str, Floats32]:
        """A copy of the weights, by name."""
        return arrays_of(self.weights)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The mean scores, and the summary from which the value is estimated."""
        inputs = set_network.client_inputs(self.raw_view(observations), torch)
        return set_network.run(self.weights, inputs, torch)  # type: ignore[arg-type]

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]


def _full_view(space: Space[object], clients: int) -> Callable[[ArrayLike], View]:
    """Of the env whose full observation has this space's size."""
    try:
        SlotView(np.zeros(space.shape or ()), clients)
    except InputError:
        return functools.partial(ObservationView, clients=clients)
    return functools.partial(SlotView, clients=clients)


class SetPolicy(ActorCriticPolicy):
    """Permutation-equivariant, with weights that do not depend on the number of clients.

    Use it as `PPO(SetPolicy, env)`, on observations that are not normalised. The algorithm makes it, and
    passes on its `policy_kwargs`.

    Args:
        observation_space, action_space: those of WTBid-v0, with action_mode="scores".
        lr_schedule: gives the learning rate, as a function of the share of training that is left.
        width: of the hidden layers.
        log_std_init: the logarithm of the exploration noise at the start, which all clients share.
        **kwargs: as for Stable-Baselines3's `ActorCriticPolicy`.
    """

    mlp_extractor: SetNetwork  # type: ignore[assignment]

    def __init__(
        self,
        observation_space: Space[object],
        action_space: Space[object],
        lr_schedule: Schedule,
        *,
        width: int = 32,
        log_std_init: float = -3.0,
        **kwargs: Any,
    ) -> None:
        if not isinstance(action_space, Box) or kwargs.get("use_sde"):
            raise InputError('SetPolicy needs action_mode="scores", and does not support use_sde.')
        for name, idle in _WITHOUT_EFFECT.items():
            # Not an error, since a model that was saved with one must still load.
            if kwargs.get(name) not in (idle, None):
                message = f"SetPolicy has no use for {name}: its size is set by width."
                warnings.warn(message, InputWarning, stacklevel=2)
                break
        self.width, clients = width, action_space.shape[0]
        try:
            self._view = view_for(observation_space, clients)
        except InputError:  # A wrapper may have changed only the bounds.
            self._view = _full_view(observation_space, clients)
        if "slot" in (example := self._view(np.zeros(observation_space.shape or ()))).parts:
            raise InputError(
                "SetPolicy decides each period, on WTBid-v0. For WTSlot-v0, train the recipe ppo-slot."
            )
        if example.observation_mode == "outcomes":
            raise InputError('SetPolicy has no memory. For "outcomes", train the recipe ppo-memory.')
        self._bids = example.observation_mode == "bids"
        super().__init__(observation_space, action_space, lr_schedule, log_std_init=log_std_init, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = SetNetwork(self._view, self._bids, self.width)
        self.action_net = nn.Identity()
        self.value_net = nn.Sequential(nn.Linear(self.width, self.width), nn.Tanh(), nn.Linear(self.width, 1))  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def as_agent(self, card: dict[str, object] | None = None) -> LearnedAgent:
        """The present weights as an agent for any number of clients and slots, which `compare` uses."""
        return make_policy({"kind": self.mlp_extractor.kind, "card": card or {}}, self.mlp_extractor.arrays())

    def _get_constructor_parameters(self) -> dict[str, object]:
        return {**super()._get_constructor_parameters(), "width": self.width}
