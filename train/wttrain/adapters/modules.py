"""A plain torch module as an agent."""

import contextlib
import inspect
import itertools
import re
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from wtgym import InputError
from wtgym.toolkit import ObservationMode, Observer, deep_copy

_EXACT = {"int64": torch.int64, "int32": torch.int64, "bool": torch.bool}
_TYPES: list[dict[str, torch.dtype]] = [{}, _EXACT, _EXACT | {"int8": torch.bool}]
"""What is not given as floats, in the order of trying. `MultiBinary` has int8."""


class TorchPolicy:
    """A torch module that `compare` can play, alone or inside a `Wrapped`.

    The module is copied as it is now, to the CPU, and is run in eval mode without gradients.

    Args:
        module: from a batch of observations, (runs, features), to actions: scores, (runs, clients), or on
            WTSlot-v0 also clients, (runs,). There, logits count as scores, so clients with no packet are
            skipped: to play them without that mask, return their argmax. One with memory has
            `forward(observations, state)` and returns `(actions, state)`; the first state is None. If that
            argument has a default, it must be called state, hidden, hx or memory. Under wrappers it gets a
            dict or tuple of tensors for such a space, and a tuple with an item for each run for text,
            sequences and graphs. All numbers come as floats, unless the module fails on those: then indices
            come as int64, and masks as booleans.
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
        own_mode = isinstance(observation_mode, type) and issubclass(observation_mode, Observer)
        if not own_mode and observation_mode not in (None, "full", "bids", "outcomes"):
            raise InputError(
                f'observation_mode is {observation_mode!r}, not "full", "bids", "outcomes" or an Observer.'
            )
        if isinstance(module, torch.nn.RNNBase):
            raise InputError(
                f"an {type(module).__name__} would read the batch of runs as one sequence. Put it in a "
                "module whose forward(observations, state) adds a time axis, or use a cell such as LSTMCell."
            )
        self.module, self._types = _frozen_copy(module), _TYPES
        self.decides, self.observation_mode = decides, observation_mode
        self._remembers = _takes_state(module)

    def predict(self, observations: Any, state: Any = None) -> tuple[NDArray[Any], Any]:
        """The actions for a batch of observations, and the next state."""
        try:
            actions = self._call(observations, state)
        except RuntimeError as error:
            if state is not None or not re.search("shape|size", str(error)):
                raise
            size = f"of {observations.shape[-1]} values" if hasattr(observations, "shape") else "like these"
            raise InputError(
                f"the module cannot take observations {size} ({error}). Give it the "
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
        return (actions.double() if actions.is_floating_point() else actions).detach().numpy(), state

    def _call(self, observations: Any, state: Any) -> Any:
        """With the first types for whole numbers and booleans that the module takes."""
        tensors = itertools.chain(self.module.parameters(), self.module.buffers())
        floats, errors = next((t.dtype for t in tensors if t.is_floating_point()), torch.float32), []
        for types in self._types:
            batch = _as_tensors(observations, floats, types)
            try:
                with torch.no_grad():
                    actions = self.module(batch, state) if self._remembers else self.module(batch)
            except (IndexError, RuntimeError, TypeError) as error:
                errors.append(error)
            else:
                self._types = [types]
                return actions
        raise errors[0]


def _as_tensors(value: Any, floats: torch.dtype, types: dict[str, torch.dtype]) -> Any:
    if isinstance(value, dict):
        return {key: _as_tensors(part, floats, types) for key, part in value.items()}
    if isinstance(value, tuple):
        parts = [_as_tensors(part, floats, types) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, str | None):
        return value
    array = np.array(value)
    return torch.tensor(array, dtype=types.get(array.dtype.name, floats))


def _frozen_copy(module: torch.nn.Module) -> torch.nn.Module:
    try:
        own = deep_copy(module).cpu()
    except Exception as error:  # Copying runs the user's code.
        raise InputError(f"the module cannot be copied ({type(error).__name__}: {error}).") from error
    with contextlib.suppress(NotImplementedError):  # One from torch.export stays as it was exported.
        own.eval()
    return own


def _takes_state(module: Any) -> bool:
    module = (
        module.module if isinstance(module, torch.nn.DataParallel) else getattr(module, "_orig_mod", module)
    )
    # A module may define its own __call__, and no forward.
    called = (
        module.__call__
        if getattr(module.forward, "__func__", None) is torch.nn.Module.forward
        else module.forward
    )
    if schema := getattr(module.forward, "schema", None):  # TorchScript's, which begins with self.
        arguments = [(a.name, not a.has_default_value()) for a in schema.arguments[1:]]
    else:
        try:
            parameters = inspect.signature(called).parameters.values()
        except ValueError:  # It is compiled.
            return False
        arguments = [(p.name, p.default is p.empty) for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return any(required or name in ("state", "hidden", "hx", "memory") for name, required in arguments[1:2])
