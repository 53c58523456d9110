"""wtgym list"""

import inspect

import wtgym
from wtgym.cli import options, output
from wtgym.display.table import Cell, Column, Table


def run(*, json: options.Json = False) -> None:
    """Show the registered agents, the built-in scenarios and the benchmark's families of networks."""
    from wtgym.adapters.loaders import registered_agents
    from wtgym.model.builtin import BUILTIN
    from wtgym.model.families import FAMILIES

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
    families: dict[str, dict[str, Cell]] = {
        name: {
            "clients": family.clients,
            "slots": family.slots,
            "resource_units": family.resource_units,
            "about": family.about + "; only for scoring" * family.transfer,
        }
        for name, family in FAMILIES.items()
    }
    if json:
        output.print_json({"agents": agents, "scenarios": scenarios, "families": families})
        return
    columns = [Column("agent"), Column("is told"), Column("rule")]
    tables = [Table("Agents", columns, [[name, *entry.values()] for name, entry in agents.items()])]
    sizes = [Column("clients", "d"), Column("slots", "d"), Column("units", "d"), Column("about")]
    for title, kind, listed in (("Scenarios", "scenario", scenarios), ("Families", "family", families)):
        tables.append(
            Table(title, [Column(kind), *sizes], [[name, *entry.values()] for name, entry in listed.items()])
        )
    output.print_tables(tables)
