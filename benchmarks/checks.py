"""Ratios with intervals, which fail only when the whole interval misses its target."""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Check(NamedTuple):
    """`measure` gives both sides of the ratio, one measured just after the other. `unit` formats them."""

    what: str
    target: str
    measure: Callable[[], Sequence[float]]
    unit: str
    passes: int = 7


def meets(ratio: float, target: str) -> bool:
    """A target is like "≥ 1.1", or empty."""
    return not target or (ratio >= float(target[1:]) if target[0] == "≥" else ratio <= float(target[1:]))


def run_checks(checks: Sequence[Check]) -> tuple[str, list[str]]:
    """A Markdown table, and the checks that failed.

    Each pass takes every check once, so a slow minute touches one measurement of each. The interval is the
    range over the passes. Of seven, it holds the median with a probability of 98%.
    """
    found: list[list[Sequence[float]]] = [[] for _ in checks]
    for number in range(most := max(check.passes for check in checks)):
        for check, pairs in zip(checks, found, strict=True):
            if len(pairs) * most <= number * check.passes:  # Those with few passes are spread out.
                pairs.append(check.measure())
    lines = [
        "| what | ratio | interval | target | met | measured |",
        "| --- | ---: | ---: | ---: | --- | --- |",
    ]
    failed = []
    for check, pairs in zip(checks, found, strict=True):
        ratios = sorted(first / second for first, second in pairs)
        met = [meets(ratio, check.target) for ratio in ratios]
        verdict = "" if not check.target else "yes" if all(met) else "in some passes" if any(met) else "NO"
        failed += [] if any(met) else [check.what]
        middle, low, high = map(_short, (statistics.median(ratios), ratios[0], ratios[-1]))
        measured = check.unit.format(*map(statistics.median, zip(*pairs, strict=True)))
        interval = f"{low} to {high}" if len(ratios) > 1 else ""
        lines.append(f"| {check.what} | {middle} | {interval} | {check.target} | {verdict} | {measured} |")
    return "\n".join(lines), failed


def _short(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio < 1000 else f"{ratio:,.0f}"
