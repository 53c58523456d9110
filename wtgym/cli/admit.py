"""wtgym admit"""

import wtgym
from wtgym._errors import printable
from wtgym.cli import options, output


def run(*, scenario: options.ScenarioName, slots: options.Slots = None, json: options.Json = False) -> int:
    """Say whether the clients' targets can all be met: exit status 0 if so, 1 if not, 2 on an error."""
    from wtgym.model.checks import MAX_SLOTS
    from wtgym.model.scenario import client_labels
    from wtgym.theory.feasibility import name_clients

    network = wtgym.load_scenario(scenario, slots=slots)
    verdict, fewest = wtgym.theory.check_targets(network), wtgym.theory.fewest_slots(network)
    if json:
        labels = client_labels(network)
        names = [labels[n] for n in verdict.clients]
        output.print_json(
            {**vars(verdict), "client_names": names, "slots": network.slots, "fewest_slots": fewest}
        )
        return int(not verdict.feasible)
    group = printable(name_clients(network, verdict.clients))
    if verdict.feasible:
        print(f"Feasible: {network.slots:,} slots meet every target.")
        print(f"The tightest clients have {max(0.0, -verdict.excess):.4g} slots a period to spare: {group}.")
    else:
        print(f"Infeasible: {network.slots:,} slots cannot meet every target.")
        print(f"These clients need {verdict.excess:.4g} slots a period more than they can be given: {group}.")
    if fewest is None:
        print(f"No number of slots up to {MAX_SLOTS:,} would do; none ever delivers 100% on a lossy channel.")
    else:
        print(f"The fewest slots that would do: {fewest:,}.")
    return int(not verdict.feasible)
