"""A plain torch module as an agent."""

import copy
import inspect
import re
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from wtgym import InputError
from wtgym.toolkit import ObservationMode


class TorchPolicy:
    """A torch module that `compare` can play, alone or inside a `Wrapped`.

    The module is copied as it is now, to the CPU, and is run in eval mode without gradients.

    Args:
        module: from a batch of observations, (runs, features), to actions: scores, (runs, clients), or on
            WTSlot-v0 also clients, (runs,). There, logits count as scores, which pass over clients with no
            packet: to play them without that mask, return their argmax. One with memory has
            `forward(observations, state)` and returns `(actions, state)`; the first state is None. If that
            argument has a default, it must be called state, hidden, hx or memory.
        decides: "period" for WTBid-v0 or "slot" for WTSlot-v0. By default it is the latter only on a
            scenario with its own traffic.
        observation_mode: that of the env which it was trained on.
    """

    def __init__(
        self,
        module: torch.nn.Module,
        *,
        decides: Literal["period", "slot"] | None = None,
        observation_mode: ObservationMode | None = None,
    ) -> None:
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"TorchPolicy takes a torch.nn.Module, but it was given {module!r:.80}.")
        if observation_mode not in (None, "full", "bids", "outcomes"):
            raise InputError(f'observation_mode is {observation_mode!r}, not "full", "bids" or "outcomes".')
        if isinstance(module, torch.nn.RNNBase):
            raise InputError(
                f"an {type(module).__name__} would read the batch of runs as one sequence. Put it in a "
                "module whose forward(observations, state) gives it an axis of time, or use a cell."
            )
        self.module = copy.deepcopy(module).cpu().eval()
        self.decides, self.observation_mode = decides, observation_mode
        self._remembers = _takes_state(module)

    def predict(self, observations: Any, state: Any = None) -> tuple[NDArray[Any], Any]:
        """The actions for a batch of observations, and the next state."""
        kind = next((p.dtype for p in self.module.parameters() if p.is_floating_point()), torch.float32)
        batch = torch.tensor(np.asarray(observations), dtype=kind)
        try:
            with torch.no_grad():
                actions = self.module(batch, state) if self._remembers else self.module(batch)
        except RuntimeError as error:
            if state is not None or not re.search("shape|size", str(error)):
                raise
            raise InputError(
                f"the module cannot take observations of {batch.shape[-1]} values ({error}). Give it the "
                "numbers of clients and slots, and the decides and observation_mode, that it was trained on."
            ) from error
        if self._remembers:
            if not (isinstance(actions, tuple) and len(actions) == 2):
                raise InputError("the module's forward takes a state, so it must return (actions, state).")
            actions, state = actions
        if not isinstance(actions, torch.Tensor):
            raise InputError(
                f"the module returned a {type(actions).__name__}, but it must return a tensor of actions; or "
                "with forward(observations, state), a pair (actions, state). Pass the actor alone, or if "
                "its second argument is a memory, name it state."
            )
        return (actions.double() if actions.is_floating_point() else actions).numpy(), state


def _takes_state(module: Any) -> bool:
    module = (
        module.module if isinstance(module, torch.nn.DataParallel) else getattr(module, "_orig_mod", module)
    )
    if schema := getattr(module.forward, "schema", None):  # TorchScript's, which begins with self.
        arguments = [(a.name, not a.has_default_value()) for a in schema.arguments[1:]]
    else:
        parameters = inspect.signature(module.forward).parameters.values()
        arguments = [(p.name, p.default is p.empty) for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return any(required or name in ("state", "hidden", "hx", "memory") for name, required in arguments[1:2])
