"""Agents in groups by what they are told, so that like stands beside like."""

import re
from collections.abc import Mapping

GROUPS = ("told no utilities", "told bids", "told utilities", "told channels too", "told otherwise")
_NO_UTILITIES, _BIDS, _UTILITIES, _CHANNELS, _OTHERWISE = range(len(GROUPS))
_TERMS = {
    **dict.fromkeys(("nothing", "outcomes", "deadlines", "traffic", "fixed bids"), _NO_UTILITIES),
    "bids": _BIDS,
    **dict.fromkeys(("weights", "utilities", "marginal utilities", "the observation"), _UTILITIES),
    **dict.fromkeys(("reliabilities", "fading parameters"), _CHANNELS),
    "targets": _UTILITIES,  # By default they are the optimum's ratios.
}
EACH_SLOT = "; decides each slot"
_NO_NEWS = re.compile(r", through \w+(, [A-Z_]\w*)*|, normalised by .*?\.pkl|, and the env's own action mask")


def group_of(told: str) -> str:
    """The group of the most that `told` lists. With any term that ours do not use, it cannot be known."""
    told, memorised, _ = told.removesuffix(EACH_SLOT).partition("; trained on ")
    levels = [_TERMS.get(term.strip(), _OTHERWISE) for term in _NO_NEWS.sub("", told).split(",")]
    return GROUPS[max(*levels, _CHANNELS * bool(memorised))]


def grouped(told: Mapping[str, str]) -> dict[str, list[str]]:
    """The names in each group that has any, in their given order."""
    groups = {group: [name for name, text in told.items() if group_of(text) == group] for group in GROUPS}
    return {group: names for group, names in groups.items() if names}


def headings(groups: dict[str, list[str]]) -> dict[int, str]:
    """For a `Table` with a row for each name."""
    sizes = [len(names) for names in groups.values()]
    return {sum(sizes[:index]): group for index, group in enumerate(groups)} if len(groups) > 1 else {}
