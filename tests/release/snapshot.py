"""What the installed package offers. Run under a release, it writes that release's pin:

python -m tests.release.snapshot tests/release/0.2.0.json
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from tests.release import commands, files, names, seeded_0_1, seeded_0_2

SEEDS = range(1, 13)


def with_tolerances(name):
    """Each figure of a case, as [value, absolute tolerance].

    An exact one is held to 1e-4 of itself. A random one is the mean over `SEEDS`, held to five
    standard errors of the difference between two runs. A run's error is the one that it reports,
    or the spread among seeds if that is more: some figures report none, and a forecast's may
    leave out part of its posterior's.
    """
    runs = [seeded_0_2.run(name, seed)[1] for seed in (SEEDS if name in seeded_0_2.RANDOM else [1])]
    found = {}
    for label, (value, error) in runs[0].items():
        if error is None:
            within = 1e-4 * abs(value) + 1e-12 if np.isfinite(value) else 0
        else:
            values, errors = np.array([run[label] for run in runs], dtype=float).T
            error = np.max([np.sqrt(np.mean(errors**2)), values.std(ddof=1)])
            value, within = values.mean(), 5 * np.sqrt(2) * error
            assert 0 < within < np.inf, (name, label)
        found[label] = [float(value), float(f"{within:.2e}")]
    return found


def snapshot():
    cases = seeded_0_2.EXACT | seeded_0_2.RANDOM
    results = seeded_0_1.seeded_results()
    assert not results.keys() & cases.keys()
    results |= {name: seeded_0_2.run(name)[0] for name in cases}
    return {
        "names": names.public_names(),
        "flags": commands.flags(),
        "members": {name: names.members(result) for name, result in results.items()},
        "figures": {name: with_tolerances(name) for name in cases},
        "checksums": {name: files.checksum(name) for name in files.frozen()},
        "saved": {name: files.contents(name) for name in files.saved()},
    }


if __name__ == "__main__":
    target = Path(sys.argv[1])
    if target.exists():
        sys.exit(f"{target} exists, and a release's pin is never regenerated.")
    warnings.simplefilter("ignore")
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for part, entries in snapshot().items()
    )
    target.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
