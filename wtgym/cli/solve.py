"""wtgym solve"""

import numpy as np

import wtgym
from wtgym.cli import options, output
from wtgym.display.table import Column, Table
from wtgym.model.scenario import client_labels, slots_in_words


def run(
    *,
    scenario: options.ScenarioName = "paper",
    slots: options.Slots = None,
    resource_units: options.ResourceUnits = None,
    objective: options.Objective = None,
    targets: bool = False,
    json: options.Json = False,
) -> None:
    """Print what each client should get: its optimal ratio, slots a period, price and bid, or its age.

    Parameters
    ----------
    targets
        Give each client at least its target ratio.
    """
    from wtgym.task.objectives import objective_of

    network = wtgym.load_scenario(scenario, slots=slots, objective=objective, resource_units=resource_units)
    solution, names = wtgym.solve(network, targets=targets), client_labels(network)
    workloads = wtgym.theory.workload(network, solution.delivery_ratios)
    if json:
        extras = {"slots_per_period": workloads, "client_names": names, "slots": network.slots}
        extras |= {"resource_units": network.resource_units}
        output.print_json(vars(solution) | extras)
        return
    columns = [
        Column("client"),
        Column("ratio", ".4f"),
        Column(f"{'attempts' if network.resource_units > 1 else 'slots'} a period", ".3f"),
    ]
    values = [solution.delivery_ratios, workloads]
    if isinstance(solution, wtgym.theory.AgeSolution):
        columns, values = [*columns, Column("mean age", ".3f")], [*values, solution.ages]
    else:
        columns += [Column("price", "#.4g"), Column("bid", "#.4g")]
        values += [solution.prices, solution.bids]
    utility = f"{solution.utility:.6f}"
    notes = [f"Total utility {utility}, within {max(solution.gap, 1e-12):.0e} of the best possible."]
    if solution.bound == "relaxed":
        notes = [
            "This is the relaxed bound, since too many packets can wait at once for the exact optimum. No "
            f"policy's total utility is above {utility}, and these ratios may not be achievable."
        ]
    if isinstance(solution, wtgym.theory.AgeSolution):
        about = (objective_of(network).description([network], np.zeros(1)) or {})["about"]
        notes = [str(about), f"In the long run, the best utility is {utility}."]
        notes.append(
            "That is the relaxed bound, since there are too many states for the exact optimum. These ages "
            "may not be achievable."
            if solution.bound == "relaxed"
            else f"It is within {max(solution.gap, 1e-12):.0e} of the best possible."
        )
    elif solution.penalty is not None:
        columns, values = [*columns, Column("target", ".4f")], [*values, np.asarray(network.target)]
        notes.append(f"Each unit of shortfall from a target costs {solution.penalty:.4g}.")
    elif network.target is not None:
        columns.append(Column("target", ".4f"))
        values.append(network.target)
        if missed := int((solution.delivery_ratios < network.target - 1e-9).sum()):
            notes.append(f"Clients below their targets: {missed}. Add --targets to honour them.")
    if network.resource_units > 1 and network.slots > 1:
        notes.append("It is for a scheduler that decides each slot. One ordering a period may not reach it.")
    size = slots_in_words(network.slots, network.resource_units)
    title = f"{network.name}: {network.clients:,} clients, {size}"
    output.print_tables([Table(title, columns, list(zip(names, *values, strict=True)), notes)])
