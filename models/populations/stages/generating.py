"""Exact extinction risks of a multitype branching process, from its generating function.

If q[i] is the chance that the line of one individual in stage i has ended within t steps, the
chance for stage j within t + 1 is

    (1 - sum_i S[i, j] (1 - q[i])) * exp(-sum_i F[i, j] (1 - q[i]))

for survival S and Poisson fertility F. Lines are independent, so their chances multiply.
"""

from collections.abc import Mapping

import numpy as np

from allee.common.checks import Array
from allee.models.populations.stages.cycle import BROOD_LAW, Cycle


class Branching:
    """The generating function of each draw of a one-sex cycle."""

    def __init__(self, cycle: Cycle, draws: Mapping[str, Array]) -> None:
        self.survival, self.fertility = cycle.mean_matrices(draws)
        self.law = draws.get(BROOD_LAW)
        effort = draws.get("effort", np.zeros(1))
        self.spared = np.exp(-effort[:, None] * cycle.is_counted)
        self.shape = self.survival.shape[:2]

    def step(self, ended: Array) -> Array:
        """The chances that lines have ended, one step later: (draws, stages)."""
        lasting = (1 - ended) * self.spared
        own = 1 - np.einsum("dij,di->dj", self.survival, lasting)
        if self.law is None:
            return own * np.exp(-np.einsum("dij,di->dj", self.fertility, lasting))
        # Broods enter the first stage, each newborn with the chance `each`.
        usual = self.law @ np.arange(self.law.shape[2])
        each = self.fertility[:, 0] / np.where(usual > 0, usual, 1)
        newborn = (1 - lasting[:, :1]) ** (each // 1) * (1 - each % 1 * lasting[:, :1])
        return own * np.polynomial.polynomial.polyval(newborn, np.moveaxis(self.law, 2, 0), False)

    def ended_by(self, steps: set[int]) -> dict[int, Array]:
        """The chances at each of these numbers of steps."""
        found, ended = {}, np.zeros(self.shape)
        for step in range(max(steps, default=0) + 1):
            if step in steps:
                found[step] = ended
            ended = np.clip(self.step(ended), 0, 1)
        return found

    def ever(self) -> tuple[Array, Array]:
        """The least fixed point, by Newton's method from 0, and each draw's last change."""
        ended, unit = np.zeros(self.shape), np.eye(self.shape[1])
        for _ in range(60):
            # An imaginary step gives a derivative without cancellation.
            slopes = np.stack([self.step(ended + 1e-30j * row).imag * 1e30 for row in unit], 2)
            gap = self.step(ended) - ended
            move = (np.linalg.pinv(unit - slopes) @ gap[:, :, None])[:, :, 0]
            ended, before = np.clip(ended + move, ended, 1), ended
            if (change := (ended - before).max(axis=1)).max() < 1e-13:
                break
        return ended, change
