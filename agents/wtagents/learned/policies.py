"""The agents that policy files hold."""

import functools
import os
from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from wtagents.learned import set_network
from wtagents.learned.policy_file import read_policy, write_policy
from wtagents.learned.set_kernel import CompiledSetNetwork
from wtgym import Agent, InputError, ObservationView, Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, Floats32


class LearnedAgent(Agent):
    """A trained network, run deterministically. `card` says how it was trained."""

    told = "the observation"

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        self._about = about
        self.card: dict[str, Any] = about["card"]
        self._arrays = {name: array.astype(np.float64) for name, array in arrays.items()}
        # A policy trained on one network may have learned its reliabilities, which tables should show.
        trained_on = dict(self.card.get("recipe", {})).get("scenario")
        if isinstance(trained_on, str):
            self.told = f"the observation; trained on {trained_on}"

    def act(self, view: ObservationView) -> Floats:
        # Sums round differently with the batch size and the processor, and one swap of two near-equal
        # clients changes the rest of a run. Computing with more digits than are kept hides that rounding.
        return np.rint(self._scores(view) * 2**24) / 2**24

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy file that `load_policy` reads, replacing any that is there."""
        write_policy(
            Path(path), self._about, {name: a.astype(np.float32) for name, a in self._arrays.items()}
        )

    @abstractmethod
    def _scores(self, view: ObservationView) -> Floats:
        """The network's output."""


class SetAgent(LearnedAgent):
    """A trained network that all clients share, so it serves any number of them."""

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        super().__init__(about, arrays)
        if {name: array.shape for name, array in arrays.items()} != set_network.shapes(len(arrays["head"])):
            raise ValueError("its arrays do not fit together")

    @functools.cached_property
    def _network(self) -> CompiledSetNetwork:
        return CompiledSetNetwork(self._arrays)

    def _scores(self, view: ObservationView) -> Floats:
        return self._network.ordering_scores(view)


class MlpAgent(LearnedAgent):
    """A trained stock MLP on the flat observation, so it serves one size of network."""

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        super().__init__(about, arrays)
        self._size = (int(about["clients"]), int(about["slots"]))
        self._layers = int(about["layers"])
        self._tanh_inside = {"tanh": True, "relu": False}[about["activation"]]
        self._tanh_outside = {"tanh": True, "clip": False}[about["output"]]
        probe = self.act(ObservationView(np.zeros(len(arrays["weight0"]), np.float32), *self._size))
        if probe.shape != self._size[:1]:
            raise ValueError("its arrays do not fit together")

    def reset(self, scenario: Scenario) -> None:
        if (scenario.clients, scenario.slots) != self._size:
            raise UnsupportedScenario(
                f"it is an MLP for {self._size[0]} clients and {self._size[1]} slots, "
                f"not {scenario.clients} and {scenario.slots}."
            )

    def _scores(self, view: ObservationView) -> Floats:
        arrays, x = self._arrays, np.asarray(view.observation, np.float64)
        if "mean" in arrays:
            x = np.clip((x - arrays["mean"]) / arrays["deviation"], -arrays["clip"], arrays["clip"])
        for layer in range(self._layers):
            if layer:
                x = np.tanh(x) if self._tanh_inside else np.maximum(x, 0)
            x = x @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"]
        return np.tanh(x) if self._tanh_outside else np.clip(x, -1, 1)


_KINDS = {"set": SetAgent, "mlp": MlpAgent}


def make_policy(about: dict[str, Any], arrays: dict[str, Floats32]) -> LearnedAgent:
    """The agent that a policy file's contents describe."""
    return _KINDS[about["kind"]](about, arrays)


def load_policy(path: str | os.PathLike[str]) -> LearnedAgent:
    """The agent in an exported .npz policy, or in a training run's folder."""
    file = Path(path) / "policy.npz" if Path(path).is_dir() else Path(path)
    about, arrays = read_policy(file)
    try:
        return make_policy(about, arrays)
    except (AttributeError, KeyError, TypeError, ValueError, MemoryError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
