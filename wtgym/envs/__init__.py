"""Gymnasium and PettingZoo environments: thin adapters on a task and a simulator."""

import sys

from wtgym.envs import old_names

for _module in ("control", "modes", "observation", "observers"):
    sys.modules[f"{__name__}.{_module}"] = old_names
