"""How lines look. An agent's colour, dashes and marker follow from its name, in every figure."""

import zlib
from collections.abc import Iterable
from typing import Any, TypeAlias

LineStyle: TypeAlias = dict[str, Any]
# The first are Okabe and Ito's and Tol's, for colour-blind readers. Dashes and markers tell lines apart in
# print, and where two of the shipped agents share a colour.
_COLOURS = {
    "blue": "#0072B2", "vermilion": "#D55E00", "green": "#009E73", "pink": "#CC79A7", "orange": "#E69F00",
    "sky": "#56B4E9", "wine": "#882255", "indigo": "#332288", "olive": "#999933", "red": "#E41A4C",
    "brown": "#7F4F24", "violet": "#9955EE", "lime": "#66BB22", "grey": "#888888", "black": "#000000",
}  # fmt: skip
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osv^DPX<>*hd"
_SHIPPED = {
    "black": ("wt-bid",),
    "grey": ("rand",),
    "blue": ("gradient", "lookahead-slot", "lookahead-age", "target-planner"),
    "vermilion": ("ppo-set", "ppo-slot", "sac-mlp"),
    "green": ("gradient-bayes", "slot-index", "whittle", "delivery-debt"),
    "pink": ("ppo-bids", "ppo-adaptive-slot", "ppo-adaptive-age", "ppo-adaptive-targets"),
    "orange": ("forecast", "max-weight", "ppo-mlp"),
    "sky": ("wt-bid-tuned", "slot-belief"),
    "wine": ("ppo-memory", "time-debt", "optimal"),
    "indigo": ("planner", "wt-nobid", "gradient-belief"),
    "olive": ("p-rand", "lead-time", "target-gradient"),
    "red": ("ppo-adaptive", "earliest-deadline", "oldest-first"),
    "brown": ("gradient-recent", "round-robin"),
    "violet": ("gradient-oracle", "ppo-set-dynamic", "forecast-slot"),
    "lime": ("gradient-price", "gradient-periodic"),
}
"""Those that share a colour seldom share a figure's panel."""
_FOR_OTHERS = [colour for colour in _COLOURS if colour not in ("black", "grey")]


def line_style(index: int) -> LineStyle:
    """The colour, dashes and marker of line number `index`, for lines that are no agent's."""
    return {
        "color": _COLOURS[_FOR_OTHERS[index % len(_FOR_OTHERS)]],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5,
        "markevery": (0.03 * (index % 4), 0.12),
        "linewidth": 1.5,
    }


def agent_styles(names: Iterable[str]) -> dict[str, LineStyle]:
    """The style of each of the agents that are shown together.

    A shipped agent's is fixed. Another's follows from its name, unless one of these has taken that colour: it
    then gets the next that is free. `NAME#1`, a training seed of `NAME`, differs from it only in its marker.

    Args:
        names: the agents' names.

    Returns:
        Keyword arguments for Matplotlib's `plot`, by name.
    """
    seeds = {name: _method_and_seed(name) for name in names}
    methods = {method for method, _ in seeds.values()}
    looks = {
        method: (colour, row + place)
        for row, (colour, shipped) in enumerate(_SHIPPED.items())
        for place, method in enumerate(shipped)
        if method in methods
    }
    for method in sorted(methods - looks.keys()):
        number = zlib.crc32(method.encode(errors="replace"))
        first, taken = number % len(_FOR_OTHERS), [colour for colour, _ in looks.values()]
        looks[method] = min(_FOR_OTHERS[first:] + _FOR_OTHERS[:first], key=taken.count), number >> 8
    styles = {}
    for name, (method, seed) in seeds.items():
        colour, number = looks[method]
        marker = _MARKERS[(number + seed) % len(_MARKERS)]
        styles[name] = line_style(number) | {"color": _COLOURS[colour], "marker": marker}
    return styles | {method: styles[name] for name, (method, _) in seeds.items() if method not in styles}


def _method_and_seed(name: str) -> tuple[str, int]:
    method, _, seed = name.rpartition("#")
    return (method, int(seed)) if method and seed.isdecimal() and len(seed) < 9 else (name, 0)
