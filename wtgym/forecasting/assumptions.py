"""What the forecaster assumes of links before it has seen them."""

from typing import NamedTuple

import numpy as np

from wtgym._packs import PACK

LEVELS = (np.arange(3 * PACK) + 0.5) / (3 * PACK)
"""The 24 reliabilities that a link is taken to have. A forecast gives each a probability."""
LEVELS.flags.writeable = False


class Assumptions(NamedTuple):
    """The forecaster's constants. Released agents play by these, so they never change.

    benchmarks/forecast_settings.py shows what each is worth, on the networks that they were chosen on.

    Attributes:
        speeds: for each model of fading, the chance that a fade starts in a period plus that of its ending.
        bad_levels: a link's reliability in each kind of fade.
        good_share: the share of the time that a fading link is not in a fade.
        steady_tilt, fading_tilt: the built-in prior of a level is in proportion to this power of it.
        prior_links: how many links the built-in prior counts as, beside the network's own.
        blur: the standard deviation by which one link's level is blurred, as a prior for the others.
        longest_cycle: in periods.
        smoothings: the weights that are tried for the phases next to the one that is forecast.
        phase_prior: how many attempts the fading models' forecast counts as, beside a phase's own.
        cycle_memory: the weight of a phase's counts after one more cycle.
        cycle_doubt: the log odds against each cycle at the start.
        cycle_gain: the log odds that a cycle earns for each unit of squared error that it saves.
        cycle_lag: how far a cycle's log odds may fall behind the leader's, so that it can come back.
        usual_memory: the weight of a link's usual distribution after one more period.
        usual_floor: what is added to each of its probabilities, as the prior of a phase.
    """

    speeds: tuple[float, ...] = (0.02, 0.08, 0.3)
    bad_levels: tuple[float, ...] = (0.06, 0.19, 0.31)
    good_share: float = 0.7
    steady_tilt: float = 0.7
    fading_tilt: float = 2.0
    prior_links: float = 3.0
    blur: float = 0.06
    longest_cycle: int = 48
    smoothings: tuple[float, ...] = (0.0, 0.55)
    phase_prior: float = 2.0
    cycle_memory: float = 0.97
    cycle_doubt: float = 6.0
    cycle_gain: float = 2.8
    cycle_lag: float = 20.0
    usual_memory: float = 0.98
    usual_floor: float = 0.01
