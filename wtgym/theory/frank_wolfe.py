"""Fully corrective Frank-Wolfe: climbing a set of delivery ratios that is known only by its best corners.

At each step, the caller finds the corner that is best at the present marginal utilities. That bounds the
optimum, and `improve_mixture` then mixes it in.
"""

import numpy as np

from wtgym._types import Bools, Floats
from wtgym.model.utility import Utility

MAX_CORNERS = 1000
TINY = 1e-12


def tangent(utility: Utility, q: Floats) -> tuple[Floats, Floats]:
    """Each utility's value and slope."""
    at = np.maximum(q, TINY)
    return utility.value(at), utility.marginal(at)


def improve_mixture(utility: Utility, corners: Floats, mix: Floats, prices: Floats) -> tuple[Bools, Floats]:
    """A damped Newton step on the mixture of corners. Returns those still in use, and their shares."""
    from scipy.optimize import nnls

    q = mix @ corners
    at = np.maximum(q, TINY)
    curvature = (utility.marginal(at * (1 - 1e-4)) - utility.marginal(at)) / (at * 1e-4)
    scale = np.sqrt(np.maximum(curvature, 1e-3 * prices + 1e-9 * prices.max())) * (prices > 0)
    # The quadratic model's best mixture is the point of the hull nearest to the model's peak.
    offsets = (corners - q) * scale - prices / np.where(scale > 0, scale, 1)
    system = np.vstack([offsets.T / max(np.linalg.norm(mix @ offsets), TINY), np.ones(len(mix))])
    newest = np.eye(1, len(mix), len(mix) - 1)[0]
    try:
        goal = nnls(system, np.eye(1, len(system), len(q))[0], maxiter=30 * len(mix))[0]
        goal /= goal.sum()
    except RuntimeError:
        goal = newest
    if prices @ ((goal - mix) @ corners) <= 0:  # Rounding has stalled Newton: take a plain Frank-Wolfe step.
        goal = newest
    steps = 0.5 ** np.arange(30.0)
    points = q + steps[:, None] * ((goal - mix) @ corners)
    totals = np.where((points < -TINY).any(axis=1), -np.inf, tangent(utility, points)[0].sum(axis=1))
    mix = mix + steps[totals.argmax()] * (goal - mix)
    used = mix > 1e-14
    return used, mix[used] / mix[used].sum()
