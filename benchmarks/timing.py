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
            taken = seconds(rival)
            best[index] = min(best[index], taken) if round_number else math.inf
    return best


def seconds(call: Callable[[], object]) -> float:
    """That one call takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def python(*arguments: str, cache: str | None = None) -> str:
    """What a fresh interpreter prints. `cache` is another folder for Numba's."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=environment).stdout


def hardware() -> str:
    """The processor, the number of cores and the version of Python."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"
