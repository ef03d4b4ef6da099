"""Power analyses and demography."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from allee.common.checks import choose
from allee.estimation.demography import Demography
from allee.estimation.power import Power, ReplicatesNeeded
from allee.models.theory import extinction_curves
from allee.plotting import canvas
from allee.plotting.posteriors import histogram

_POWER = "power of the Allee test"


def design(analysis: Power, ax: Axes) -> None:
    """The assumed curve, where the experiment samples it, and the power that results."""
    rows, style = analysis.design, canvas.next_style(ax)
    founders = rows["founders"].to_numpy()
    if log := canvas.wide(founders):
        canvas.log_scale(ax, "x", founders)
    else:
        canvas.whole_ticks(ax.xaxis)
    grid = np.unique(np.round((np.geomspace if log else np.linspace)(1, founders.max(), 200)))
    chance = np.exp(extinction_curves.rectangular_hyperbola(grid, analysis.rho, analysis.theta)[0])
    label = f"assumed: rho = {analysis.rho:g}, theta = {analysis.theta:g}"
    canvas.curve(ax, grid, chance, style, label)
    label = f"planned releases ({rows['populations'].sum():,} populations)"
    area = 10 + 40 * rows["populations"] / rows["populations"].max()
    canvas.points(ax, founders, rows["extinction"], style._replace(colour=canvas.INK), label, area)
    canvas.probability_axis(ax)
    title = f"Power {analysis.power:.2f} at the {100 * analysis.alpha:g}% level"
    canvas.describe(ax, title, "founders (individuals)", "probability of extinction")


def _power_curve(ax: Axes, x: np.ndarray, power: np.ndarray, error: np.ndarray, label: str) -> None:
    style = canvas.next_style(ax)
    canvas.curve(ax, x, power, style, label, marker=style.marker, markersize=4)
    ax.vlines(x, *np.clip([power - 2 * error, power + 2 * error], 0, 1), color=style.colour)
    if canvas.wide(x):
        canvas.log_scale(ax, "x", x)
    else:
        canvas.whole_ticks(ax.xaxis)
    canvas.probability_axis(ax)


def powers(analyses: Mapping[str, Power], ax: Axes) -> None:
    """Power against the size of the experiment: a line for each assumed curve and set of sizes."""
    lines: dict[str, list[tuple[int, float, float]]] = {}
    for run in analyses.values():
        sizes = ", ".join(map(str, run.design["founders"]))
        label = f"rho {run.rho:g}, theta {run.theta:g}; founders {sizes}"
        if len({(other.alpha, other.method) for other in analyses.values()}) > 1:
            label += f"; {run.method} at {run.alpha:g}"
        row = run.design["populations"].sum(), run.power, run.mc_error
        lines.setdefault(label, []).append(row)
    for label, rows in lines.items():
        x, power, error = np.array(sorted(rows)).T
        _power_curve(ax, x, power, error, label)
    canvas.describe(ax, "Power, ±2 Monte Carlo errors", "populations founded in all", _POWER)


def replicates(needed: ReplicatesNeeded, ax: Axes) -> None:
    """Power at each number of replicates that the search tried."""
    x, power, error = needed.table[["replicates", "power", "mc_error"]].to_numpy(dtype=float).T
    _power_curve(ax, x, power, error, "power, ±2 Monte Carlo errors")
    canvas.reference(ax, f"target {needed.target:g}", y=needed.target)
    if needed.replicates is None:
        canvas.key(ax, "the target cannot be reached")
    else:
        label = f"needed: {needed.replicates}"
        ax.axvline(needed.replicates, color=canvas.RED, linestyle="--", label=label)
    run = needed.analysis
    title = f"Replicates needed: rho {run.rho:g}, theta {run.theta:g}"
    canvas.describe(ax, title, "populations at each founder number", _POWER)


def schedule(result: Demography, ax: Axes) -> None:
    """Daughters at each age, and those that remain once deaths before it are allowed for."""
    age, survival, daughters = result.schedule[["age", "survival", "daughters"]].to_numpy().T
    for values, label in (
        (daughters, "per female alive, m(x)"),
        (survival * daughters, "per female born, l(x) m(x)"),
    ):
        style = canvas.next_style(ax)
        canvas.curve(
            ax, age, values, style, label, marker=style.marker, markersize=3 if len(age) < 80 else 0
        )
    ax.set_xlim(left=0)
    canvas.from_zero(ax)
    title = "R0 = {estimate:.3g} (95%: {lower:.3g} to {upper:.3g})".format(**result.table.loc["R0"])
    canvas.describe(ax, title, canvas.column_label(result.sources[0], "age"), "daughters")


def growth(result: Demography, ax: Axes, *, parameter: str | None = None) -> None:
    """The posterior of R0, the generation time or r."""
    name, source = choose(parameter or "R0", list(result.draws), "parameter"), result.sources[0]
    histogram(ax, result.draws[name].to_numpy(), "posterior")
    steady = {"R0": 1.0, "r": 0.0}.get(name)
    if steady is not None and ax.dataLim.x0 < steady < ax.dataLim.x1:
        canvas.reference(ax, "no growth", x=steady)
    unit = {"R0": "daughters per newborn female", "r": "1/time"}.get(name, "time")
    x_label = canvas.parameter_label(name, unit, source)
    canvas.describe(ax, f"Posterior of {name}", x_label, "probability in each bin")
