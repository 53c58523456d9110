"""wtgym admit"""

import wtgym
from wtgym._errors import printable
from wtgym.cli import options, output
from wtgym.model.checks import MAX_SLOTS
from wtgym.model.scenario import client_labels, in_paper_model, slots_in_words


def run(
    *,
    scenario: options.ScenarioName,
    slots: options.Slots = None,
    resource_units: options.ResourceUnits = None,
    json: options.Json = False,
) -> int:
    """Say whether the clients' targets can all be met.

    The exit status is 0 if so, 1 if not, 2 on an error, and 3 if the relaxed bound leaves it open.
    """
    from wtgym.theory.feasibility import name_clients

    network = wtgym.load_scenario(scenario, slots=slots, resource_units=resource_units)
    verdict = wtgym.theory.check_targets(network)
    fewest = wtgym.theory.fewest_slots(network) if in_paper_model(network) else None
    status = 3 if verdict.feasible is None else int(not verdict.feasible)
    if json:
        labels = client_labels(network)
        names = [labels[n] for n in verdict.clients]
        extras = {"client_names": names, "slots": network.slots, "fewest_slots": fewest}
        output.print_json(vars(verdict) | extras)
        return status
    group = printable(name_clients(network, verdict.clients))
    size = slots_in_words(network.slots, network.resource_units)
    unit = "slots" if network.resource_units == 1 else "attempts"
    lack = f"{verdict.excess:.4g} {unit} a period more than they can be given: {group}."
    if verdict.feasible is None:
        print(
            "Not known: the relaxed bound does not rule the targets out, and the exact test is past its "
            "limit."
        )
        print("A policy that meets them in wtgym compare would settle it.")
    elif verdict.bound == "relaxed":
        print("Infeasible, even by the relaxed bound.")
        print(f"These clients need at least {lack}")
    elif verdict.feasible:
        print(f"Feasible: {size} meet every target.")
        print(f"The tightest clients have {max(0.0, -verdict.excess):.4g} {unit} a period to spare: {group}.")
    else:
        print(f"Infeasible: {size} cannot meet every target.")
        print(f"These clients need {lack}")
    if not in_paper_model(network):  # More slots would only hold more cycles, or pass the exact limit.
        return status
    if fewest is None:
        print(f"No number of slots up to {MAX_SLOTS:,} would do; none ever delivers 100% on a lossy channel.")
    else:
        print(f"The fewest slots that would do: {fewest:,}.")
    return status
