"""How often a fit raises a doubt about data that do come from its model."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent
from calibration.designs import DESIGNS, Design

MOST = 0.03
_BLOCK = 50
_BLOCKS = {
    "mating RH, 200 females": 1,
    "births RH, 60 rows": 1,
    "extinction RH, 480 releases": 1,
    "broods negbin, 200 broods": 1,
    "census diffusion, 30 steps": 4,
    "census SL, 8 x 15 steps": 1,
}


def _block(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    doubted = []
    for _ in range(_BLOCK):
        try:
            doubted.append(bool(design.draw(design.point, rng).doubts))
        except DataError:  # such as a negative birth rate
            continue
    return pd.DataFrame({"doubted": doubted})


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    lines, failures = [], []
    for name, rows in results.items():
        rate = rows["doubted"].mean()
        lines.append({"design": name, "data sets": len(rows), "doubted": percent(rows["doubted"])})
        if rate > MOST + STRAY * chance_error(MOST, len(rows)):
            failures.append(f"{name}: a doubt about {rate:.1%} of sound data sets")
    return Report(markdown(lines), failures)


CELLS = {name: Cell(partial(_block, DESIGNS[name]), blocks) for name, blocks in _BLOCKS.items()}
