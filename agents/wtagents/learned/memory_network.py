"""The set network with a memory, written once for NumPy and torch (`xp` is either module).

It remembers in two learned ways. Each client has a gated state, which the network writes and reads. And heads
of attention choose which earlier periods to recall outcomes from. Policy files fix every line here.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from wtagents.learned.memory_log import HEADS, INPUTS, LAG_INPUTS
from wtagents.learned.set_network import relu, squashed


def shapes(width: int, memory: int) -> dict[str, tuple[int, ...]]:
    """The network's weights. None depends on the number of clients."""
    return {
        "attend": (HEADS, LAG_INPUTS),
        "embed": (INPUTS + 2 * HEADS, width),
        "read": (memory, width),
        "embed_bias": (width,),
        "own": (width, width),
        "context": (width, width),
        "mix_bias": (width,),
        "gate": (width, memory),
        "gate_bias": (memory,),
        "write": (width, memory),
        "head": (width,),
        "direct": (INPUTS + 2 * HEADS,),
        "forecast": (width,),
    }


def attention(weights: Mapping[str, Any], lag_inputs: Any, xp: ModuleType) -> Any:
    """How much each head counts each earlier period, (..., HEADS, LAGS). The last input is 1 if it exists."""
    # Unless they are broadcast first, torch copies the inputs.
    heads = xp.broadcast_to(4 * weights["attend"], (*lag_inputs.shape[:-2], HEADS, LAG_INPUTS))
    return _sigmoid(heads @ lag_inputs, xp) * lag_inputs[..., -1:, :]


def with_recalled(inputs: Any, recalled: Any, xp: ModuleType) -> Any:
    """The inputs, with how each head's success rate differs from the client's usual one, and its doubt."""
    estimate, successes, attempts = inputs[..., :1], recalled[..., 0, :], recalled[..., 1, :] + 1
    difference = xp.log((successes * xp.exp(-estimate) + 1) / attempts)
    return xp.concatenate([inputs, difference, 2 / xp.sqrt(attempts)], -1)


def remember(weights: Mapping[str, Any], inputs: Any, state: Any, xp: ModuleType) -> tuple[Any, Any]:
    """One period: each client's last layer, and its next state. The arrays are (lanes, clients, ...)."""
    embedded = _times(inputs, weights["embed"]) + _times(state, weights["read"])
    hidden = relu(embedded + weights["embed_bias"], xp)
    shared = hidden.mean(-2) @ weights["context"] + weights["mix_bias"]
    mixed = relu(_times(hidden, weights["own"]) + shared[..., None, :], xp)
    gate = _sigmoid(_times(mixed, weights["gate"]) + weights["gate_bias"], xp)
    return mixed, state + gate * (xp.tanh(_times(mixed, weights["write"])) - state)


def scores(weights: Mapping[str, Any], inputs: Any, mixed: Any) -> Any:
    """In (-1, 1); (..., clients)."""
    return squashed(mixed @ weights["head"] + inputs @ weights["direct"])


def _times(rows: Any, matrix: Any) -> Any:
    """As one product, where NumPy would take one for each lane."""
    return (rows.reshape(-1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


def _sigmoid(values: Any, xp: ModuleType) -> Any:
    # Far smaller ones would be subnormal, and slow.
    values = xp.clip(values, -25, None)
    return values.sigmoid() if hasattr(values, "sigmoid") else 1 / (1 + xp.exp(-values))
