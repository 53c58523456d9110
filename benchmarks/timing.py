"""Timing rivals side by side, so that a busy moment slows them alike."""

import math
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path


def best_times(*rivals: Callable[[], object], rounds: int = 9) -> list[float]:
    """The shortest time of each, over rounds in which they take turns, after one to warm up."""
    best = [math.inf] * len(rivals)
    for round_number in range(rounds + 1):
        for index, rival in enumerate(rivals):
            start = time.perf_counter()
            rival()
            if round_number:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def python(*arguments: str) -> str:
    """What a fresh interpreter prints."""
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True).stdout


def hardware() -> str:
    """The processor, the number of cores and the version of Python."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"
