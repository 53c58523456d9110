"""wtgym list"""

import inspect

import wtgym
from wtgym.cli import options, output


def run(*, json: options.Json = False) -> None:
    """Show the registered agents and the built-in scenarios."""
    from wtgym.adapters.loaders import registered_agents
    from wtgym.display.table import Column, Table
    from wtgym.display.terminal import print_table
    from wtgym.model.builtin import BUILTIN

    agents = {}
    for name, entry_point in registered_agents().items():
        try:
            with output.results_only():
                agent = entry_point.load()
            rule = (inspect.getdoc(agent) or "").partition("\n")[0]
            agents[name] = {"told": str(getattr(agent, "told", "not declared")), "rule": rule}
        except Exception as error:  # One broken plug-in should not hide the rest.
            agents[name] = {"told": "", "rule": f"It cannot be loaded: {error}"}
    scenarios = {}
    for name, builtin in BUILTIN.items():
        scenario = wtgym.load_scenario(name)
        scenarios[name] = {"clients": scenario.clients, "slots": scenario.slots, "about": builtin.about}
    if json:
        output.print_json({"agents": agents, "scenarios": scenarios})
        return
    columns = [Column("agent"), Column("is told"), Column("rule")]
    print_table(Table("Agents", columns, [[name, *entry.values()] for name, entry in agents.items()]))
    print()
    columns = [Column("scenario"), Column("clients", "d"), Column("slots", "d"), Column("about")]
    print_table(Table("Scenarios", columns, [[name, *entry.values()] for name, entry in scenarios.items()]))  # type: ignore[list-item]
