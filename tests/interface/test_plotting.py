"""Every plot draws, and what it draws is the result's own numbers."""

import dataclasses
import io
import math
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.estimation import registry
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.core.display import CURVE, Display, Plot
from allee.plotting import all_kinds, canvas, caption, catalogue, kinds, panels
from tests.interface.own_models import VISITS, Matings, Steps, Visits, fit_own

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning:matplotlib"),
    pytest.mark.filterwarnings("error::RuntimeWarning:matplotlib"),
    pytest.mark.filterwarnings("ignore::allee.AlleeWarning"),
]
load = allee.datasets.load
RATES = {"birth_rate": 1.0, "death_rate": 0.6, "seed": 1}


def draw(result, kind=None, **options):
    return allee.plot(result, kind, ax=Figure().add_subplot(), **options)


def shown(ax):
    """Every piece of text as rendered; mathtext would come out in fragments."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    found = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    return " ".join((text.text or "").replace("\u200b", "") for text in found)


def labelled(ax, start):
    [found] = [a for a in ax.get_children() if str(a.get_label()).startswith(start)]
    return found


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rough(fit, **options):
    return allee.sample(fit, draws=100, max_steps=12, seed=1, **options)


def fish(table):
    return load(f"poeciliopsis_{table}").query("form == 'unisexual'")


def litters():
    rng = np.random.default_rng(1)
    sites = np.tile(["north", "south"], 40)
    return {"size": rng.negative_binomial(4, 0.4, 80), "age": rng.uniform(1, 9, 80), "site": sites}


def several_series():
    counts = np.exp(3 + np.random.default_rng(1).normal(0, 0.2, (2, 8)).cumsum(axis=1)).ravel()
    return {"time": [*range(8)] * 2, "count": counts, "series": ["_a"] * 8 + ["$b$"] * 8}


def single_females():
    rng = np.random.default_rng(1)
    density = rng.lognormal(0, 1.5, 150)
    return {"density": density, "mated": rng.random(150) < density / (1 + density)}


FITS = {
    "mating": lambda: allee.fit_mating(load("nishigaki_mating")),
    "single females": lambda: allee.fit_mating(single_females()),
    "one row": lambda: allee.fit_mating({"density": [2], "females": [9], "mated": [0]}),
    "exposure": lambda: allee.fit_mating(
        fish("insemination"), "power", power=2, density="males", exposure="days"
    ),
    "births": lambda: allee.fit_birth_rate(load("nishigaki_births_simulated")),
    "extinction": lambda: allee.fit_extinction(load("crowell_simulated"), "SL"),
    "broods": lambda: allee.fit_broods(litters(), formula="1"),
    "broods by age": lambda: allee.fit_broods(litters(), "poisson"),
    "broods by site": lambda: allee.fit_broods(litters(), "poisson", formula="site"),
    "brood summaries": lambda: allee.fit_broods(fish("broods").head(4)),
    "one summary": lambda: allee.fit_broods({"broods": [9], "mean": [3.0], "variance": [5.0]}),
    "life table": lambda: allee.life_table(fish("survival")),
    "life table with a gap": lambda: allee.life_table(
        {"start": [0, 1, 2], "end": [1, 2, 3], "alive": [5, 0, 2], "deaths": [0, 0, 2]}
    ),
    "death rate": lambda: allee.fit_death_rate(fish("survival")),
    "records": lambda: allee.fit_death_rate({"exit": [1, 2, 2, 5, 7], "died": [1, 1, 0, 1, 0]}),
    "log series": lambda: allee.fit_log_series({"abundance": [1, 1, 1, 2, 2, 3, 5, 9, 40]}),
    "census": lambda: allee.fit_census(load("census_simulated")),
    "several series": lambda: allee.fit_census(several_series()),
}


def check_every_kind(result, simulated):
    for kind in kinds(result):
        ax = draw(result, kind)
        assert ax.has_data() and ax.get_xlabel(), kind
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all(), kind
        assert any("SIMULATED" in text.get_text() for text in ax.texts) == simulated, kind
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_every_fit(name):
    fit = FITS[name]()
    check_every_kind(fit, fit.source.simulated)
    assert "<table" in fit._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_every_posterior(name):
    fit = FITS[name]()
    check_every_kind(rough(fit), fit.source.simulated)


@pytest.mark.slow
def test_every_kind_of_the_other_results():
    fit = allee.fit_extinction(load("crowell_simulated").query("species == 'simulated_A'"))
    posterior = rough(fit)
    timed = {"birth_rate": 1.0, "horizon": 5, "seed": 1}
    scenarios = {"as now": {}, "cull": {"harvest": 1}}
    for result in (
        fit,
        allee.fit_census(load("census_simulated"), "RH"),
        allee.forecast(posterior, n0=8, **timed),
        allee.forecast(posterior, n0=8, horizon=math.inf, seed=1),
        allee.sterile_males_needed(posterior, n0=8, **timed),
        allee.largest_harvest(posterior, n0=30, **timed),
        allee.largest_harvest(posterior, n0=2, **timed),
        allee.compare_scenarios(posterior, scenarios=scenarios, n0=8, **timed),
    ):
        check_every_kind(result, simulated=True)
        assert "SIMULATED" in result._repr_html_()
    plan = {"rho": 0.5, "theta": 6, "simulations": 50, "method": "asymptotic", "seed": 1}
    powers = [allee.power_analysis([2, 8], count, **plan) for count in (20, 5)]
    for result in (
        powers,
        powers[0],
        allee.replicates_needed([2, 4, 8, 16], **plan),
        allee.forecast_poeciliopsis(horizon=400, draws=20, paths=200, seed=1),
        allee.founders_needed(model="SL", birth_rate=0.5, death_rate=0.6),
    ):
        check_every_kind(result, simulated=False)
    expected = [[10, powers[1].power], [40, powers[0].power]]
    assert_allclose(draw(powers).lines[0].get_xydata(), expected)


def test_curve_band_and_points_are_the_fits(weevils):
    fit = allee.fit_mating(weevils)
    ax = draw(fit, alpha=0.2)
    x, y = labelled(ax, "RH").get_data()
    assert_allclose(y, x / (fit.params["theta"] + x))
    outline = ax.collections[0].get_paths()[0].vertices
    ends = np.unique(outline[outline[:, 0] == 10, 1])
    assert_allclose(ends, 10 / (10 + fit.conf_int(0.2).to_numpy()[0, ::-1]), rtol=1e-4)
    assert_allclose(labelled(ax, "observed").get_offsets()[:, 1], weevils.mated / weevils.females)
    assert ax.get_xlabel() == "density (males per 100 cm²)"
    assert "80% confidence band" in legend(ax)


def test_series_differ_by_more_than_colour(weevils):
    fits = [allee.fit_mating(weevils, model) for model in ("RH", "NE")]
    together, in_turn = draw(fits), allee.plot(fits[1], ax=draw(fits[0]))
    for ax in (together, in_turn):
        rh, ne = labelled(ax, "RH"), labelled(ax, "NE")
        assert rh.get_color() != ne.get_color() and rh.get_linestyle() != ne.get_linestyle()
        assert sorted(legend(ax)) == [
            "95% confidence band",
            "NE",
            "RH",
            "observed (sized by sample)",
        ]


def test_groups_are_drawn_apart_against_the_dose():
    trials = load("poeciliopsis_insemination")
    fit = allee.fit_mating(trials, "NE", formula="form", density="males", exposure="days")
    ax = draw(fit, band=False)
    for form, beta in (("bisexual", 1), ("unisexual", np.exp(fit.params.iloc[1]))):
        dose, share = labelled(ax, f"form = {form}").get_data()
        assert_allclose(share, -np.expm1(-beta * fit.params["beta"] * dose))
        assert dose[-1] == pytest.approx(trials.query("form == @form").eval("males * days").max())
    [only] = draw(fit, band=False, where={"form": "bisexual"}).lines
    assert only.get_label().endswith("form = bisexual")
    with pytest.raises(ValueError, match="No row has form = 'both'"):
        draw(fit, where={"form": "both"})
    with pytest.raises(ValueError, match="where= names site"):
        draw(fit, where={"site": "north"})


def test_numbers_that_a_formula_treats_as_groups_are_drawn_as_groups():
    blocks = np.repeat([1, 2, 3, 4, 7, 9], 2)
    data = {"density": [1, 4] * 6, "females": 20, "mated": [5, 12, 7, 14, 9, 15] * 2}
    fit = allee.fit_mating({**data, "block": blocks}, formula="C(block)")
    ax = draw(fit)
    assert [label[-9:] for label in legend(ax)] == [f"block = {b}" for b in np.unique(blocks)]
    density, share = labelled(ax, "block = 1").get_data()
    assert_allclose(share, density / (fit.params["theta"] + density))
    sizes = [2, 3, 4, 4, 5, 1, 2, 6, 3, 3, 5, 7]
    broods = allee.fit_broods({"size": sizes, "block": blocks}, "poisson", formula="C(block)")
    means = labelled(draw(broods), "mean").get_ydata()
    assert_allclose(means, np.reshape(sizes, (6, 2)).mean(axis=1), rtol=1e-4)


@pytest.mark.parametrize("likelihood", [Visits, Matings, Steps])
def test_any_likelihood_has_the_default_plots(likelihood):
    fit = fit_own(likelihood)
    assert kinds(fit) == ("curve", "residuals", "profile")
    check_every_kind(fit, simulated=True)
    check_every_kind(rough(fit), simulated=True)
    residuals = draw(fit, "residuals").collections[0].get_offsets()[:, 1]
    if likelihood is Steps:  # of unit variance, so standardising changes little
        assert_allclose(residuals, np.array([3, 0, 4, 3]) - 2.5, atol=0.3)
    else:
        assert_allclose(
            residuals, [2, 5, 5, 9, 12] - np.array([1, 2, 3, 4, 6]) * 33 / 16, atol=1e-4
        )
        assert draw(fit).get_ylim()[1] > 12


def test_a_registered_kind_declares_its_plots(monkeypatch):
    def tally(fit, ax, *, colour="k"):
        ax.plot(fit.likelihood.response, color=colour)

    display = Display(plots=(Plot("tally", tally, "Each count."), CURVE), y_range="change")
    monkeypatch.setitem(
        registry._added_kinds, "visits", dataclasses.replace(VISITS, display=display)
    )
    fit = fit_own()
    assert kinds(fit) == ("tally", "curve") and "tally" in all_kinds()
    assert caption(fit) == "Each count."
    ax = draw(fit, colour="r")
    assert ax.lines[0].get_color() == "r" and "SIMULATED" in shown(ax)


def test_a_kind_that_lists_a_likelihood_decides_its_plots(monkeypatch):
    class Own(CensusLikelihood):
        pass

    own = dataclasses.replace(VISITS, saved={"own likelihood": Own})
    monkeypatch.setitem(registry._added_kinds, "visits", own)
    monkeypatch.setattr(Own, "__abstractmethods__", frozenset())
    likelihood = Own(FITS["census"]().likelihood.table, "own")
    assert catalogue.display_of(likelihood) is own.display


def test_every_declared_plot_has_a_painter_and_a_caption(weevil_posterior):
    for plot in catalogue.every_plot():
        assert callable(catalogue.painter(plot)) and plot.caption.endswith(".")
    assert panels(weevil_posterior) == [{"parameter": "theta"}]
    assert panels(weevil_posterior, "predictive") == [{"fit": "mating"}]
    assert panels(weevil_posterior.fits["mating"]) == [{}]


def test_groups_left_out_are_counted():
    data = {"density": [1, 4] * 9, "females": 10, "mated": [3, 7] * 9}
    fit = allee.fit_mating(pd.DataFrame(data).assign(site=[*"aabbccddeeffgghhii"]), formula="site")
    assert legend(draw(fit))[-1].startswith("1 more not shown")


def test_users_text_stays_text(weevils):
    header = r"$\frac$ per $m^2$"
    data = weevils.rename(columns={"density": header})
    fit = allee.fit_mating(data, density=header)
    text = shown(draw({"_first": fit, "$x_$": fit, "a\0b": fit}, band=False))
    assert all(words in text for words in (header, "_first", "$x_$", "a b"))
    assert "_a" in (text := shown(draw(FITS["several series"]()))) and "$b$" in text


def test_profile_crosses_the_cut_off_at_the_interval(weevils):
    fit = allee.fit_mating(weevils)
    x, fall = draw(fit, "profile").lines[0].get_data()
    assert_allclose(np.interp(fit.conf_int().iloc[0], x, fall), -3.8415 / 2, atol=0.01)


def test_an_estimate_at_a_limit_points_off_the_axis():
    fit = allee.fit_birth_rate({"density": [1, 2, 3, 4, 5], "births": [1, 1.9, 3.2, 3.9, 5.4]})
    ax = draw(fit, "profile")
    assert labelled(ax, "estimate inf (a limit)").get_marker() == ">"
    assert ax.get_xscale() == "log" and ax.get_xlim()[1] < 1e5


def test_an_infinite_band_runs_off_the_axes_without_stretching_them():
    ax = Figure().add_subplot()
    canvas.band(ax, [0, 1, 2], [1, 1, -np.inf], [2, 3, np.inf], canvas.BLUE)
    low, high = ax.get_ylim()
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.min() < low < 1 and 3 < high < min(4, heights.max())
    assert ax.get_xlim()[1] >= 2


def test_expected_broods_are_the_negative_binomials():
    fit = FITS["broods"]()
    ax = draw(fit)
    size, expected = labelled(ax, "expected").get_data()
    mean, k = fit.params
    assert_allclose(expected, 80 * stats.nbinom.pmf(size, k, k / (k + mean)), rtol=1e-6)
    assert sum(bar.get_height() for bar in ax.patches) == 80


def test_shared_axes_hold_both_plots():
    left, right = Figure().subplots(1, 2, sharey=True)
    allee.plot(allee.fit_broods(fish("broods").head(2)), ax=left)
    allee.plot(allee.fit_broods(fish("broods").tail(2)), ax=right)
    assert right.get_ylim()[1] > fish("broods")["mean"].max()


def test_the_point_mass_is_apart_from_the_bins_and_on_their_scale(weevils):
    test = allee.fit_mating(weevils).allee_test(replicates=99, seed=1)
    ax = draw(dataclasses.replace(test, replicates=(0.0,) * 6 + (0.01, 1.0, 2.0, 2.0)))
    assert_allclose(labelled(ax, "exactly 0: 60.0% (bootstrap)").get_xydata(), [[0, 0.6]])
    assert labelled(ax, "10 bootstrap").get_data().values.sum() == pytest.approx(0.4)
    assert labelled(ax, "exactly 0: 50.0% (large-sample)")
    chances, edges, _ = labelled(ax, "large-sample law").get_data()
    assert_allclose(chances, np.diff(stats.chi2.cdf(edges, 1)) / 2)
    assert "off the scale" in labelled(ax, "observed").get_label()


def test_other_null_laws():
    fit = FITS["births"]()
    test = fit.goodness_of_fit()
    ax = draw(test)
    chances, edges, _ = labelled(ax, "large-sample law").get_data()
    assert_allclose(chances, np.diff(stats.f.cdf(edges, test.df, test.df_error)), atol=1e-12)
    assert labelled(ax, "observed").get_xdata()[0] == test.statistic
    assert "SIMULATED" in shown(ax)
    chances, edges, _ = labelled(draw(fit.wald_test()), "large-sample law").get_data()
    assert_allclose(chances, np.diff(stats.norm.cdf(edges)))


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({"priors": {"theta": stats.gamma(3, scale=0.5)}}, stats.gamma(3, scale=0.5)),
        ({"priors": {"theta": stats.norm(1, 2)}}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"scale": 10}, None),
    ],
)
def test_the_prior_is_the_one_that_was_used(weevils, options, prior):
    fit = allee.fit_mating(weevils)
    prior = prior or stats.lognorm(
        2, scale=10 * stats.gmean(weevils.density, weights=weevils.females)
    )
    ax = draw(dataclasses.replace(rough(fit, **options), converged=False))
    edges = labelled(ax, "posterior").get_data().edges
    assert_allclose(labelled(ax, "prior").get_ydata(), np.diff(prior.cdf(edges)))
    assert ax.texts[0].get_text() == "NOT CONVERGED"


def test_a_marginal_follows_the_chosen_group():
    posterior = rough(FITS["broods by site"]())
    assert "baseline" in draw(posterior).get_title()
    south = posterior.at(site="south")
    ax = draw(south)
    assert "site = south" in ax.get_title()
    median = np.quantile(south.values()["mean"], 0.5, method="inverted_cdf")
    assert labelled(ax, "median").get_xdata()[1] == median


def test_the_predictive_check_marks_what_the_model_misses(weevil_posterior, weevils):
    assert not any("outside" in label for label in legend(draw(weevil_posterior, "predictive")))
    weevils.loc[weevils.density == 9, "mated"] = 2
    missed = dataclasses.replace(weevil_posterior, fits={"mating": allee.fit_mating(weevils)})
    points = labelled(draw(missed, "predictive"), "observed, outside").get_offsets()
    assert_allclose(points, [[9, 2 / 27]])


def test_demography_and_panels():
    table = FITS["life table"]()
    result = allee.demography(table, {"age": [100, 300], "daughters": [2, 5]}, draws=200, seed=1)
    born = labelled(draw(result), "per female born").get_ydata()
    assert born.sum() == pytest.approx(result.table.loc["R0", "estimate"])
    figure = allee.plot(result, "marginal").figure
    pyplot.close(figure)
    assert [ax.get_xlabel() for ax in figure.axes[1:]] == ["generation_time (days)", "r (per day)"]


@pytest.fixture
def risk():
    """A forecast written out by hand, whose paths pass a cap."""
    time, inf = [0.0, 1.0, 2.0], math.inf
    table = {"probability": [0, 0.1, 0.2], "lower": [0, 0.05, 0.1], "upper": [0, 0.2, 0.3]}
    sizes = {"lower": [5, 1, 0], "lower_quartile": [5, 4, 3], "median": [5, 9, inf]}
    sizes |= {"upper_quartile": [5, 20, inf], "upper": [5, inf, inf], "capped": [0, 0.1, 0.6]}
    return allee.Forecast(
        title="A forecast",
        method="exact",
        table=pd.DataFrame({"time": time, **table, "mc_error": 0.0}),
        per_draw=pd.DataFrame({"probability": [0.1, 0.2, 0.3]}),
        sizes=pd.DataFrame(
            {"series": "all", "time": time, **sizes, "censored": [False, True, True]}
        ),
        error_bound=0.05,
        time_unit="years",
        seed=1,
    )


def test_risk_shows_its_band_and_what_a_cap_may_hide(risk):
    ax = draw(risk)
    assert_allclose(labelled(ax, "averaged").get_ydata(), [0, 0.1, 0.2])
    assert labelled(ax, "95% band").get_paths()[0].vertices[:, 1].max() == 0.3 < ax.get_ylim()[1]
    assert labelled(ax, "at most").get_ydata()[-1] == pytest.approx(0.25)
    assert ax.get_xlabel() == "time from now (years)"


def test_a_censored_fan_says_so_and_stays_finite(risk):
    ax = draw(risk, "trajectories")
    assert "censored: 60% pass the cap" in shown(ax)
    assert 20 < ax.get_ylim()[1] < 50
    assert np.isnan(labelled(ax, "median").get_ydata()[-1])


def test_marks_accumulate_and_outlast_a_new_title(risk):
    def based(**basis):
        return dataclasses.replace(risk, basis=dataclasses.replace(risk.basis, **basis))

    ax = draw(based(sources=(FITS["births"]().source,)))
    allee.plot(based(plug_in=True), ax=ax).set_title("Mine")
    assert [text.get_text() for text in ax.texts] == ["SIMULATED DATA\nPLUG-IN"]


def test_ultimate_risk_decision_and_scenarios(weevil_posterior):
    options = {"draws": 100, **RATES}
    ultimate = allee.forecast(weevil_posterior, n0=5, horizon=math.inf, **options)
    assert kinds(ultimate) == ("draws",)
    assert_allclose(labelled(draw(ultimate), "95% band").get_xdata(), ultimate.band)

    needed = allee.founders_needed(weevil_posterior, **options)
    ax = draw(needed)
    assert labelled(ax, "answer").get_xdata()[0] == needed.answer < ax.get_xlim()[1] < 100
    assert labelled(ax, "target").get_ydata()[0] == 0.95

    cases = {"_few": {"n0": 5}, "$many$": {"n0": 9}}
    both = allee.compare_scenarios(weevil_posterior, scenarios=cases, horizon=math.inf, **options)
    assert kinds(both) == ("scenarios", "differences")
    ax = draw(both)
    assert_allclose(labelled(ax, "mean").get_xdata(), both.table["probability"])
    assert "_few $many$" in shown(ax)
    change = labelled(draw(both, "differences"), "mean").get_xdata()
    assert_allclose(change, np.diff(both.table["probability"]))


def test_refusals_say_what_is_possible_and_leave_no_figure(weevils):
    fit, figures = allee.fit_mating(weevils), pyplot.get_fignums()
    with pytest.raises(ValueError, match="one of curve, residuals, profile; got 'fan'"):
        allee.plot(fit, "fan")
    with pytest.raises(ValueError, match="parameter must be one of theta"):
        allee.plot(fit, "profile", parameter="beta")
    with pytest.raises(TypeError, match="takes alpha, band, where; got color"):
        allee.plot(fit, color="red")
    with pytest.raises(TypeError, match="got DataFrame"):
        allee.plot(weevils)
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        allee.plot(fit, ax=Figure().subplots(2))
    with pytest.raises(ValueError, match="one kind of data"):
        allee.plot([fit, FITS["births"]()])
    with pytest.raises(ValueError, match="one at a time"):
        allee.plot([])
    assert pyplot.get_fignums() == figures


def test_settings_and_pyplot_are_left_alone(weevils):
    settings, figures = dict(matplotlib.rcParams), pyplot.get_fignums()
    draw(allee.fit_mating(weevils))
    assert dict(matplotlib.rcParams) == settings and pyplot.get_fignums() == figures


@pytest.mark.slow
def test_pyplot_is_not_even_imported():
    script = """
import sys, allee
from matplotlib.figure import Figure
allee.plot(allee.fit_mating(allee.datasets.load("nishigaki_mating")), ax=Figure().add_subplot())
sys.exit("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
