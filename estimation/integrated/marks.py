"""The stage of each marked animal at each sighting."""

import numpy as np

from allee.common.errors import DataError
from allee.common.notes import Blank, Option
from allee.datasets.table import Table
from allee.datasets.words.headers import key
from allee.estimation.captures.histories import ADULT, JUVENILE
from allee.estimation.integrated.life_cycle import next_stages
from allee.models.populations.stages.cycle import Cycle

GONE = -1
"""Past the last stage that anyone survives."""


def _stage_named(label: str, cycle: Cycle) -> int:
    """A stage by its name; or a newborn, one past the last; or an adult, the last that breeds."""
    names = [key(name) for name in cycle.names]
    if key(label) in names:
        return names.index(key(label))
    if key(label) in JUVENILE:
        return len(names)
    return int(np.flatnonzero(cycle.breeds)[-1]) if key(label) in ADULT else GONE


def _at_marking(table: Table, cycle: Cycle, onward: np.ndarray) -> np.ndarray:
    """From the column stage or age. A number is a stage's name there, and years here."""
    column = next((name for name in ("stage", "age") if name in table), None)
    if column is None:
        return np.full(len(table), np.flatnonzero(cycle.breeds)[-1])
    cells = table.frame[column]
    if column == "age" and cells.dtype.kind == "f":
        table.require((cells >= 0) & (cells % 1 == 0), "age", "is not an age in whole years.")
        stages = np.full(len(table), len(cycle.names))
        for year in range(int(min(cells.max(), len(onward)))):
            stages = np.where(cells > year, onward[stages], stages)
    else:
        labels = cells.map("{:g}".format) if cells.dtype.kind == "f" else cells
        stages = labels.map({k: _stage_named(k, cycle) for k in labels.unique()}).to_numpy(int)
    known = ", ".join(dict.fromkeys([*cycle.names, "juvenile", "adult"]))
    table.require(stages != GONE, column, f"is no stage of the life cycle. Write one of {known}.")
    return stages


def _by_age(table: Table, codes: np.ndarray, cycle: Cycle) -> np.ndarray:
    """Each animal's stage in every year from its marking, where age decides it."""
    ahead = next_stages(cycle)
    if forks := [j for j, stages in enumerate(ahead[:-1]) if len(stages) > 1]:
        raise DataError(
            f"A survivor of stage {cycle.names[forks[0]]} may reach several stages, so the "
            f"histories of {table.source.name} must say in which stage each animal was seen. "
            "Write the stage's name or number in place of 1."
        )
    onward = np.array([stages[0] if stages else GONE for stages in ahead] + [GONE])
    marked, stages = (codes > 0).argmax(axis=1), np.full(codes.shape, GONE)
    first = _at_marking(table, cycle, onward)
    for year in range(codes.shape[1]):
        stages[:, year] = np.where(marked == year, first, onward[stages[:, year - 1]])
    return stages


def _as_seen(table: Table, codes: np.ndarray, states: list[str], cycle: Cycle) -> np.ndarray:
    """Each state is a stage, by its name or its number from 1."""
    numbered = {str(j + 1): j for j in range(len(cycle.names))}
    stages = [GONE, *(_stage_named(state, cycle) for state in states)]
    for j, state in enumerate(states, 1):
        if state not in cycle.names:
            stages[j] = numbered.get(state, stages[j])
        if stages[j] == GONE:
            raise DataError(
                f"{table.source.name}, row {table.frame.index[(codes == j).any(axis=1).argmax()]}: "
                f"the state {state!r} is unknown. The stages are {', '.join(cycle.names)}; write "
                "their names or numbers, or give a life cycle with ",
                Option("model", Blank("stages(...)")),
                ".",
            )
    found = np.array(stages)[codes]
    if "age" in table and table.frame["age"].dtype.kind != "f":
        named = table.frame["age"].map(lambda label: _stage_named(label, cycle))
        young = np.flatnonzero(named == len(cycle.names))
        found[young, (codes > 0).argmax(axis=1)[young]] = len(cycle.names)
    return found


def stages_of(table: Table, codes: np.ndarray, states: list[str], cycle: Cycle) -> np.ndarray:
    """The stage of each row in each year in which it is known, and else `GONE`.

    `codes` has a column for every year. A history that the life cycle forbids is refused.
    """
    multistate = len(states) > 1
    stages = _as_seen(table, codes, states, cycle) if multistate else _by_age(table, codes, cycle)
    steps = np.zeros((len(cycle.names) + 2,) * 2, bool)
    for stage, ahead in enumerate(next_stages(cycle)):
        steps[stage, ahead] = True
    possible, allowed = np.zeros((len(codes), len(steps)), bool), np.ones(len(codes), bool)
    for year in range(codes.shape[1]):
        seen = np.flatnonzero(codes[:, year])
        possible = possible @ steps
        allowed[seen] &= possible[seen, stages[seen, year]] | ~codes[seen, :year].any(axis=1)
        possible[seen] = np.arange(len(steps)) == stages[seen, year, None]
    problem = "cannot happen in this life cycle, by its ages or moves. Correct one or the other."
    table.require(allowed, "history", problem)
    return stages
