"""How parameters give survival, recapture and movement."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from allee.common.errors import DataError
from allee.common.wording import in_a_row
from allee.estimation.captures.releases import distinct_rows
from allee.estimation.core.covariates import as_rows
from allee.estimation.core.formula import Effects, crosses_groups
from allee.estimation.core.parameters import Array, Parameter

MOST_VALUES = 200
_UNIFORM = stats.uniform()


def written(level: Any) -> str:
    """A group, time or number, as a label."""
    return f"{level:.10g}" if isinstance(level, float) else str(level)


def _word(text: str) -> str:
    return re.sub(r"\W+", "_", text.replace("-", "minus_") if text[:1] == "-" else text)


class Rate:
    """A chance with a value of its own in each group, or one for all.

    Attributes
    ----------
    design
        The different conditions under which the data show it, a row for each.
    parameters
        Its unknowns. Their names can stand in the cells of `stages`.
    """

    def __init__(self, name: str, unit: str, formula: str, design: pd.DataFrame) -> None:
        self.name, self.unit, self.formula, self.design = name, unit, formula, design
        if len(design) > MOST_VALUES:
            raise DataError(
                f"The formula {formula!r} gives {name} {len(design)} values, and may give "
                f"{MOST_VALUES}. Check that each group column has a few distinct values."
            )
        names = [self._named(row) for _, row in design.astype(object).iterrows()]
        if len(set(names)) < len(names):
            raise DataError(f"Two groups of {formula!r} differ only in punctuation. Rename one.")
        self.parameters = tuple(Parameter(each, _UNIFORM, 0.0, 1.0, unit=unit) for each in names)

    def _named(self, row: pd.Series) -> str:
        """As survival_adult or, where a bare number would puzzle, survival_flood_1."""
        levels = {str(variable): written(level) for variable, level in row.items()}
        parts = [v if v[:1].isalpha() or k == "time" else f"{k} {v}" for k, v in levels.items()]
        return "_".join(map(_word, [self.name, *parts]))

    @property
    def is_direct(self) -> bool:
        """Whether its parameters are the chances themselves."""
        return True

    def starts(self, chance: float) -> list[float]:
        """The parameters that give this chance everywhere."""
        return [chance] * len(self.parameters)

    def values(self, own: Array) -> Array:
        """The chance in each row of `design`, from its own parameters: (batch, rows)."""
        return own

    def slopes(self, own: Array, values: Array, d_values: Array) -> Array:
        """Derivatives in its parameters, from those in its `values`."""
        return d_values

    def rows(self, conditions: Mapping[str, Any]) -> pd.DataFrame:
        """A user's conditions as checked rows like those of `design`."""
        if set(conditions) != set(self.design):
            raise DataError(
                f"{self.name} depends on {in_a_row(self.design) or 'nothing'}; got "
                f"{in_a_row(conditions)}. Give a value for each, and for no other."
            )
        rows = as_rows(conditions)[list(self.design)]
        for name, column in self.design.items():
            if not self.is_direct and pd.api.types.is_numeric_dtype(column):
                rows[name] = pd.to_numeric(rows[name], errors="coerce").astype(float)
                continue
            known = {written(level): level for level in column.unique().tolist()}
            if unknown := [each for each in map(written, rows[name].tolist()) if each not in known]:
                raise DataError(f"{name} is one of {', '.join(known)}; got {unknown[0]}.")
            levels = [known[written(each)] for each in rows[name].tolist()]
            rows[name] = pd.Series(levels, dtype=column.dtype)
        return rows


class LogitRate(Rate):
    """A chance at a baseline, and effects that add to its logit."""

    def __init__(self, name: str, unit: str, formula: str, design: pd.DataFrame) -> None:
        self.name, self.unit, self.formula, self.design = name, unit, formula, design
        self.effects = effects = Effects(formula, design, most=MOST_VALUES)
        self.matrix, logit = effects.matrix(design), f"logit {unit} {name}".replace("  ", " ")
        self.parameters = (
            Parameter(name, _UNIFORM, 0.0, 1.0, unit=unit),
            *(
                Parameter(f"{name}:{term}", stats.norm(0, 2 / s), -np.inf, np.inf, 1 / s, logit)
                for term, s in zip(effects.names, effects.spread.tolist(), strict=True)
            ),
        )

    @property
    def is_direct(self) -> bool:
        return False

    def starts(self, chance: float) -> list[float]:
        return [chance] + [0.0] * len(self.effects.names)

    def values(self, own: Array, rows: pd.DataFrame | None = None) -> Array:
        matrix = self.matrix if rows is None else self.effects.matrix(rows)
        return special.expit(special.logit(own[:, :1]) + own[:, 1:] @ matrix.T)

    def slopes(self, own: Array, values: Array, d_values: Array) -> Array:
        d_logits, baseline = d_values * values * (1 - values), own[:, :1]
        d_baseline = d_logits.sum(axis=1, keepdims=True) / (baseline * (1 - baseline))
        return np.hstack([d_baseline, d_logits @ self.matrix])


def rate_of(name: str, unit: str, formula: str, cells: pd.DataFrame) -> tuple[Rate, np.ndarray]:
    """The rate that a formula describes, and the row of its design for each of the `cells`."""
    design, which = distinct_rows(cells)
    for variable in design.select_dtypes("category"):
        design[variable] = design[variable].cat.remove_unused_categories()
    kind = Rate if crosses_groups(formula, design) else LogitRate
    return kind(name, unit, formula, design), which


class Moves:
    """The chance that a survivor moves from each state to each other.

    Each state's commonest destination, which is usually itself, takes what the others leave.
    """

    def __init__(self, states: Sequence[str], seen: Array) -> None:
        """`seen` counts the animals that were next seen in each state: (from, to)."""
        self.size = len(states)
        self.labels = [[_word(f"move {a} to {b}") for b in states] for a in states]
        self.rest = (seen + 0.5 * np.eye(self.size)).argmax(axis=1)
        self.source, self.to = np.nonzero(np.arange(self.size) != self.rest[:, None])
        self.parameters = tuple(
            Parameter(self.labels[a][b], _UNIFORM, 0.0, 1.0)
            for a, b in zip(self.source, self.to, strict=True)
        )
        self.observed = ((seen + 0.5) / (seen + 0.5).sum(axis=1)[:, None])[self.source, self.to]

    def values(self, own: Array) -> Array:
        """(batch, from, to). Moves that add up to more than 1 leave a negative chance."""
        matrix = np.zeros((len(own), self.size, self.size))
        matrix[:, self.source, self.to] = own
        matrix[:, np.arange(self.size), self.rest] = 1 - matrix.sum(axis=2)
        return matrix

    def slopes(self, d_values: Array) -> Array:
        """Derivatives in its parameters, from those in its `values`."""
        return d_values[:, self.source, self.to] - d_values[:, self.source, self.rest[self.source]]
