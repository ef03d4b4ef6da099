"""The distribution of a test's statistic under its null hypothesis."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.summary import number
from allee.common.wording import capital
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.testing import WALD, HypothesisTest, chi_squared_pvalue
from allee.estimation.verdicts.wording import CONFOUNDED
from allee.plotting import canvas

_BINS = 40
_TINY = 1e-300


def _large_sample(test: HypothesisTest) -> tuple[Callable[[Array], Array], str] | None:
    """The chance of exceeding each positive value, and that law's name."""
    if test.method == WALD:
        return stats.norm.sf, "normal"
    if (df := test.df) is None:
        return None
    if error_df := test.df_error:
        return stats.f(df, error_df).sf, f"F({df}, {error_df})"
    name = "boundary mixture" if test.boundary else f"chi-squared, {df} df"
    return (lambda x: chi_squared_pvalue(x, df, test.boundary)), name


def _title(test: HypothesisTest) -> str:
    """The verdict, if the test has one, and then its name."""
    if test.verdict is None:
        return test.name
    if test.verdict == CONFOUNDED:
        return f"Confounded with {test.rivals['pvalue'].idxmax()}. {test.name}"
    return f"{capital(test.verdict)}. {test.name}"


def null_distribution(test: HypothesisTest, ax: Axes) -> None:
    """Probability in each bin, so that a point mass at 0 stands on the same scale."""
    values, law = np.array(test.replicates), _large_sample(test)
    finite = values[np.isfinite(values)]
    if finite.size:
        low, high = np.quantile(finite, [0.0, 0.998])
    elif law:
        probe = np.geomspace(1e-3, 1e8, 20_000)
        low, high = probe[np.searchsorted(-law[0](probe), [-0.9995, -0.002])]
    else:
        raise ArgumentError(
            "This test has no null distribution to draw; use ", Option("method", "bootstrap"), "."
        )
    high = high or 1.0
    # A statistic far out would squeeze the distribution to nothing, so an arrow points to it.
    beyond = not test.statistic <= high + 2 * (high - low)
    high = 1.05 * (high if beyond else max(high, test.statistic))
    low = min(low, test.statistic)
    edges = np.linspace(low if low > high / 3 else 0.0, high, _BINS + 1)
    width, masses = edges[1] - edges[0], []

    if values.size:
        shares = np.histogram(finite[finite > 0], edges)[0] / values.size
        label = f"{values.size:,} bootstrap replicates"
        ax.stairs(shares, edges, fill=True, color=canvas.SKY, alpha=0.7, label=label)
        masses.append((float(np.mean(values == 0)), "bootstrap", canvas.BLUE, "o"))
    if law:
        tails = law[0](np.maximum(edges, _TINY))
        look = {"color": canvas.INK} if values.size else {"color": canvas.SKY, "fill": True}
        ax.stairs(-np.diff(tails), edges, label=f"large-sample law: {law[1]}", **look)
        masses.append((1 - float(law[0](np.array(_TINY))), "large-sample", canvas.INK, "_"))
    for mass, name, colour, marker in masses:
        if mass > 1e-9:
            ax.vlines(0, 0, mass, color=colour, linewidth=2 if marker == "o" else 1, zorder=3)
            label = f"exactly 0: {mass:.1%} ({name})"
            ax.plot(
                0, mass, marker, color=colour, markersize=12 if marker == "_" else 6, label=label
            )

    label = f"observed {number(test.statistic)}, p = {test.pvalue:.2g}"
    if beyond:
        place = ax.get_xaxis_transform()
        label += " (off the scale)"
        ax.plot(high, 0.08, ">", color=canvas.RED, markersize=9, transform=place, label=label)
    else:
        ax.axvline(test.statistic, color=canvas.RED, linestyle="--", label=label, zorder=4)
    for name, pvalue in test.rivals["pvalue"].dropna().items():
        canvas.key(ax, f"p = {pvalue:.2g} with {name}")
    if (unseen := np.mean(~(values <= high)) if values.size else 0.0) > 0.01:
        canvas.key(ax, f"{unseen:.1%} of replicates lie off the scale")
    ax.set_xlim(edges[0] - width, high + width)
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    x_label = "test statistic under the null hypothesis"
    canvas.describe(ax, _title(test), x_label, f"probability (bins of {width:.2g})")
