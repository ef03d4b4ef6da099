"""From the risk at any amount of an action to the amount that meets a target.

One search serves every action. Where sizes move without jumps each draw's risk is monotone in it:
of two coupled populations the one with more founders, fewer sterile males or less harvest is never
the smaller. Elsewhere, as under a curved formula, the answer is the first crossing of the target,
and the search reports any turn that it saw.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.forecasting.decisions.search import COARSE, Amounts, Index, crossings
from allee.forecasting.decisions.solver import Solver, mean_error, summarise
from allee.forecasting.uncertainty import rising

# (solver, rows of the draws, an amount for each, key of the stream) -> risks and error bounds
Risks = Callable[[Solver, Index, Array, tuple[int, ...]], tuple[Array, Array]]

_TIE = 1e-12  # a target that is met exactly must not be missed by rounding
_LEAST_REPEATS = 20
_EVENTS_PER_DRAW = 10  # paths on the rarer side of the target, when a draw's own answer is sought
_NOISY_TOLERANCE = 0.02
_OWN_DRAWS = 1000  # the most whose own answers are sought, where each solves a master equation
_FEW_REPEATS = 4
_TURN, _TURN_ERRORS = 1e-3, 4.0  # a move the wrong way is real beyond these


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
    """One search, which remembers the amounts at which it has solved every draw.

    Parameters
    ----------
    paths
        For each amount; 0 if the risks are exact.
    dear
        Whether trials cost so much that the draws' own answers must be few or coarse.
    first
        The probability, lower, upper and mc_error at the first amount, if a forecast gives them.
    pooled
        Gives those at any amount, where they are not an average of the draws' own chances.
    """

    def __init__(
        self,
        risks: Risks,
        count: int,
        goal: Goal,
        amounts: Amounts,
        solver: Solver,
        paths: int,
        dear: bool = False,
        first: pd.Series | None = None,
        pooled: Callable[[float], pd.Series] | None = None,
    ) -> None:
        self.risks, self.goal, self.amounts, self.first = risks, goal, amounts, first
        self.solved: dict[int, Array] = {}
        self.pooled, self.known = pooled, {} if first is None else {amounts.first: first}
        self.error_bound, self.trials = 0.0, 0
        self.rows: Index = np.arange(count)
        self.own_rows: Index = evenly(count, min(count, _OWN_DRAWS)) if dear else self.rows
        self.solver = self.own_solver = solver
        self.tolerance = self.own_tolerance = 0.0
        if paths:
            self._share_out(count, paths, dear)

    def _share_out(self, count: int, paths: int, dear: bool) -> None:
        """The average wants many draws; a draw's own answer wants many paths."""
        rare = min(self.goal.risk, 1 - self.goal.risk)
        if paths * rare < _EVENTS_PER_DRAW:
            raise ArgumentError(
                f"{paths:,} paths cannot resolve a chance of {rare:.2g}. Give ",
                Option("paths", round(10 * _EVENTS_PER_DRAW / rare)),
                " or more.",
            )
        self.rows = evenly(count, min(count, paths // (_FEW_REPEATS if dear else _LEAST_REPEATS)))
        self.solver = dataclasses.replace(self.solver, repeats=-(-paths // len(self.rows)))
        if dear:
            self.tolerance, self.own_tolerance = 3 * _NOISY_TOLERANCE / 2, COARSE
            repeats = max(math.ceil(_EVENTS_PER_DRAW / 2 / rare - 1e-9), 50)
            own = max(paths // repeats, 20)
        else:
            self.tolerance, self.own_tolerance = _NOISY_TOLERANCE / 2, _NOISY_TOLERANCE
            repeats = max(math.ceil(_EVENTS_PER_DRAW / rare - 1e-9), 100, int(paths**0.5))
            own = max(2 * paths // repeats, 40)
        self.own_rows = evenly(count, min(count, own))
        repeats = max(repeats, paths // len(self.own_rows))
        self.own_solver = dataclasses.replace(self.solver, repeats=repeats)

    def at(self, index: int) -> Array:
        """Every draw's risk at one amount."""
        if index not in self.solved and self.pooled:
            self.known[index] = self.pooled(float(self.amounts.value(index)))
            self.solved[index] = np.full(len(self.rows), self.known[index]["probability"])
        elif index not in self.solved:
            values = np.full(len(self.rows), self.amounts.value(index))
            self.solved[index], errors = self.risks(self.solver, self.rows, values, (0, index))
            self.error_bound = max(self.error_bound, float(errors.mean()))
        return self.solved[index]

    def _mean(self, index: int) -> float:
        mean = float(self.at(index).mean())
        return float(self.known[index]["probability"]) if index in self.known else mean

    def _mean_score(self, rows: Index, indices: Index) -> Array:
        return self.goal.score(np.array([self._mean(int(indices[0]))]))

    def crossing(self) -> int:
        """The first amount at which the average over the draws has crossed the target."""
        return int(crossings(self._mean_score, 1, self.amounts, self.tolerance)[0])

    def _own_score(self, rows: Index, indices: Index) -> Array:
        risks, known = np.empty(len(rows)), np.zeros(len(rows), bool)
        if not self.solver.repeats:
            for index in self.solved.keys() & set(indices.tolist()):
                here = indices == index
                risks[here], known[here] = self.solved[index][self.own_rows[rows[here]]], True
        if not known.all():
            self.trials += 1
            wanted = self.own_rows[rows[~known]], self.amounts.value(indices[~known])
            risks[~known] = self.risks(self.own_solver, *wanted, (1, self.trials))[0]
        return self.goal.score(risks)

    def _table(self) -> tuple[Index, Array]:
        indices = np.array(sorted(self.solved))
        return indices, np.column_stack([self.solved[index] for index in indices])

    def _means(self) -> tuple[Array, Array]:
        """The risk at each amount solved, in order, and its Monte Carlo error."""
        indices, table = self._table()
        errors = mean_error(table, self.solver.repeats)
        for index, known in self.known.items():
            errors[indices == index] = known["mc_error"]
        return np.array([self._mean(index) for index in indices.tolist()]), errors

    def turn(self) -> tuple[float, float] | None:
        """Two amounts between which the risk clearly moves the wrong way, if there are any."""
        indices, table = self._table()
        means, errors = table.mean(axis=0), mean_error(table, self.solver.repeats)
        if self.pooled:
            means, errors = self._means()
        noise = _TURN_ERRORS * np.hypot(errors, errors[:, None]) * bool(self.solver.repeats)
        back = (means[:, None] - means) * (1 if self.goal.rises else -1)
        excess = np.triu(back - noise - _TURN - self.error_bound, 1)
        if excess.max() <= 0:
            return None
        less, more = self.amounts.value(indices[list(divmod(int(excess.argmax()), len(indices)))])
        return float(less), float(more)

    def _monotone(self, risks: Array) -> Array:
        """The risks with their noise smoothed away. Any that a forecast gave stays as it is."""
        if self.turn():
            return risks
        smooth = rising(risks) if self.goal.rises else -rising(-risks)
        if self.first is not None:
            smooth = (np.maximum if self.goal.rises else np.minimum)(smooth, risks[0])
            smooth[0] = risks[0]
        return smooth

    def _shifted(self, errors: float) -> int:
        """The crossing, by interpolation, with every risk moved by this many of its errors."""
        indices, (means, error) = self._table()[0], self._means()
        shift = errors * error * (1 if self.goal.rises else -1)
        scores = self.goal.score(self._monotone(means + shift))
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
            reach = 2 * float(amounts.distance(crossing))
        else:
            reach = 2 * float(amounts.distance(int(np.median(inside)))) if inside.size else 0.0
        reach = min(amounts.origin + (reach or 16 * amounts.small), amounts.most)
        for index in amounts.nearest(amounts.scan or np.linspace(amounts.least, reach, points)):
            self.at(int(index))

    def _curve(self) -> pd.DataFrame:
        """The probability, lower, upper and mc_error of the risk at each amount solved."""
        table, repeats = self._table()[1], self.solver.repeats
        if self.turn():
            curve = pd.concat([summarise(column[:, None], repeats) for column in table.T])
        else:
            order = slice(None, None, 1 if self.goal.rises else -1)
            curve = summarise(table[:, order], repeats)[order]
        curve = curve.reset_index(drop=True)
        for index, known in self.known.items():
            curve.iloc[sorted(self.solved).index(index)] = known[curve.columns]
        return curve.assign(probability=self._monotone(self._means()[0]))

    def answer(
        self, draws: pd.DataFrame, points: int, cautious: float, complement: bool
    ) -> dict[str, Any]:
        """The numerical fields of a `Decision`, with a curve of about `points` amounts.

        With `complement` its probabilities are those of escaping the risk.
        """
        goal, amounts, crossing = self.goal, self.amounts, self.crossing()
        own = np.array([crossing])
        if len(self.own_rows) > 1:
            own = crossings(self._own_score, len(self.own_rows), amounts, self.own_tolerance)
        self._fill_curve(crossing, own, points)
        sign = 1 if goal.least else -1
        careful = sign * int(np.quantile(sign * own, cautious, method="inverted_cdf"))
        if amounts.first <= careful - (not goal.least) and careful <= amounts.last:
            self.at(careful - (not goal.least))
        shifted = self._shifted(2.0), self._shifted(-2.0)

        indices, curve = self._table()[0], self._curve()
        # Later paths can move a simulated crossing, so it is read from the finished curve.
        crossed = int(np.argmax([*(goal.score(curve["probability"].to_numpy()) >= 0), True]))
        row = min(crossed, len(indices) - 1) if goal.least else max(crossed - 1, 0)
        if crossed == len(indices):
            crossing = amounts.last + 1
        else:
            crossing = int(indices[row]) + (not goal.least and crossed > 0)
        own = own if len(own) > 1 else np.array([crossing])
        if complement:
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
