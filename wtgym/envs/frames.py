"""What is drawn: the last period's slots, and each client's running delivery ratio against its optimum."""

from typing import NamedTuple

from wtgym._errors import printable
from wtgym._types import Bools, Floats, Ints32

_BAR = 40


class Frame(NamedTuple):
    """Of one lane."""

    title: str
    labels: tuple[str, ...]
    slot_client: Ints32  # (slots, resource units)
    slot_success: Bools
    ratios: Floats
    optimal_ratios: Floats | None
    bound: str  # What those are.


def as_text(frame: Frame) -> str:
    """For a terminal."""
    cells = zip(frame.slot_client.flat, frame.slot_success.flat, strict=True)
    marks = ["." if n < 0 else f"{n}{'+' if success else 'x'}" for n, success in cells]
    units = frame.slot_client.shape[1]
    timeline = (" " if units == 1 else " | ").join(
        " ".join(marks[k : k + units]) for k in range(0, len(marks), units)
    )
    key = "running delivery ratio" + ("" if frame.optimal_ratios is None else f" (| is the {frame.bound})")
    lines = [frame.title, f"slots (+ delivered, x lost, . idle): {timeline}", key]
    labels = [printable(label)[:20] for label in frame.labels]
    width = max(map(len, labels))
    for n, (label, ratio) in enumerate(zip(labels, frame.ratios, strict=True)):
        bar, optimum = list(("#" * round(ratio * _BAR)).ljust(_BAR + 1)), ""
        if frame.optimal_ratios is not None:
            bar[round(frame.optimal_ratios[n] * _BAR)], optimum = "|", f" of {frame.optimal_ratios[n]:.3f}"
        lines.append(f"{label:>{width}} {''.join(bar)} {ratio:.3f}{optimum}")
    return "\n".join(lines) + "\n"
