"""Building and calling baseline.c."""

import ctypes
import functools
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

import wtgym

_ROOM, _LANE_FLOATS = 32, 130
_ENVS = {"WTBid-v0": ("paper", "step_periods"), "WTSlot-v0": ("factory", "step_slots")}


@functools.cache
def library() -> ctypes.CDLL | None:
    """The compiled file; or None without a C compiler and glibc's vector mathematics."""
    if (compiler := shutil.which("cc")) is None:
        return None
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    options = ["-O3", "-march=native", *wide, "-ffast-math", "-fPIC", "-c"]
    with tempfile.TemporaryDirectory() as folder:
        built = {"cwd": folder, "check": True, "capture_output": True}
        try:
            subprocess.run([compiler, *options, Path(__file__).resolve().with_suffix(".c")], **built)
            # Linking with -ffast-math would change how this whole process rounds.
            subprocess.run([compiler, "-shared", "baseline.o", "-o", "baseline.so", "-lmvec", "-lm"], **built)
        except subprocess.CalledProcessError:
            return None
        return ctypes.CDLL(f"{folder}/baseline.so")


class Baseline:
    """Lanes of an env's default scenario. `steps[k]()` plays `actions[k]`, and fills the two outputs."""

    def __init__(self, env_id: str, actions: list[np.ndarray]) -> None:
        name, function = _ENVS[env_id]
        scenario, lanes = wtgym.load_scenario(name), len(actions[0])
        utility, flows = scenario.utility, scenario.flows
        parts = scenario.reliability, utility.weight, np.log(utility.weight), utility.exponent
        self._network = np.ones((7, _ROOM), np.float32)
        self._network[1] = 0  # The spare clients have no weight.
        for row, part in zip(
            self._network, (*parts, flows.cycle, flows.deadline, flows.arrival), strict=True
        ):
            row[: scenario.clients] = part
        self._state, self._actions = np.zeros((lanes, _LANE_FLOATS), np.float32), actions
        self.observations = np.zeros((lanes, *gym.make(env_id).observation_space.shape), np.float32)
        self.rewards = np.zeros(lanes, np.float32)
        self.steps = []
        for action in actions:
            arrays = self._state, self._network, action, self.observations, self.rewards
            pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
            self.steps.append(functools.partial(getattr(library(), function), lanes, *pointers))
