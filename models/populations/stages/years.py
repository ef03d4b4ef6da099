"""Good and bad years: the value that each entry of a life cycle has in one step.

Every kind of luck starts as a standard normal score. Those of different sites have the cycle's
`correlation`, and those of different rates its `shared`.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from allee.common.checks import Array
from allee.common.errors import ModelError
from allee.common.notes import Option
from allee.common.wording import first_few
from allee.models.populations.stages.cycle import BETA, FERTILITY, LOGNORMAL, MALE_SURVIVAL, Cycle

_MEANS, _SCORES = np.linspace(0, 1, 401), np.linspace(-5, 5, 161)
_WIDEST = 0.99  # of the greatest sd that a chance with a given mean can have
_SHOWN = 6


@functools.lru_cache(maxsize=32)
def _beta_quantiles(sd: float) -> Array:
    """A chance with this sd, by its mean and its normal score. Each row keeps its mean."""
    mean = _MEANS[1:-1, None]
    weight = np.maximum(mean * (1 - mean) / sd**2, _WIDEST**-2) - 1
    inner = special.betaincinv(mean * weight, (1 - mean) * weight, special.ndtr(_SCORES))
    # The mean of a row, interpolated between the scores, is made exact by a shift towards 0 or 1.
    below = _SCORES * special.ndtr(_SCORES) + np.exp(-(_SCORES**2) / 2) / math.sqrt(2 * math.pi)
    found = inner @ np.diff([0, *np.diff(below) / np.diff(_SCORES), 1])[:, None]
    inner = np.where(found > mean, inner * mean / found, 1 - (1 - inner) * (1 - mean) / (1 - found))
    return np.pad(inner, ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))


def _between(values: Any, grid: Array) -> tuple[Any, Any]:
    """The point of an even grid below each value, and the share of the way to the next."""
    place = np.clip((values - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1)
    below = np.minimum(np.int64(place), len(grid) - 2)
    return below, place - below


def shock(sd: Any, scale: str, score: Any) -> Callable[[Any], Any]:
    """What turns a rate into its value in a year with this normal score."""
    if scale == BETA:
        table, (j, along) = _beta_quantiles(sd), _between(score, _SCORES)

        def beta(mean: Any) -> Any:
            i, up = _between(mean, _MEANS)
            low, high = (table[k, j] * (1 - along) + table[k, j + 1] * along for k in (i, i + 1))
            return low + up * (high - low)

        return beta
    if scale == LOGNORMAL:

        def lognormal(mean: Any) -> Any:
            variance = np.log1p((sd / np.maximum(mean, 1e-100)) ** 2)
            return mean * np.exp(np.sqrt(variance) * score - variance / 2)

        return lognormal
    if scale == "natural":
        return lambda rate: np.maximum(rate + sd * score, 0.0)
    if scale == "log":
        factor = np.exp(sd * score - sd**2 / 2)
        return lambda rate: rate * factor
    odds = np.exp(-sd * score)
    return lambda rate: rate / (rate + (1 - rate) * odds)


class Luck:
    """Random numbers for each site and path. `root` is from `sites.correlation_root`."""

    def __init__(self, root: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self.root, self.rng, self.shape = root, rng, shape

    def normal(self) -> Array:
        own, root = self.rng.standard_normal(self.shape), self.root
        if not isinstance(root, float):
            return root @ own
        if not root:
            return own
        return math.sqrt(1 - root) * own + math.sqrt(root) * self.rng.standard_normal(self.shape[1])

    def uniform(self) -> Array:
        return special.ndtr(self.normal()) if np.any(self.root) else self.rng.random(self.shape)


def entry_values(
    cycle: Cycle,
    rates: Mapping[str, Any],
    numbers: Any,
    shocks: Mapping[str, Callable[[Any], Any]],
) -> list[Any]:
    """Each entry, from its number, the rates and any `shock` of each. Survival is capped at 1."""
    now = {
        name: shocks[name](rates[name]) if name in shocks else rates[name] for name in cycle.rates
    }
    values = []
    for entry, value in zip(cycle.entries, numbers, strict=True):
        for name, complement in entry.factors:
            value = value * (np.maximum(1 - now[name], 0.0) if complement else now[name])
        values.append(value)
    for (matrix, _), members in cycle.columns.items():
        kind = "fertility" if matrix == FERTILITY else "survival"
        total = functools.reduce(np.add, [values[e] for e in members])
        wanted = total * rates.get(f"{kind}_multiplier", 1.0)
        wanted = wanted if matrix == FERTILITY else np.minimum(wanted, 1.0)
        wanted = shocks[kind](wanted) if kind in shocks and kind not in now else wanted
        for e in members:
            values[e] = wanted * values[e] / np.maximum(total, 1e-300) if members[1:] else wanted
    return values


def draw_year(cycle: Cycle, rates: Mapping[str, Any], luck: Luck) -> list[Any]:
    """The `entry_values` of a year drawn for each site and path."""
    numbers, shocks = cycle.numbers[0], {}
    if len(cycle.numbers) > 1:
        # In order of their sums, so that sites with like scores have like years.
        kinds = np.argsort(cycle.numbers.sum(axis=1), kind="stable")
        kind = kinds.take((luck.uniform() * len(kinds)).astype(np.int64), mode="clip")
        numbers = [own[kind] if np.ptp(own) else own[0] for own in cycle.numbers.T]
    common = math.sqrt(cycle.shared) * luck.normal() if cycle.shared else None
    for name, (sd, scale) in cycle.yearly.items():
        own = luck.normal()
        score = own if common is None else common + math.sqrt(1 - cycle.shared) * own
        shocks[name] = shock(rates[f"{name}_sd"] if math.isnan(sd) else sd, scale, score)
    return entry_values(cycle, rates, numbers, shocks)


def yearly_ranges(cycle: Cycle, rates: Mapping[str, Array]) -> dict[str, str]:
    """Where each varying rate lies in 95% of years, around these central `rates` of each site.

    An sd that no chance can have is refused.
    """
    values, found = entry_values(cycle, rates, cycle.numbers.mean(axis=0), {}), {}
    for name, (sd, scale) in cycle.yearly.items():
        sd = float(np.median(rates[f"{name}_sd"])) if math.isnan(sd) else sd
        centres: dict[str, Any] = {"": rates[name]} if name in cycle.rates else {}
        for (matrix, source), members in () if centres else cycle.columns.items():
            if (matrix == FERTILITY) == (name == "fertility"):
                whose = "males of stage" if matrix == MALE_SURVIVAL else "stage"
                centres[f"{whose} {cycle.names[source]}"] = sum(values[e] for e in members)
        spans: dict[str, list[str]] = {}
        for label, centre in centres.items():
            for site, mean in enumerate(np.ravel(centre).tolist()):
                place = cycle.sites[site] if np.size(centre) > 1 else ""
                where = ", ".join(filter(None, [label, place]))
                if scale == BETA and mean not in (0, 1) and sd**2 >= mean * (1 - mean):
                    most = math.sqrt(max(mean * (1 - mean), 0))
                    which = f"{name} ({where})" if where else name
                    raise ModelError(
                        f"{which} is a chance with a mean of {mean:.3g}, so its sd is under "
                        f"{most:.3g}; got {sd:g}. Lower it in ",
                        Option("yearly_sd", call="stages"),
                        ".",
                    )
                low, high = shock(sd, scale, np.array([-1.96, 1.96]))(mean)
                spans.setdefault(f"{low:.3g} to {high:.3g}", []).append(where)
        each = [f"{span} ({first_few(at, 1)})" for span, at in spans.items()]
        found[f"{name} in 95% of years"] = first_few(each if each[1:] else list(spans), _SHOWN)
    return found
