"""The birth-death chain as a `Process`: its exact risks, and the cost of simulating it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from allee.common.checks import Array, check_count
from allee.common.draws import evenly
from allee.common.errors import ModelError
from allee.common.notes import Note, Option
from allee.models.curves import CURVES, Curve
from allee.models.numerics.batches import in_blocks
from allee.models.populations.birth_death import chain, chain_limits, chain_risk, chain_sizes
from allee.models.populations.birth_death.gillespie import BirthDeathSimulator
from allee.models.populations.birth_death.varying_paths import VaryingSimulator
from allee.models.process import START, ExactSizes, Mapper, Process, Setup, Unseen
from allee.models.simulator import Simulator

MOST_INDIVIDUALS = 1_000_000_000
_DRAWS_PER_TASK = 32
_QUICK_WORK = 2e7
_QUICK_SURVEYS = 1e9  # the work for all the draws together


def require_one_start(setup: Setup) -> None:
    """Refuse a start that differs from draw to draw."""
    if START in setup.draws:
        raise ModelError(
            "A birth-death forecast starts from one whole count. Give ",
            Option("n0"),
            ".",
            code="one-start",
        )


def counted(setup: Setup, least: int) -> Setup:
    """The setup, refused unless its threshold is a count, and its start one of at `least` this."""
    start = check_count(setup.start, "n0", least, MOST_INDIVIDUALS)
    threshold = check_count(setup.threshold, "threshold", 0, MOST_INDIVIDUALS)
    return replace(setup, start=start, threshold=threshold)


class BirthDeathProcess(Process):
    """What the plain and the extended chain share.

    Attributes
    ----------
    table
        A row for each draw, which begins with the columns of `chain.coefficients`.
    risk_curves
        The solver of its master equation, as `chain_risk.risk_curves`.
    """

    curve: Curve
    table: Array
    risk_curves: Callable[..., tuple[Array, Array]]

    def __init__(self, title: str, simulator: Simulator, setup: Setup) -> None:
        super().__init__(title, simulator, setup)
        self.schedules = setup.varying
        if not self.curve.saturates and "sterile_males" in self.draws:
            self.notes.append(
                Note(
                    "Under BC sterile males change nothing, since matings with wild males go on "
                    "at the same rate. Use SL, NE or RH to study them.",
                    warns=True,
                )
            )

    def risks(self, times: Array, mapper: Mapper, quick: bool = False) -> tuple[Array, Array]:
        if self.obstacle:
            raise ModelError(self.obstacle)
        shared = self.start, self.threshold, times, _QUICK_WORK if quick else chain_risk.MOST_WORK
        firsts = range(0, len(self.table), _DRAWS_PER_TASK)
        tasks = [(self.table[first : first + _DRAWS_PER_TASK], *shared) for first in firsts]
        risks, errors = zip(*mapper(self.risk_curves, tasks), strict=True)
        return np.concatenate(risks), np.concatenate(errors)

    def best_growth(self) -> Array:
        """Each draw's growth of log size with mates and room to spare, in the best of times."""

        def rate(name: str, best: Callable[[Sequence[float]], float]) -> Array | float:
            factor = best(self.schedules[name].lasting_range()) if name in self.schedules else 1.0
            return self.draws.get(name, 0.0) * factor

        losses = rate("death_rate", min) + rate("effort", min) + rate("variance", min) / 2
        return np.asarray(rate("birth_rate", max) - losses)

    def share_declining(self) -> float:
        if not self.curve.saturates:  # births per head rise without limit
            return 0.0
        return float(np.mean(self.best_growth() < 0))

    def has_critical_size(self) -> bool:
        """Whether small populations do worse: for want of mates, or through a fixed harvest."""
        return self.curve.rises or bool(self.table[:, [chain.SHAPE, chain.HARVEST]].any())

    def ceiling(self) -> float:
        return float(self.table[:, chain.CAPACITY].max())

    def pace(self) -> float:
        return float(np.median(self.draws["birth_rate"]))


class ChainProcess(BirthDeathProcess):
    """SL, BC, NE or RH births and deaths at constant rates."""

    obstacle = ""
    risk_curves = staticmethod(chain_risk.risk_curves)

    def __init__(self, curve: str, setup: Setup) -> None:
        require_one_start(setup)
        setup = counted(setup, least=1)
        setup.require_start_above_threshold()
        self.curve, self.table = CURVES[curve], chain.coefficients(curve, setup.draws)
        self.cap = self._cap(setup)
        self.extras = tuple(name for name in chain.EXTRAS if name in setup.draws)
        self.stops_early = "capacity" not in setup.draws
        simulator = BirthDeathSimulator(
            curve, threshold=int(setup.threshold), extras=self.extras, cap=self.cap
        )
        super().__init__(f"{curve} birth-death process", simulator, setup)
        if "capacity" in self.draws:
            self.notes.append(
                Note("The capacity is a ceiling, at which births and immigration stop.")
            )

    def _cap(self, setup: Setup) -> int:
        if setup.cap is not None:
            return check_count(setup.cap, "cap", setup.start + 1, 10**12)
        # A population near its ceiling would cross a cap just below it by chance alone.
        usual, ceilings = max(10_000, 10 * setup.start), self.table[:, chain.CAPACITY]
        return max(usual, int(ceilings[ceilings < 2 * usual].max(initial=0)) + 2)

    def ultimate(self, mapper: Mapper, quick: bool = False) -> tuple[Array, Array] | None:
        return chain_limits.ultimate_risk(self.table, self.start, int(self.threshold))

    def critical_size(self) -> Array | None:
        if not self.has_critical_size():
            return None
        return in_blocks(chain_limits.chain_critical_size, self.table)

    def exact_sizes(self, times: Array, levels: Sequence[float]) -> ExactSizes | None:
        if len(self.table) > 1:
            return None
        chances = chain_sizes.size_distribution(
            self.table[0], self.start, int(self.threshold), times
        )
        if chances is None:
            return None
        quantiles = np.array([np.searchsorted(np.cumsum(row), levels) for row in chances], float)
        return ExactSizes(chances @ np.arange(chances.shape[1]), quantiles)

    def unseen(
        self, times: Array, miss: Callable[[Array], Array], quick: bool = False
    ) -> Unseen | None:
        if self.obstacle:
            return None
        work = _QUICK_SURVEYS / len(self.table) if quick else chain_risk.MOST_WORK
        return chain_sizes.unseen(self.table, self.start, int(self.threshold), times, miss, work)

    def events(self, horizon: float) -> float:
        # Follow the deterministic course, from above the start since some paths are lucky.
        table = self.table[evenly(len(self.table), min(len(self.table), 256))]
        size = np.full(len(table), self.start + 3 * math.sqrt(self.start))
        left, total = np.full(len(table), horizon), np.zeros(len(table))
        for step in range(300, -1, -1):
            net = chain_limits.net_growth(table, size[:, None])[:, 0]
            rate = net + 2 * (table[:, chain.DEATH] * size + table[:, chain.HARVEST])
            dt = np.minimum(left, 0.25 * size / (np.abs(net) + 1e-250)) if step else left
            total += np.abs(rate) * dt
            size = np.minimum(size + net * dt, table[:, chain.CAPACITY]).clip(0.25, self.cap)
            lost = (size < self.threshold + 0.5) & (table[:, chain.IMMIGRATION] == 0)
            left = np.where(lost | (size >= self.cap), 0.0, left - dt)
            if not left.any():
                break
        return float(total.mean()) + 100

    def always_limited(self) -> bool:
        return math.isfinite(self.ceiling())


class VaryingProcess(ChainProcess):
    """The same under schedules, which only simulation follows."""

    obstacle = "Rates that vary with time have no exact solution here."

    def __init__(self, curve: str, setup: Setup) -> None:
        super().__init__(curve, setup)
        self.title += " with rates that vary in time"
        self.simulator = VaryingSimulator(
            curve,
            schedules=self.schedules,
            threshold=int(self.threshold),
            extras=self.extras,
            cap=self.cap,
            largest=10 * self.cap,
        )
        # From here on the table serves only `events`, for which average rates will do.
        steady = {name: np.mean(self.schedules[name].values) for name in self.schedules}
        average = {name: values * steady.get(name, 1.0) for name, values in setup.draws.items()}
        self.table = chain.coefficients(curve, average)

    def ultimate(self, mapper: Mapper, quick: bool = False) -> None:
        return None

    def critical_size(self) -> None:
        return None

    def exact_sizes(self, times: Array, levels: Sequence[float]) -> None:
        return None

    def events(self, horizon: float) -> float:
        return 4 * super().events(horizon) + sum(len(s.times) for s in self.schedules.values())
