"""The verdict, and the doubts and qualifications that travel with a number. Data are made up."""

import json
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import allee
from allee.common.errors import AlleeWarning, ArgumentTypeError, DataError
from allee.common.notes import Note, Option
from allee.datasets.table import Table
from allee.documents import describe, main_table, plain
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import positive
from allee.estimation.core.proportions import BinomialLikelihood
from allee.estimation.verdicts.rivals import Allowance, Rival, RivalSettings, with_verdict
from allee.estimation.verdicts.shape import check_shape
from allee.estimation.verdicts.testing import HypothesisTest
from allee.forecasting.wording import within

DENSITIES = 2.0 ** np.arange(7)
LEVELS_OFF = {"density": DENSITIES, "females": [50] * 7, "mated": [15, 22, 27, 29, 30, 30, 30]}


@pytest.fixture(scope="module")
def sound():
    return allee.fit_mating(allee.datasets.load("nishigaki_mating"))


@pytest.fixture(scope="module")
def doubted():
    return allee.fit_mating(LEVELS_OFF, overdispersion=True)


def judged(source, pvalue, *rival_pvalues):
    remedy = Note("Give ", Option("cluster", "site"), ".")
    rivals = [
        Rival(f"rival {i}", remedy, lambda _, p=p: Allowance(p, "given"))
        for i, p in enumerate(rival_pvalues)
    ]
    rivals.append(Rival("unseen", "Look.", assumption="nothing is hidden"))
    return with_verdict(HypothesisTest("Test", "none", 5.0, pvalue, "asymptotic", source), rivals)


@pytest.mark.parametrize(
    ("pvalues", "verdict", "words"),
    [
        ((0.01, 0.05, 0.001), "evidence", "assumes that nothing is hidden"),
        ((0.01, 0.01, 0.2), "confounded", 'rival 1 (p = 0.2). Give cluster="site"'),
        ((0.01, np.nan), "confounded", "rival 0 (p = 1)"),
        ((0.2, 0.01, 0.01), "no evidence", "does not show that there is none"),
    ],
)
def test_the_verdict_must_beat_every_rival(sound, pvalues, verdict, words):
    test = judged(sound.source, *pvalues)
    assert (test.verdict, len(test.rivals)) == (verdict, len(pvalues))
    assert words in test.headline()
    assert test.summary().lower().index(verdict) < test.summary().index("Statistic")


def test_the_verdict_leads_files_json_and_plots(sound, tmp_path):
    test = allee.load(allee.save(judged(sound.source, 0.01, 0.2), tmp_path / "test.json"))
    pd.testing.assert_frame_equal(
        test.rivals, judged(sound.source, 0.01, 0.2).rivals, check_dtype=False
    )
    assert test.headline().options == (Option("cluster", "site"),)
    block = json.loads((tmp_path / "test.json").read_text())["estimates"]
    assert (block["verdict"], block["rivals"][0]["pvalue"]) == ("confounded", 0.2)
    document = plain(describe(test))
    assert list(document)[:2] == ["result", "verdict"]
    assert document["rivals"]["unseen"]["pvalue"] is None
    assert main_table(test).loc[0, "verdict"] == "confounded"
    drawn = allee.plot(sound.allee_test("asymptotic"), ax=Figure().add_subplot())
    assert drawn.get_title().startswith("Evidence")


def test_a_rivals_bootstrap_stops_once_it_is_clear(sound):
    null, alternative = sound.likelihood.allee_hypotheses()
    found = RivalSettings("bootstrap", 1999, seed=1).ratio(null, alternative)
    assert found == (1 / 200, "bootstrap, 199 replicates")


@pytest.mark.slow
def test_a_doubt_reaches_everything_made_from_the_fit(doubted):
    [doubt] = doubted.doubts
    posterior = allee.sample(doubted, draws=400, seed=1)
    risk = allee.forecast(posterior, birth_rate=1, death_rate=0.7, n0=40, horizon=np.inf, seed=1)
    assert doubt in posterior.notes
    assert doubt in posterior.to_arviz().posterior.attrs["caution"]
    for result in (doubted, doubted.allee_test("asymptotic"), posterior, risk):
        assert " ".join(result.summary().split()).count(f"CAUTION: {doubt}") == 1
        assert doubt in describe(result)["doubts"]
    texts = allee.plot(doubted, band=False, ax=Figure().add_subplot()).texts
    assert any("CAUTION" in text.get_text() for text in texts)
    assert "rests on an Allee effect" in " ".join(risk.summary().split())


def test_sound_data_raise_no_doubt(sound):
    assert sound.doubts == ()
    assert "CAUTION" not in sound.summary()


class Hyperbola(BinomialLikelihood):
    """A likelihood from outside, with no doubts of its own."""

    kind, x, y = "mating", "density", "share"

    def __init__(self, table, model="hyperbola"):
        super().__init__(table, model)
        self.rows = self.design()
        self.trials, self.response = table.numbers("females"), table.numbers("mated")

    @cached_property
    def parameters(self):
        return (positive("half", 4.0),)

    def log_chances(self, params, design):
        odds = design["density"].to_numpy() / params[:, :1]
        return -np.log1p(1 / odds), -np.log1p(odds)


def test_any_plain_misfit_is_a_doubt():
    [doubt] = Fit.of(Hyperbola(Table(pd.DataFrame(LEVELS_OFF)))).doubts
    assert doubt.code == "poor-fit"


def departure(fit):
    design = fit.likelihood.design()
    chance = fit.likelihood.predict(fit.solution.point[None], design)[0]
    shares, variance = fit.likelihood.response / 50, chance * (1 - chance) / 50
    return check_shape(
        fit.likelihood, fit.solution, design, shares, variance, least_variance=variance
    )


def test_overdispersion_cannot_hide_a_wrong_shape(doubted):
    found = departure(doubted)
    assert found.at_lowest > 0 > found.at_highest
    options = {
        Option("model", "NE"): lambda: allee.fit_mating(LEVELS_OFF, "NE").likelihood,
        Option("ceiling", True): lambda: allee.fit_mating(LEVELS_OFF, ceiling=True).likelihood,
    }
    assert found.doubts(options)[0].options == (Option("ceiling", True),)


def test_scatter_alone_is_not_a_wrong_shape():
    rng, density = np.random.default_rng(1), np.tile(DENSITIES, 3)
    chance, alarms = density / (3 + density), 0
    for _ in range(60):
        mated = rng.binomial(50, rng.beta(5 * chance, 5 - 5 * chance))
        rows = pd.DataFrame({"density": density, "females": 50, "mated": mated})
        alarms += departure(Fit.of(Hyperbola(Table(rows)))).plain
    assert alarms <= 3  # more has a chance of 0.3% at the nominal 1%


def test_arviz_is_told_of_a_run_that_did_not_converge(sound):
    with pytest.warns(AlleeWarning, match="not converged"):
        posterior = allee.sample(sound, max_steps=12, seed=1)
    with pytest.warns(AlleeWarning, match="NOT CONVERGED"):
        attrs = posterior.to_arviz().posterior.attrs
    assert attrs["converged"] == 0
    assert attrs["max_rhat"] == posterior.diagnostics["rhat"].max()


@pytest.mark.filterwarnings("ignore")  # ArviZ's, on influential rows
def test_loo_takes_a_joint_posterior_whole_or_by_fit(sound, tmp_path):
    import arviz

    other = allee.fit_mating({"density": [1, 3, 9], "females": [20] * 3, "mated": [6, 11, 16]})
    posterior = allee.sample({"a": sound, "b": other}, shared=["theta"], draws=400, seed=1)
    saved = arviz.from_netcdf(allee.save(posterior, tmp_path / "joint.nc"))
    for data in (posterior.to_arviz(), saved):
        whole, a, b = (arviz.loo(data, var_name=name, pointwise=True) for name in (None, "a", "b"))
        values = [getattr(r, "elpd_i", getattr(r, "loo_i", None)).values for r in (whole, a, b)]
        assert values[0] == pytest.approx(np.concatenate(values[1:]))


def test_predict_takes_a_table_under_the_users_headers():
    rows = pd.DataFrame(
        {"moths": [1, 4] * 2, "plot": list("aabb"), "females": 30, "mated": [9, 20, 14, 25]},
        index=list("wxyz"),
    )
    fit = allee.fit_mating(rows, density="moths", formula="plot")
    by_name = fit.predict(density=rows["moths"], plot=rows["plot"])
    pd.testing.assert_frame_equal(fit.predict(rows), by_name.set_axis(rows.index))
    assert len(fit.predict(rows[["moths"]], plot="a")) == 4
    with pytest.raises(DataError, match="needs the column 'moths'"):
        fit.predict(rows[["plot"]])
    with pytest.raises(ArgumentTypeError, match="not on females"):
        fit.predict(2, plot="a", females=100)
    with pytest.raises(DataError, match="equally many"):
        fit.predict([1, 2, 3], plot=["a", "b"])


def test_a_horizon_agrees_with_its_unit():
    phrases = [within(*given) for given in ((10, "year"), (1, "years"), (3, "days"), (2, "h"))]
    assert phrases == ["within 10 years", "within 1 year", "within 3 days", "within 2 h"]
