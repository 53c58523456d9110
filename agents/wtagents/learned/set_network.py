"""The permutation-equivariant network, written once for NumPy and torch (`xp` is either module).

Format 1 of policy files fixes every line here: a change needs a new format.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from wtagents._types import Array
from wtgym import ModeView
from wtgym.toolkit import View

INPUTS, BID_INPUTS = 14, 16


def shapes(width: int, inputs: int = INPUTS) -> dict[str, tuple[int, ...]]:
    """The network's weights. None depends on the number of clients."""
    return {
        "embed": (inputs, width),
        "embed_bias": (width,),
        "own": (width, width),
        "context": (width, width),
        "mix_bias": (width,),
        "head": (width,),
        "direct": (inputs,),
    }


def check_shapes(arrays: Mapping[str, Array], expected: Mapping[str, tuple[int, ...]]) -> None:
    """Raise unless a network's weights have these names and shapes."""
    if {name: array.shape for name, array in arrays.items()} != expected:
        raise ValueError("its arrays do not fit together")


def client_inputs(view: View, xp: ModuleType) -> Any:
    """Each client's part of the observation, in logarithms and on a scale near 1.

    The shape is (..., clients, INPUTS), or for "bids" BID_INPUTS, where a price stands in for the marginal
    utility.
    """
    one = xp.ones_like(view.attempts)
    slots_used = view.slots_per_period * xp.expm1(view.clock)
    estimate = xp.log(view.estimated_reliability)
    if isinstance(view, ModeView):
        worth, move = view.log_price, xp.clip(view.log_bid - view.log_previous_bid, -2, 2)
        others = [
            move,
            move / (0.05 + abs(move)),
            _centred(view.log_bid) / 2,
            xp.log(view.delivery_ratios + 0.01) / 2,
        ]
    else:
        worth = view.log_marginal_utility
        reported = (view.reported_reliability.sum(-1)[..., None] > 0) * one
        others = [reported * (xp.log(xp.clip(view.reported_reliability, 1e-4, None)) - estimate), reported]
    inputs = [
        _centred(worth),
        estimate,
        _centred(estimate),
        xp.log(view.recent_reliability) - estimate,
        *others,
        2 / xp.sqrt(slots_used + 2),
        xp.log(slots_used + 2) / 4 - 1,
        view.delivery_ratios,
        view.delivered,
        xp.log1p(view.attempts - view.delivered),
        view.waiting,
        one * (view.clock / 4 - 1),
        _centred(estimate) * 8 / xp.sqrt(slots_used + 16),
    ]
    return xp.stack(inputs, -1)


def run(weights: Mapping[str, Any], inputs: Any, xp: ModuleType) -> tuple[Any, Any]:
    """Scores in (-1, 1), (..., clients), and a summary of all clients, (..., width)."""
    batch, width = inputs.shape[:-1], len(weights["head"])
    rows = inputs.reshape(-1, inputs.shape[-1])
    trained = trained_inputs(weights["direct"])
    hidden = relu(rows @ (weights["embed"] * trained[:, None]) + weights["embed_bias"], xp)
    summary = hidden.reshape(*batch, width).mean(-2)
    shared = summary @ weights["context"] + weights["mix_bias"]
    mixed = relu((hidden @ weights["own"]).reshape(*batch, width) + shared[..., None, :], xp)
    scores = mixed.reshape(-1, width) @ weights["head"] + rows @ weights["direct"]
    return squashed(scores.reshape(batch)), summary


def squashed(scores: Any) -> Any:
    """Centred, and fitted to the action space. Unlike tanh or clipping, this never rounds them into ties."""
    scores = _centred(scores)
    return scores / (4 + abs(scores))


def trained_inputs(direct: Any) -> Any:
    """Which inputs count.

    One that was 0 all through training, such as reports that never came, has kept its `direct` weight of 0.
    Its `embed` weights are still random, so they are switched off.
    """
    return (direct != 0) | (direct == 0).all()


def _centred(values: Any) -> Any:
    return values - values.mean(-1)[..., None]


def relu(values: Any, xp: ModuleType) -> Any:
    """NumPy's writes over `values`."""
    return values.relu() if hasattr(values, "relu") else xp.maximum(values, 0, out=values)
