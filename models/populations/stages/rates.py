"""The parameters of a batch of paths, by site and by step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from allee.common.checks import Array
from allee.models.population import whole_of
from allee.models.populations.stages.aims import ACTIONS
from allee.models.schedule import Schedule, common_steps

# What a draw may hold besides actions and the cycle's own rates, and where each does nothing.
CONTROLS = {
    "survival_multiplier": 1.0,
    "fertility_multiplier": 1.0,
    "capacity": np.inf,
    "crowding": 0.0,
    "sterile_males": 0.0,
    "theta": 0.0,
    "beta": 0.0,
    "mating_floor": 0.0,
    "mating_ceiling": 1.0,
    "dispersal_survival": 1.0,
    "lethal_equivalents": 0.0,
    "lethal_share": 0.0,
}


def _step_means(schedule: Schedule, steps: int) -> Array:
    edges, values = common_steps([schedule], np.arange(steps + 1))
    return np.add.reduceat(np.diff(edges) * values[:, 0], np.searchsorted(edges, np.arange(steps)))


@dataclass(frozen=True)
class Rates:
    """Each parameter as (sites, paths), with an axis of length 1 along which it does not differ.

    `factors` multiply them in each step, and are (steps, sites, 1).
    """

    values: Mapping[str, Array]
    factors: Mapping[str, Array]

    @classmethod
    def of(
        cls,
        draws: Mapping[str, Array],
        rates: Sequence[str],
        sites: Sequence[str] = (),
        schedules: Mapping[str, Schedule] | None = None,
        steps: int = 1,
    ) -> Self:
        """A path for each draw. A site's own value, as ``s[north]``, replaces the common one."""
        means = {name: _step_means(each, steps) for name, each in (schedules or {}).items()}
        values, factors, ones = {}, {}, np.ones(steps)
        for key in draws:
            whole = whole_of(key)
            if whole in ACTIONS and whole not in rates:
                name, rows = key, [key]
            elif whole in (*CONTROLS, *rates) and whole not in values:
                name, rows = whole, [f"{whole}[{site}]" for site in sites]
                rows = rows if draws.keys() & set(rows) else [whole]
            else:
                continue
            common = draws.get(whole, CONTROLS.get(whole, np.nan))
            table = np.array(np.broadcast_arrays(*(draws.get(row, common) for row in rows)))
            values[name] = table[:, :1] if (table == table[:, :1]).all() else table
            if means.keys() & {whole, *rows}:
                own = np.transpose([ones if row == whole else means.get(row, ones) for row in rows])
                factors[name] = (own * means.get(whole, ones)[:, None])[:, :, None]
        return cls(values, factors)

    def only(self, paths: Any) -> Self:
        """The same for the paths in these positions."""
        kept = {k: v.take(paths, axis=1) if v.shape[1] > 1 else v for k, v in self.values.items()}
        return replace(self, values=kept)

    def at(self, step: int) -> dict[str, Any]:
        """Every parameter in the step that starts at this count."""
        return {**self.values, **{k: self.values[k] * v[step] for k, v in self.factors.items()}}
