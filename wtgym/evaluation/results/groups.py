"""Agents in groups by what they are told, since only those in one group can fairly be compared."""

from collections.abc import Iterable, Mapping

from wtgym.task.told import Told

GROUPS = ("told no utilities", "told bids", "told utilities", "told channels too", "told otherwise")
"""In the order of `Knowledge`."""


def group_of(told: str) -> str:
    """The group of the most that an agent knows. With any term that ours do not use, it cannot be known."""
    return GROUPS[Told.parse(told).most]


def most_told(tolds: Iterable[str]) -> str:
    """Of what an agent was told in several scenarios, the first that stands in the last group."""
    return str(max(map(Told.parse, tolds), key=lambda told: (told.looked, told.most), default=""))


def grouped(told: Mapping[str, str]) -> dict[str, list[str]]:
    """The names in each group that has any, in their given order."""
    groups = {group: [name for name, text in told.items() if group_of(text) == group] for group in GROUPS}
    return {group: names for group, names in groups.items() if names}
