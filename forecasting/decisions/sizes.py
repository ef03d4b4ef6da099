"""The size that stands beside a forecast's critical size."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.errors import TooLargeError
from allee.forecasting.decisions.question import Goal, Question
from allee.forecasting.decisions.search import Amounts, Index
from allee.forecasting.decisions.solver import Solver
from allee.forecasting.draws.inputs import Inputs
from allee.forecasting.goals import ERADICATION, SURE
from allee.models.process import Process

_DRAWS, _PATHS = 200, 2000
_NEAR = 0.03  # all the draws are first tried this near to the answer of a few
_MOST_EVENTS = 5e7  # for each size tried


def size_for_goal(
    inputs: Inputs, process: Process, horizon: float, seed: int, executor: Executor | None
) -> float | None:
    """`Forecast.size_for_goal`; None if there is no critical size, or the search would be slow.

    For a pest it is the point of the forecast, so an exact search then takes every draw.
    """
    pest, critical = inputs.goal == ERADICATION, process.critical_size()
    if critical is None or not critical.any():
        return None
    paths = _PATHS if process.obstacle and horizon < math.inf else 0
    fewest, finite = math.floor(process.threshold) + 1, critical[np.isfinite(critical)]
    scale = max(float(np.median(finite)) if finite.size else process.size, fewest)
    amounts = Amounts(fewest, min(max(64 * scale, 1000), process.ceiling(), 1e9), scale / 2)

    def risks(
        count: int, solver: Solver, rows: Index, sizes: Array, key: tuple[int, ...]
    ) -> tuple[Array, Array]:
        start = inputs.rows(evenly(inputs.count, count)[rows]).founded_by(sizes[0])
        if paths and paths * start.process(process.threshold).events(horizon) > _MOST_EVENTS:
            raise TooLargeError("Too slow for a forecast.")
        found, errors = solver.risks(start, process.threshold, key)
        return found[:, 0], errors

    goal = Goal(SURE if pest else 1 - SURE, rises=False, least=not pest)
    solver = Solver(np.array([horizon]), 0, seed, None, executor, quick=not pest)

    def answer(count: int, among: Amounts) -> float:
        question = Question(partial(risks, count), count, goal, among, solver, paths, dear=True)
        return float(goal.answers(np.array([question.crossing()]), among)[0])

    try:
        size = answer(min(inputs.count, _DRAWS), amounts)
        if not pest or paths or inputs.count <= _DRAWS or not math.isfinite(size):
            return size
        least, most = max((1 - _NEAR) * size - 1, fewest), (1 + _NEAR) * size + 2
        size = answer(inputs.count, Amounts(least, most, most))
        return size if math.isfinite(size) else answer(inputs.count, amounts)
    except TooLargeError:
        return None
