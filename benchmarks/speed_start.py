"""The README's forecast as a whole command, beside Python importing the libraries that it needs.

    python benchmarks/speed_start.py

Times are by the clock, since that is what a user waits for. The two commands take turns, after a
first run of each has compiled whatever Python and numba keep.
"""

import os
import statistics
import subprocess
import sys
import time

IMPORTS = ["-c", "import numpy, pandas, scipy.special, numba"]
FORECAST = "-m allee forecast-census mexican_wolves --horizon 20 --threshold 50 --seed 1"
ROUNDS = 21


def seconds(arguments: list[str]) -> float:
    # With this set, an editable install would compile our source in every run, and not theirs.
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=env, capture_output=True, check=True)
    return time.perf_counter() - start


def main() -> None:
    _, *pairs = ((seconds(IMPORTS), seconds(FORECAST.split())) for _ in range(1 + ROUNDS))
    imports, forecast = map(statistics.median, zip(*pairs, strict=True))
    lower, median, upper = statistics.quantiles([ours / theirs for theirs, ours in pairs])
    print(f"Imports {imports:.2f} s; the forecast {forecast:.2f} s.")
    print(f"Ratio {median:.2f} (quartiles {lower:.2f} and {upper:.2f}, in {ROUNDS} pairs).")


if __name__ == "__main__":
    main()
