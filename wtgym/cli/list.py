"""wtgym list"""

import inspect

import wtgym
from wtgym.cli import options, output
from wtgym.display.table import Cell, Column, Table


def run(*, json: options.Json = False) -> None:
    """Show the registered agents and the built-in scenarios."""
    from wtgym.adapters.loaders import registered_agents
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
    scenarios: dict[str, dict[str, Cell]] = {}
    for name, builtin in BUILTIN.items():
        scenario = wtgym.load_scenario(name)
        scenarios[name] = {
            "clients": scenario.clients,
            "slots": scenario.slots,
            "resource_units": scenario.resource_units,
            "about": builtin.about,
        }
    if json:
        output.print_json({"agents": agents, "scenarios": scenarios})
        return
    columns = [Column("agent"), Column("is told"), Column("rule")]
    tables = [Table("Agents", columns, [[name, *entry.values()] for name, entry in agents.items()])]
    columns = [
        Column("scenario"),
        Column("clients", "d"),
        Column("slots", "d"),
        Column("units", "d"),
        Column("about"),
    ]
    tables.append(Table("Scenarios", columns, [[name, *entry.values()] for name, entry in scenarios.items()]))
    output.print_tables(tables)
