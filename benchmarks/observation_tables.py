"""Writes the manual's tables of observations from wtgym/task/. A test fails while they differ."""

from collections.abc import Iterable, Iterator

from pages import write_block

import wtgym
from wtgym.task.control import Task
from wtgym.task.layout import Block

SIZES = {"client": "N", "slot": "τ", "network": "1"}


def table(blocks: Iterable[Block]) -> str:
    rows = (f"| `{block.name}` | {SIZES[block.per]} | {block.meaning} |" for block in blocks)
    return "\n".join(["| part | size | value |", "| --- | --- | --- |", *rows])


def tables() -> Iterator[tuple[str, str, str]]:
    """Each page, the name of a place in it, and what stands there."""
    yield "docs/environment.md", "observation", table(Task("period").blocks)
    yield "docs/slot-environment.md", "observation", table(Task("slot").blocks)
    for mode in ("bids", "outcomes"):
        blocks = [block for block in Task("period", mode).blocks if block.per == "client"]
        yield "docs/observation-modes.md", mode, table(blocks)
    for objective in (wtgym.UtilityWithTargets, wtgym.AgeOfInformation):
        yield "docs/objectives.md", objective.name, table(objective.blocks)


if __name__ == "__main__":
    for place in tables():
        write_block(*place)
