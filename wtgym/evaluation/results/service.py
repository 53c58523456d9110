"""From the simulator's log to the delays, runs of losses and ages in an agent's result."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats
from wtgym.sim import service
from wtgym.sim.simulator import Simulator

Numbers: TypeAlias = NDArray[np.floating | np.integer]

MEASURES = ("mean_delay", "delay_p99", "longest_loss_run", "mean_age")
_SUMS = ("delay_counts", "delay_sums", "loss_runs", "worst_loss_runs", "ages")


def service_sums(sim: Simulator) -> dict[str, Numbers]:
    """Sums over the simulator's lanes, to which those of other runs can be added."""
    log = sim.log
    assert log is not None
    now = (sim.period * sim.lane_slots)[:, None]
    losses = log.clients[..., service.MOST_LOSSES]
    sums = log.clients[..., service.DELAYS], losses, losses.max(axis=1), service.mean_ages(log, now)
    parts = log.delays.copy(), *(np.asarray(part.sum(axis=0)) for part in sums)
    return dict(zip(_SUMS, parts, strict=True)) | {"bin_slots": np.array(log.bin_slots)}


def add_sums(first: Mapping[str, Numbers], second: Mapping[str, Numbers]) -> dict[str, Numbers]:
    """The sums of both; or none if either lacks them, as a chunk of release 0.1.0 does."""
    if "bin_slots" not in first or "bin_slots" not in second:
        return {}
    return {name: first[name] + second[name] for name in _SUMS} | {"bin_slots": first["bin_slots"]}


def service_fields(sums: Mapping[str, Numbers], runs: int) -> dict[str, Any]:
    """The fields of an `AgentResult`."""
    if "bin_slots" not in sums:
        return {}

    def delays(counts: Numbers, total: Numbers) -> tuple[Floats, Floats]:
        packets = np.where(counts.any(axis=-1), counts.sum(axis=-1), np.nan)
        later_bins = (100 * counts.cumsum(axis=-1) < 99 * packets[..., None]).sum(axis=-1)
        return total / packets, np.where(packets > 0, (later_bins + 1) * sums["bin_slots"], np.nan)

    counts, totals, losses, worst, ages = (sums[name] for name in _SUMS)
    each = *delays(counts, totals), losses / runs, ages / runs
    overall = *delays(counts.sum(axis=0), np.asarray(totals.sum())), worst / runs, ages.mean() / runs
    whole_network = dict(zip(MEASURES, map(float, overall), strict=True))
    return dict(zip(MEASURES, each, strict=True), overall=whole_network)
