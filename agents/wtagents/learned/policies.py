"""The agents that policy files hold."""

import functools
import os
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wtagents.forecast import MOST_CLIENTS
from wtagents.learned import adaptive_inputs, memory_network, set_network, slot_inputs
from wtagents.learned.memory_log import Log
from wtagents.learned.policy_file import read_policy, write_policy
from wtagents.learned.set_kernel import CompiledSetNetwork
from wtgym import (
    Agent,
    Briefing,
    InputError,
    ModeView,
    ObservationView,
    Scenario,
    SlotView,
    UnsupportedScenario,
)
from wtgym.toolkit import Floats, Floats32, View

_TOLD = {"bids": "bids", "outcomes": "outcomes, utilities"}


class LearnedAgent(Agent):
    """A trained network, run deterministically. Its `card` is a dict that records how it was trained.

    `load_policy` and `make_policy` make one.

    Args:
        about: a policy file's JSON: its `kind`, that kind's settings, and a `card`.
        arrays: the weights by name, in single precision.
    """

    told = "the observation"

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        self._about = about
        self.card: dict[str, Any] = about["card"]
        self._arrays = {name: array.astype(np.float64) for name, array in arrays.items()}
        # A policy trained on one network may have learned its reliabilities, which tables should show.
        trained_on = dict(self.card.get("recipe", {})).get("scenario")
        if isinstance(trained_on, str):
            self.told = f"{self.told}; trained on {trained_on}"

    def act(self, view: View) -> Floats:
        # Sums round differently with the batch size and the processor, and one swap of two near-equal
        # clients changes the rest of a run. Computing with more digits than are kept hides that rounding.
        return np.rint(self._scores(view) * 2**24) / 2**24

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy file that `load_policy` reads, replacing any that is there."""
        arrays = {name: array.astype(np.float32) for name, array in self._arrays.items()}
        write_policy(Path(path), self._about, arrays)

    @abstractmethod
    def _scores(self, view: View) -> Floats:
        """The network's output."""


class SetAgent(LearnedAgent):
    """A trained network that all clients share, so it serves any number of them."""

    _inputs = set_network.INPUTS

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        super().__init__(about, arrays)
        set_network.check_shapes(arrays, set_network.shapes(len(arrays["head"]), self._inputs))

    @functools.cached_property
    def _network(self) -> CompiledSetNetwork:
        return CompiledSetNetwork(self._arrays)

    def _scores(self, view: View) -> Floats:
        return self._network.ordering_scores(view)


class SlotSetAgent(SetAgent):
    """A trained network that all clients share, which decides each slot for any number of them."""

    decides, _inputs = "slot", slot_inputs.INPUTS


class BidsSetAgent(SetAgent):
    """A trained network that all clients share, in the paper's access point."""

    told, observation_mode, _inputs = _TOLD["bids"], "bids", set_network.BID_INPUTS


class MemoryAgent(LearnedAgent):
    """A trained network that all clients share, which is shown outcomes and remembers for itself."""

    told, observation_mode = _TOLD["outcomes"], "outcomes"

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        super().__init__(about, arrays)
        set_network.check_shapes(arrays, memory_network.shapes(*arrays["gate"].shape))
        self._cycles: ArrayLike = 1
        self._log: Log | None = None

    def reset(self, scenario: Briefing) -> None:
        self._cycles, self._log = scenario.cycles, None

    def _scores(self, view: View) -> Floats:
        net, weights, going = memory_network, self._arrays, view.clock.reshape(-1, 1, 1) > 0
        if self._log is None or self._log.shape != (len(going), view.clients):
            self._log = Log(len(going), view.clients, np.float64)
            self._state = np.zeros((*self._log.shape, len(weights["read"])))
        inputs, lag_inputs = self._log.add(view, self._cycles)
        recalled = self._log.recall(net.attention(weights, lag_inputs, np)[None], np.array([self._log.place]))
        inputs = net.with_recalled(inputs, recalled[0], np)
        mixed, self._state = net.remember(weights, inputs, self._state * going, np)
        return np.reshape(net.scores(weights, inputs, mixed), view.attempts.shape)


class AdaptiveAgent(LearnedAgent):
    """A trained network that all clients share, on a forecast of each link and a memory of its outcomes."""

    observation_mode = "outcomes"

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        self.decides, self.made_for = about["decides"], (about["objective"],)
        self.told = {
            "utility": _TOLD["outcomes"],
            "targets": "outcomes, utilities, targets",
            "age": "outcomes, weights",
        }[about["objective"]]
        super().__init__(about, arrays)
        self._forecasts = bool(about["forecaster"])
        set_network.check_shapes(
            arrays, set_network.shapes(len(arrays["head"]), adaptive_inputs.INPUTS[self.decides])
        )

    def reset(self, scenario: Briefing) -> None:
        if scenario.objective_name not in self.made_for:
            raise UnsupportedScenario(f'its inputs are those of the objective "{self.made_for[0]}".')
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._inputs = adaptive_inputs.AdaptiveInputs(scenario.resource_units, forecaster=self._forecasts)
        self._horizon, self._cycles = scenario.horizon, scenario.cycles if self.decides == "period" else 1
        self._network = CompiledSetNetwork(self._arrays)

    def _scores(self, view: View) -> Floats:
        inputs = self._inputs.add(view, self._horizon, self._cycles, np.float64)
        return self._network.precise_scores(inputs, view.clients).reshape(view.attempts.shape)


class _Mlp(LearnedAgent):
    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32], clients: int, slots: int) -> None:
        if (mode := about["kind"].partition("-")[0]) in _TOLD:
            self.observation_mode, self.told = mode, _TOLD[mode]
        super().__init__(about, arrays)
        observation, objective = np.zeros(len(arrays["weight0"])), about.get("objective", "utility")
        self.made_for = (objective,)
        if self.observation_mode != "full":
            view: View = ModeView(
                self.observation_mode, self.decides, observation, clients, slots, objective=objective
            )
        elif self.decides == "slot":
            view = SlotView(observation, clients, objective=objective)
        else:
            view = ObservationView(observation, clients, slots, objective=objective)
        self._layers = int(about["layers"])
        self._tanh_inside = {"tanh": True, "relu": False}[about["activation"]]
        if self._outputs(view).shape != (view.clients,):
            raise ValueError("its arrays do not fit together")

    def reset(self, scenario: Scenario | Briefing) -> None:
        if scenario.objective_name not in self.made_for:
            raise UnsupportedScenario(
                f'it is an MLP for the observation of the objective "{self.made_for[0]}".'
            )

    def _observation(self, view: View) -> Floats:
        return np.asarray(view.observation, np.float64)

    def _outputs(self, view: View) -> Floats:
        arrays, x = self._arrays, self._observation(view)
        if "mean" in arrays:
            x = np.clip((x - arrays["mean"]) / arrays["deviation"], -arrays["clip"], arrays["clip"])
        for layer in range(self._layers):
            if layer:
                x = np.tanh(x) if self._tanh_inside else np.maximum(x, 0)
            x = x @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"]
        return x


class MlpAgent(_Mlp):
    """A trained stock MLP on the flat observation. It serves one size, or fewer slots if a sampler did."""

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        self._size = (int(about["clients"]), int(about["slots"]))
        self._tanh_outside = {"tanh": True, "clip": False}[about["output"]]
        super().__init__(about, arrays, *self._size)

    def reset(self, scenario: Scenario | Briefing) -> None:
        super().reset(scenario)
        (clients, slots), fewer = self._size, bool(self._about.get("takes_fewer_slots"))
        if (
            scenario.clients != clients
            or scenario.max_slots > slots
            or (scenario.max_slots < slots and not fewer)
        ):
            raise UnsupportedScenario(
                f"it is an MLP for {clients} clients and {'up to ' * fewer}{slots} slots, "
                f"not {scenario.clients} and {scenario.max_slots}."
                + " Slots count once for each resource unit."
                * (scenario.resource_units > 1)
            )

    def _observation(self, view: View) -> Floats:
        """With idle slots added, as its training env had them."""
        observation = super()._observation(view)
        if not (missing := self._size[1] - view.slots):
            return observation
        ends = np.repeat([view.parts[name].stop for name in ("slot_client", "slot_success")], missing)
        return np.insert(observation, ends, np.repeat([-1.0, 0.0], missing), axis=-1)

    def _scores(self, view: View) -> Floats:
        outputs = self._outputs(view)
        return np.tanh(outputs) if self._tanh_outside else np.clip(outputs, -1, 1)


class SlotMlpAgent(_Mlp):
    """A trained stock MLP that picks each slot's client, so it serves one number of them."""

    decides = "slot"

    def __init__(self, about: dict[str, Any], arrays: dict[str, Floats32]) -> None:
        self._clients, self._masked = int(about["clients"]), {"masked": True, "best": False}[about["output"]]
        super().__init__(about, arrays, self._clients, 1)

    def reset(self, scenario: Scenario | Briefing) -> None:
        super().reset(scenario)
        if scenario.clients != self._clients:
            raise UnsupportedScenario(f"it is an MLP for {self._clients} clients, not {scenario.clients}.")

    def act(self, view: View) -> Any:
        """The client. One trained without masks may pick a client with no packet, as it would in the env."""
        return self.client_scores(view).argmax(axis=-1)

    def client_scores(self, view: View) -> Floats:
        """What that client has the highest of."""
        return np.where((view.waiting > 0) | (not self._masked), super().act(view), -np.inf)

    def _scores(self, view: View) -> Floats:
        return self._outputs(view)


_KINDS: dict[str, Callable[..., LearnedAgent]] = {
    "set": SetAgent,
    "bids-set": BidsSetAgent,
    "memory": MemoryAgent,
    "adaptive": AdaptiveAgent,
    **dict.fromkeys(("mlp", "bids-mlp", "outcomes-mlp"), MlpAgent),
    "slot-set": SlotSetAgent,
    **dict.fromkeys(("slot-mlp", "bids-slot-mlp", "outcomes-slot-mlp"), SlotMlpAgent),
}


def make_policy(about: dict[str, Any], arrays: dict[str, Floats32]) -> LearnedAgent:
    """The agent that a policy file's contents describe.

    Args:
        about: a policy file's JSON: its `kind`, such as "set" or "memory", its settings, and a `card`, which
            records how it was trained.
        arrays: the weights by name, in single precision.

    Returns:
        An agent that runs on NumPy. Its `save` writes the file.
    """
    return _KINDS[about["kind"]](about, arrays)


def load_policy(path: str | os.PathLike[str]) -> LearnedAgent:
    """The agent in an exported .npz policy, or in a training run's folder.

    Args:
        path: a file from `wttrain.export_policy`, or the `out` of `wttrain.train`.

    Returns:
        An agent that runs on NumPy. Its `card` is a dict that records how it was trained.
    """
    file = Path(path) / "policy.npz" if Path(path).is_dir() else Path(path)
    about, arrays = read_policy(file)
    try:
        return make_policy(about, arrays)
    except (AttributeError, KeyError, TypeError, ValueError, MemoryError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None
