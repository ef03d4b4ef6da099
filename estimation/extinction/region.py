"""Bands and derived intervals of the two-parameter extinction curves.

Their likelihood regions usually reach a limit, where the surface is level and a search for an
extreme stalls. So the edge of the region is traced once, and every quantity is read off it.
"""

from functools import cached_property

import numpy as np

from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Quantity
from allee.estimation.search.region import Region, evaluate, limit_of
from allee.models.numerics.bisection import bisect

_LOGITS = (-100.0, 30.0)  # of rho: beyond these it is as good as 0 and 1
_FIRST_SLICES, _SLICES = 48, 300
_GOLDEN = (np.sqrt(5) - 1) / 2


class TracedRegion(Region):
    """A region cut into slices along the second parameter, each an interval of rho."""

    def _log_likelihood(self, logit: Array, slices: Array) -> Array:
        return self.surface(np.column_stack([logit, slices]))

    def _best_logit(self, slices: Array) -> Array:
        """The best logit of rho in each slice, by golden section."""
        low, high = (np.full(len(slices), bound) for bound in _LOGITS)
        best = low + _GOLDEN * (high - low)
        top = self._log_likelihood(best, slices)
        for _ in range(36):
            probe = low + high - best
            value = self._log_likelihood(probe, slices)
            better = value > top
            best, worse = np.where(better, probe, best), np.where(better, best, probe)
            top = np.maximum(top, value)
            low, high = np.where(worse < best, worse, low), np.where(worse < best, high, worse)
        return best

    def _edges(self, slices: Array) -> Array:
        """Parameters at the lower and then the upper end of each slice, by bisection."""
        inside, bound = np.tile(self._best_logit(slices), 2), np.repeat(_LOGITS, len(slices))
        slices = np.tile(slices, 2)
        inside, outside = bisect(
            lambda logit: self._log_likelihood(logit, slices) >= self.level, inside, bound, 30
        )
        params = self.space.natural(np.column_stack([inside, slices]))
        params[:, 0] = np.where(outside == bound, bound > 0, params[:, 0])
        return params

    @cached_property
    def _outline(self) -> Array:
        """Points on the edge, closest together where the curve changes fastest."""
        likelihood, (down, up) = self.surface.likelihood, self.ends(1)
        slices = np.linspace(down.z[1], up.z[1], _FIRST_SLICES)
        first = self._edges(slices)
        curves = likelihood.predict(first, likelihood.design().drop_duplicates())
        moves = np.abs(np.diff(curves.reshape(2, len(slices), -1), axis=1)).max(axis=(0, 2))
        arc = np.append(0.0, np.cumsum(np.sqrt(moves) + 1e-9))
        outline = self._edges(np.interp(np.linspace(0, arc[-1], _SLICES), arc, slices))
        # With no Allee effect in the region, the critical size is exactly 0.
        end, place = (down, 0) if likelihood.births.scale_power > 0 else (up, -1)
        if likelihood.births.bends and end.at_limit:
            outline.reshape(2, _SLICES, 2)[:, place, 1] = likelihood.births.no_shortage
        return np.vstack([first, outline])

    def span(self, quantity: Quantity) -> tuple[Array, Array, Array]:
        estimate = limit_of(quantity, self.solution.point, self.solution.beyond)
        values = np.vstack([estimate, evaluate(quantity, self._outline)])
        return estimate, values.min(axis=0), values.max(axis=0)
