"""Covariates and groups by formula, read safely and coded as the columns of a matrix."""

import re
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.common.notes import Option
from allee.datasets.table import Column
from allee.estimation.core.formula_text import MAX_EFFECTS, Version1Formula, translate, unworkable
from allee.estimation.core.parameters import Array

_VARIABLE = re.compile(r"\bv(\d)\b")


def formula_columns(formula: str | None, besides: list[Column]) -> list[Column]:
    """The columns to read for a formula, other than those already wanted."""
    have = {column.name for column in besides}
    return [Column(name, "covariate") for name in translate(formula)[1] if name not in have]


def crosses_groups(formula: str | None, frame: pd.DataFrame) -> bool:
    """Whether a formula gives each combination of its variables a value of its own."""
    import formulaic

    safe, variables = translate(formula)
    groups = {
        f"v{i}"
        for i, name in enumerate(variables)
        if not pd.api.types.is_numeric_dtype(frame[name]) or frame[name].isin([0, 1]).all()
    }
    try:
        terms = [[f.expr.replace(" ", "") for f in t.factors] for t in formulaic.Formula(safe)]
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise unworkable(formula) from error
    return any(
        all(
            f"C(v{i})" in term or f"v{i}" in groups.intersection(term)
            for i in range(len(variables))
        )
        for term in terms
    )


def _middle(values: pd.Series) -> float:
    """The mid-range, or 0 for a column of noughts and ones."""
    return 0.0 if values.isin([0, 1]).all() else float(values.min() + values.max()) / 2


def _shown(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _spans(columns: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether each of the `others` follows from the `columns` and an intercept."""
    own, wanted = (
        ((frame - frame.mean()) / frame.std().replace(0, 1)).to_numpy()
        for frame in (columns, others)
    )
    return bool(np.allclose(own @ np.linalg.lstsq(own, wanted)[0], wanted, atol=1e-6))


class Effects:
    """The terms of a formula, other than the intercept, coded on one table.

    Every term is 0 under one real condition, the `baseline`, to which the parameter that they act
    on refers: each group is the first in alphabetical order, and each number is at its mid-range.
    Numbers are centred before they are multiplied, so a main effect is the effect there too.
    Likelihoods find their parameters by name, so an effect whose name is `taken` is called
    ``I(name)``.
    """

    def __init__(
        self,
        formula: str | None,
        frame: pd.DataFrame,
        taken: Collection[str] = (),
        most: int = MAX_EFFECTS,
    ) -> None:
        self.formula, self._taken = formula, taken
        self._safe, self.variables = translate(formula)
        self._frame = frame[self.variables]
        self._recent: deque[tuple[pd.DataFrame, Array]] = deque(maxlen=8)
        self.names: list[str] = []
        self._conditions: dict[str, float] = {}  # the numbers at the baseline
        self._groups: list[str] = []
        self.centre = self.spread = np.zeros(0)
        if not self.variables:
            return
        raw = self._code(self._frame)
        self.names = [self._readable(name) for name in raw.columns]
        if not 0 < len(self.names) <= most:
            raise DataError(
                f"The formula {formula!r} has {len(self.names)} effects in these data; it needs "
                f"from 1 to {most}. Check that each group column has a few distinct values."
            )
        low, self.spread = raw.min().to_numpy(), np.ptp(raw.to_numpy(), axis=0)
        coded = (raw.to_numpy(dtype=float) - low) / np.where(self.spread > 0, self.spread, 1.0)
        if np.linalg.matrix_rank(np.column_stack([np.ones(len(raw)), coded])) <= len(self.names):
            raise DataError(
                f"The effects {', '.join(self.names)} cannot be told apart in these data: one is "
                "constant or follows from the others. Remove it from the formula."
            )
        if isinstance(formula, Version1Formula):
            self.centre = np.array([_middle(column) for _, column in raw.items()])
            self._conditions = dict(zip(self.names, self.centre.tolist(), strict=True))
        else:
            self._centre_on_baseline(raw)

    def _centre_on_baseline(self, raw: pd.DataFrame) -> None:
        """Choose the baseline, and recode the terms so that each is 0 there."""
        import formulaic

        terms = [[factor.expr for factor in term.factors] for term in formulaic.Formula(self._safe)]
        terms = [term for term in terms if term != ["1"]]
        uses = {f: {self.variables[int(i)] for i in _VARIABLE.findall(f)} for t in terms for f in t}
        numeric = set(self._frame.select_dtypes(["number", "bool"]).columns)
        numbers = [f for f, used in uses.items() if used <= numeric and not f.startswith("C(")]
        grouping = {name for f, used in uses.items() if f not in numbers for name in used}
        reference = pd.DataFrame(
            {
                name: [cells.astype("category").cat.categories[0]]
                if name in grouping
                else [_middle(cells.astype(float))]
                for name, cells in self._frame.items()
            }
        )
        centres = {}
        for factor in numbers:
            if any(uses[factor] & used for other, used in uses.items() if other != factor):
                # x and I(x**2) cannot both be at their mid-range, so x decides.
                centres[factor] = float(self._code(reference, factor).iloc[0, 0])
                self._conditions |= {
                    name: float(reference.loc[0, name]) for name in sorted(uses[factor])
                }
            else:
                centres[factor] = _middle(self._code(self._frame, factor).iloc[:, 0])
                self._conditions[self._readable(factor)] = centres[factor]
        self._groups = [f"{name} = {_shown(reference.loc[0, name])}" for name in sorted(grouping)]

        def rewritten(template: str) -> str:
            """The formula with `template` in place of each numeric factor."""
            new = {factor: template.format(factor, centre) for factor, centre in centres.items()}
            return " + ".join(":".join(new.get(f, f) for f in term) for term in terms)

        centred_formula = rewritten("I(({}) - ({!r}))")
        centred = self._code(self._frame, centred_formula)
        if centred.shape == raw.shape and _spans(raw, centred):
            self._safe, self.centre = centred_formula, np.zeros(len(self.names))
            self.spread = np.ptp(centred.to_numpy(), axis=0)
        else:
            # An interaction lacks one of its main effects, so centring would change the model.
            self.centre = self._code(reference, rewritten("I(0 * ({}) + ({!r}))")).to_numpy()[0]

    def _readable(self, name: str) -> str:
        def variable(match: re.Match[str]) -> str:
            return match[0] if match[1] is None else self.variables[int(match[1])]

        name = re.sub(r"\[T\.[^\]]*\]|\bv(\d)\b|np\.", variable, name).replace("np.", "")
        return f"I({name})" if name in self._taken else name

    def _code(self, frame: pd.DataFrame, safe: str = "") -> pd.DataFrame:
        """Code `frame` beneath the fitted data, so that both get the same contrasts."""
        import formulaic

        both = pd.concat([self._frame, frame[self.variables]], ignore_index=True)
        both = pd.DataFrame(
            {
                f"v{i}": cells.astype(float if pd.api.types.is_numeric_dtype(cells) else "category")
                for i, (_, cells) in enumerate(both.items())
            }
        )
        try:
            with np.errstate(all="ignore"):
                coded = formulaic.model_matrix(
                    safe or self._safe, both, context={"np": np}, na_action="ignore"
                )
        except (formulaic.errors.FormulaicError, SyntaxError, ValueError, TypeError) as error:
            raise unworkable(self.formula) from error
        coded = pd.DataFrame(coded).iloc[len(self._frame) :, 1:].astype(float)
        if not np.isfinite(coded.to_numpy()).all():
            raise DataError(
                f"The formula {self.formula!r} is not finite in every row. log() needs values "
                "above 0, and sqrt() values from 0."
            )
        return coded

    def matrix(self, design: pd.DataFrame) -> Array:
        """The centred value of each effect's term in each row of `design`: (rows, effects)."""
        # Coding takes milliseconds, and a search passes the same few frames thousands of times.
        matrix = next((coded for seen, coded in tuple(self._recent) if seen is design), None)
        if matrix is None:
            if (blank := design[self.variables].isna().any()).any():  # would code as the baseline
                raise DataError(f"A value of {blank.idxmax()} is missing. Give one for every row.")
            coded = self._code(design)
            if coded.shape[1] != len(self.names):
                raise DataError(f"A group asked for is not in the data fitted by {self.formula!r}.")
            matrix = coded.to_numpy() - self.centre
            self._recent.append((design, matrix))
        return matrix

    def take(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Remove this formula's covariates from `columns` and return them; all must be there."""
        missing = [name for name in self.variables if name not in columns]
        if missing:
            example = self._frame[missing[0]].iloc[:1].tolist()[0]
            raise DataError(
                f"This fit depends on {', '.join(missing)}. Give a value for each, as in ",
                Option(missing[0], example),
                ".",
                code="covariate-missing",
            )
        return {name: columns.pop(name) for name in self.variables}

    @property
    def baseline(self) -> str:
        """In words, the conditions under which every term is 0."""
        where = [f"{name} = {value:.4g}" for name, value in self._conditions.items() if value]
        if not isinstance(self.formula, Version1Formula):
            where += [f"{name} = 0" for name, value in self._conditions.items() if not value]
            where += self._groups
        elif len(where) < len(self._conditions):  # which there holds each group's 0 too
            where.append("the baseline group")
        return " and ".join(where)
