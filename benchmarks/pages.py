"""Writing measured tables into the README and the manual, between `<!-- NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

from wtgym.toolkit import write_atomically

ROOT = Path(__file__).parent.parent


def _block(page: str, name: str) -> re.Match[str]:
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
    if found is None:
        raise SystemExit(f"{page} has no place marked <!-- {name} -->.")
    return found


def read_block(page: str, name: str) -> str:
    """What stands in that place."""
    return _block(page, name)[1]


def write_block(page: str, name: str, text: str) -> None:
    """Put the text in that place, and print it."""
    found = _block(page, name)
    block = f"\n{text.strip()}\n\n"
    write_atomically(ROOT / page, found.string[: found.start(1)] + block + found.string[found.end(1) :])
    print(block)
