"""CPU time, memory and compile time, for the benchmarks that run in one process."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def cpu_seconds(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compile_seconds(script: str) -> float:
    """What ``script --first-fit`` prints with an empty cache, less that with a full one."""
    command = [sys.executable, script, "--first-fit"]
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "NUMBA_CACHE_DIR": folder}
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    return cold - warm
