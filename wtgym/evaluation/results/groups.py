"""Agents in groups by what they are told, since only those in one group can fairly be compared."""

import re
from collections.abc import Iterable, Mapping

GROUPS = ("told no utilities", "told bids", "told utilities", "told channels too", "told otherwise")
_NO_UTILITIES, _BIDS, _UTILITIES, _CHANNELS, _OTHERWISE = range(len(GROUPS))
_TERMS = {
    **dict.fromkeys(("nothing", "outcomes", "deadlines", "traffic", "fixed bids"), _NO_UTILITIES),
    "bids": _BIDS,
    **dict.fromkeys(("weights", "utilities", "marginal utilities", "the observation"), _UTILITIES),
    **dict.fromkeys(("channels", "reliabilities", "fading parameters"), _CHANNELS),
    "targets": _UTILITIES,  # By default they are the optimum's ratios.
}
EACH_SLOT = "; decides each slot"
LOOKED = "; looked at the channels"
_NO_NEWS = re.compile(r", through \w+(, [A-Z_]\w*)*|, normalised by .*?\.pkl|, and the env's own action mask")


def group_of(told: str) -> str:
    """The group of the most that `told` lists. With any term that ours do not use, it cannot be known."""
    if LOOKED in told:
        return GROUPS[_CHANNELS]
    return GROUPS[max(*_levels(told), _CHANNELS * ("; trained on " in told))]


def _levels(told: str) -> list[int]:
    terms = _NO_NEWS.sub("", told.removesuffix(EACH_SLOT).partition("; trained on ")[0]).split(",")
    return [_TERMS.get(term.strip(), _OTHERWISE) for term in terms]


def lists_channels(told: str) -> bool:
    """Whether the agent says that it is told the channels."""
    return _CHANNELS in _levels(told)


def most_told(tolds: Iterable[str]) -> str:
    """Of what an agent was told in several scenarios, the first that stands in the last group."""
    return max(tolds, key=lambda told: (LOOKED in told, GROUPS.index(group_of(told))), default="")


def grouped(told: Mapping[str, str]) -> dict[str, list[str]]:
    """The names in each group that has any, in their given order."""
    groups = {group: [name for name, text in told.items() if group_of(text) == group] for group in GROUPS}
    return {group: names for group, names in groups.items() if names}
