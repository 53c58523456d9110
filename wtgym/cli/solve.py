"""wtgym solve"""

import wtgym
from wtgym.cli import options, output


def run(
    *,
    scenario: options.ScenarioName = "paper",
    slots: options.Slots = None,
    targets: bool = False,
    json: options.Json = False,
) -> None:
    """Print what each client should get: its optimal ratio, slots a period, price and bid.

    Parameters
    ----------
    targets
        Give each client at least its target ratio.
    """
    from wtgym.display.table import Column, Table
    from wtgym.display.terminal import print_table
    from wtgym.model.scenario import client_labels

    network = wtgym.load_scenario(scenario, slots=slots)
    solution, names = wtgym.solve(network, targets=targets), client_labels(network)
    workloads = wtgym.theory.workload(network, solution.delivery_ratios)
    if json:
        output.print_json(
            {**vars(solution), "slots_per_period": workloads, "client_names": names, "slots": network.slots}
        )
        return
    columns = [Column("client"), Column("ratio", ".4f"), Column("slots a period", ".3f")]
    columns += [Column("price", "#.4g"), Column("bid", "#.4g")]
    values = [solution.delivery_ratios, workloads, solution.prices, solution.bids]
    notes = [
        f"Total utility {solution.utility:.6f}, within {max(solution.gap, 1e-12):.0e} of the best possible."
    ]
    if solution.bound == "relaxed":
        notes = [
            "This is the relaxed bound, since too many packets can wait at once for the exact optimum. No "
            f"policy's total utility is above {solution.utility:.6f}, and these ratios may not be "
            "achievable."
        ]
    if network.target is not None:
        columns.append(Column("target", ".4f"))
        values.append(network.target)
        if missed := int((solution.delivery_ratios < network.target - 1e-9).sum()):
            notes.append(f"Clients below their targets: {missed}. Add --targets to honour them.")
    rows = [list(row) for row in zip(names, *values, strict=True)]
    print_table(
        Table(f"{network.name}: {network.clients:,} clients, {network.slots:,} slots", columns, rows, notes)
    )
