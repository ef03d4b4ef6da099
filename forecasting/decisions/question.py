"""From the risk at any amount of an action to the amount that meets a target.

One search serves every action, because each draw's risk is monotone in it. Sizes move without
jumps, so of two coupled populations the one with more founders, fewer sterile males or less
harvest is never the smaller, and never reaches the threshold first.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.forecasting.decisions.search import Amounts, Index, crossings
from allee.forecasting.decisions.solver import Solver, mean_error, summarise

# (solver, rows of the draws, an amount for each, key of the stream) -> risks and error bounds
Risks = Callable[[Solver, Index, Array, tuple[int, ...]], tuple[Array, Array]]

_TIE = 1e-12  # a target that is met exactly must not be missed by rounding
_LEAST_REPEATS = 20
_EVENTS_PER_DRAW = 10  # paths on the rarer side of the target, when a draw's own answer is sought
_NOISY_TOLERANCE = 0.02


@dataclass(frozen=True)
class Goal:
    """The risk to reach, which way the action moves it, and whether the action is to be least."""

    risk: float
    rises: bool
    least: bool

    def score(self, risks: Array) -> Array:
        """Rises with the amount, and is at least 0 from the crossing on."""
        sign = 1 if self.rises else -1
        level = self.risk - sign * (_TIE if self.least else -_TIE)
        return sign * (special.logit(np.clip(risks, 1e-13, 1 - 1e-13)) - special.logit(level))

    def answers(self, crossing: Index, amounts: Amounts) -> Array:
        found = amounts.value(crossing - (not self.least))
        if not self.least:
            found = np.where(crossing == amounts.first, -math.inf, found)
        return np.where(crossing > amounts.last, math.inf, found)


class Question:
    """One search, which remembers the amounts at which it has solved every draw."""

    def __init__(
        self, risks: Risks, count: int, goal: Goal, amounts: Amounts, solver: Solver, paths: int
    ) -> None:
        self.risks, self.goal, self.amounts = risks, goal, amounts
        self.solved: dict[int, Array] = {}
        self.error_bound, self.trials = 0.0, 0
        self.rows: Index = np.arange(count)
        self.own_rows: Index = self.rows
        self.solver = self.own_solver = solver
        self.tolerance = _NOISY_TOLERANCE if paths else 0.0
        if paths:
            # The average wants many draws; a draw's own answer wants many paths.
            self.rows = evenly(count, min(count, paths // _LEAST_REPEATS))
            self.solver = dataclasses.replace(solver, repeats=-(-paths // len(self.rows)))
            rare = min(goal.risk, 1 - goal.risk)
            if paths * rare < _EVENTS_PER_DRAW:
                raise ArgumentError(
                    f"{paths:,} paths cannot resolve a chance of {rare:.2g}. Give ",
                    Option("paths", round(10 * _EVENTS_PER_DRAW / rare)),
                    " or more.",
                )
            repeats = max(math.ceil(_EVENTS_PER_DRAW / rare - 1e-9), 100, int(paths**0.5))
            self.own_rows = evenly(count, min(count, max(2 * paths // repeats, 40)))
            repeats = max(repeats, paths // len(self.own_rows))
            self.own_solver = dataclasses.replace(solver, repeats=repeats)

    def at(self, index: int) -> Array:
        """Every draw's risk at one amount."""
        if index not in self.solved:
            values = np.full(len(self.rows), self.amounts.value(index))
            self.solved[index], errors = self.risks(self.solver, self.rows, values, (0, index))
            self.error_bound = max(self.error_bound, float(errors.mean()))
        return self.solved[index]

    def _mean_score(self, rows: Index, indices: Index) -> Array:
        return self.goal.score(self.at(int(indices[0])).mean(keepdims=True))

    def _own_score(self, rows: Index, indices: Index) -> Array:
        risks, known = np.empty(len(rows)), np.zeros(len(rows), bool)
        if not self.solver.repeats:
            for index in self.solved.keys() & set(indices.tolist()):
                here = indices == index
                risks[here], known[here] = self.solved[index][rows[here]], True
        if not known.all():
            self.trials += 1
            wanted = self.own_rows[rows[~known]], self.amounts.value(indices[~known])
            risks[~known] = self.risks(self.own_solver, *wanted, (1, self.trials))[0]
        return self.goal.score(risks)

    def _table(self) -> tuple[Index, Array]:
        indices = np.array(sorted(self.solved))
        return indices, np.column_stack([self.solved[index] for index in indices])

    def _monotone(self, risks: Array) -> Array:
        return optimize.isotonic_regression(risks, increasing=self.goal.rises).x

    def _shifted(self, errors: float) -> int:
        """The crossing, by interpolation, with every risk moved by this many of its errors."""
        indices, table = self._table()
        shift = errors * mean_error(table, self.solver.repeats) * (1 if self.goal.rises else -1)
        scores = self.goal.score(self._monotone(table.mean(axis=0) + shift))
        if scores[0] >= 0:
            return self.amounts.first
        if scores[-1] < 0:
            further = [rung for rung in self.amounts.ladder() if rung > indices[-1]]
            if not further:
                return self.amounts.last + 1
            self.at(further[0])
            return self._shifted(errors)
        after = int(np.argmax(scores >= 0))
        ends = indices[after - 1 : after + 1]
        between = np.interp([0.0], scores[after - 1 : after + 1], self.amounts.stretch(ends))
        position = np.ceil(self.amounts.position(self.amounts.unstretch(between)))
        return int(np.clip(position[0], ends[0] + 1, ends[1]))

    def _fill_curve(self, crossing: int, own: Index, points: int) -> None:
        amounts = self.amounts
        inside = own[(own > amounts.first) & (own <= amounts.last)]
        if amounts.first < crossing <= amounts.last:
            reach = 2 * float(amounts.value(crossing))
        else:
            reach = 2 * float(amounts.value(int(np.median(inside)))) if inside.size else 0.0
        reach = min(reach or 16 * amounts.small, amounts.most)
        for index in amounts.nearest(np.linspace(amounts.least, reach, points)).tolist():
            self.at(index)

    def answer(self, draws: pd.DataFrame, points: int, cautious: float) -> dict[str, Any]:
        """The numerical fields of a `Decision`, with a curve of about `points` amounts."""
        goal, amounts = self.goal, self.amounts
        [crossing] = crossings(self._mean_score, 1, amounts, self.tolerance / 2).tolist()
        own = np.array([crossing])
        if len(self.own_rows) > 1:
            own = crossings(self._own_score, len(self.own_rows), amounts, self.tolerance)
        self._fill_curve(crossing, own, points)
        sign = 1 if goal.least else -1
        careful = sign * int(np.quantile(sign * own, cautious, method="inverted_cdf"))
        if amounts.first <= careful - (not goal.least) and careful <= amounts.last:
            self.at(careful - (not goal.least))
        shifted = self._shifted(2.0), self._shifted(-2.0)

        indices, table = self._table()
        order = slice(None, None, 1 if goal.rises else -1)
        curve = summarise(table[:, order], self.solver.repeats)[order].reset_index(drop=True)
        curve["probability"] = self._monotone(curve["probability"].to_numpy())
        # Later paths can move a simulated crossing, so it is read from the finished curve.
        crossed = int((goal.score(curve["probability"].to_numpy()) < 0).sum())
        row = min(crossed, len(indices) - 1) if goal.least else max(crossed - 1, 0)
        if crossed == len(indices):
            crossing = amounts.last + 1
        else:
            crossing = int(indices[row]) + (not goal.least and crossed > 0)
        own = own if len(own) > 1 else np.array([crossing])
        if not goal.rises:
            chances = 1 - curve[["probability", "upper", "lower"]].to_numpy()
            curve[["probability", "lower", "upper"]] = chances
        curve.insert(0, "amount", amounts.value(indices))
        curve["draws_meeting"] = ((indices >= own[:, None]) == goal.least).mean(axis=0)
        found = goal.answers(np.array([crossing, *shifted]), amounts)
        per_draw = draws.iloc[self.own_rows].reset_index(drop=True)
        return {
            "answer": float(found[0]),
            "probability": float(curve["probability"].iloc[row]),
            "mc_error": float(curve["mc_error"].iloc[row]),
            "mc_interval": (float(found.min()), float(found.max())),
            "per_draw": per_draw.assign(answer=goal.answers(own, amounts)),
            "curve": curve,
            "most": float(amounts.value(amounts.last)),
            "draws": len(self.rows),
            "paths": len(self.rows) * self.solver.repeats,
            "error_bound": self.error_bound,
        }
