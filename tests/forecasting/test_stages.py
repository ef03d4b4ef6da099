"""Stage models, against published answers, exact chains and closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import allee
from allee.cli import app
from allee.models.numerics.random_bits import seed_state
from allee.models.populations.stages import chance

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

WOODCHAT = {"survival": [[0, 0], [0.55, 0.55]], "fertility": [[0.39, 0.54], [0, 0]]}
PAIR = {"females": [2], "males": [2]}
SEEN = {
    "stage": ["young", "young", "young", "adult", "adult"],
    "fate": ["young", "adult", "dead", "adult", "dead"],
    "individuals": [10, 20, 20, 40, 10],
    "young": [0, 0, 0, 30, 8],
}


def risk(model, **keywords):
    return allee.forecast(model=model, **{"seed": 1, "sizes": False} | keywords).probability


def agrees(model, expected, paths=40_000, **keywords):
    found = risk(model, method="simulate", paths=paths, **keywords)
    assert 0.01 < expected < 0.99
    assert found == pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / paths))


def counts(sampler, *arguments):
    rng = np.random.default_rng(1)
    states = [tuple(row) for row in rng.integers(2**64, size=(8000, 4), dtype=np.uint64)]
    return np.array([sampler(*arguments, state)[0] for state in states])


@pytest.mark.parametrize("mean", [0.3, 24.0, 26.0, 5e4, 2e9])
def test_random_counts_follow_their_laws(mean):
    n = float(round(mean / 0.3))
    for found, law in (
        (counts(chance.poisson, mean), stats.poisson(mean)),
        (counts(chance.thin, n, 0.3), stats.binom(int(n), 0.3)),
        (counts(chance.thin, n, 0.7), stats.binom(int(n), 0.7)),
    ):
        spread = law.cdf(found) - np.random.default_rng(2).random(len(found)) * law.pmf(found)
        assert stats.kstest(spread, "uniform").pvalue > 1e-4


def test_a_cull_is_hypergeometric():
    rng, kept = np.random.default_rng(1), np.tile([7.0, 5.0], (3000, 1))
    for row in kept:
        chance.keep(row, 6.0, np.empty((2, 2)), tuple(map(np.uint64, seed_state(rng))))
    assert (kept.sum(axis=1) == 6).all()
    assert kept[:, 0].mean() == pytest.approx(3.5, abs=0.07)
    assert kept[:, 0].var() == pytest.approx(stats.hypergeom(12, 7, 6).var(), rel=0.11)


def test_woodchat_shrikes_of_schaub_and_kery():
    birds = allee.stages(**WOODCHAT)
    known = {10: 0.00433448, 50: 0.15972490, 200: 0.28892335, math.inf: 0.29420376}
    for horizon, expected in known.items():
        assert risk(birds, n0=[10, 10], horizon=horizon) == pytest.approx(expected, abs=1e-8)
    agrees(birds, known[50], n0=[10, 10], horizon=50)
    growth = allee.stage_demography(model=birds).table.loc["growth_rate", "estimate"]
    assert growth == pytest.approx(1.02081757)
    yearly = allee.stage_demography(model=birds, time_unit="years")
    assert yearly.as_data().finding.brief == "+2.1% per year"


def test_times_to_extinction_are_whole_steps():
    dying = allee.stages([[0.5]], [[1e-9]])  # lost by step t with chance 1 - 0.5^t
    times = allee.forecast(model=dying, n0=1, horizon=30, sizes=False).time_quantiles["time"]
    assert times.iloc[[0, 1, -1]].tolist() == [1, 1, 6]


def test_woodchats_with_uncertain_means_and_yearly_noise():
    birds = allee.stages(
        [[0, 0], ["sa", "sa"]],
        [["sj * f1", "sj * fa"], [0, 0]],
        rates={
            "sj": stats.norm(0.3, 0.005),
            "sa": stats.norm(0.55, 0.005),
            "f1": stats.norm(1.3, 0.05),
            "fa": stats.norm(1.8, 0.03),
        },
        yearly={
            "sj": (0.25, "logit"),
            "sa": (0.07, "logit"),
            "f1": (0.3, "natural"),
            "fa": (0.3, "natural"),
        },
    )
    found = risk(birds, n0=[10, 10], horizon=200, paths=40_000, draws=2000)
    assert found == pytest.approx(0.38023, abs=0.018)  # four errors, ours and the book's


def published(reference, name):
    """Survival and fertility: entries that lead to the first stage, or back to seedlings."""
    rows = reference("stage_matrices")
    rows = rows[rows["matrix"].str.startswith(name)]
    names = list(dict.fromkeys(rows["from"]))
    found = np.zeros((2, rows["matrix"].nunique(), len(names), len(names)))
    for year, (_, cells) in enumerate(rows.groupby("matrix")):
        for _, source, to, value in cells.itertuples(index=False):
            born = to in (names[0], "seedlings") and source != names[0]
            found[int(born), year, names.index(to), names.index(source)] = value
    return {"survival": found[0], "fertility": found[1], "names": names}


def test_whales_and_loggerheads_as_popbio_has_them(reference):
    whales = allee.stage_demography(model=allee.stages(**published(reference, "killer")))
    assert whales.table["estimate"].tolist() == pytest.approx([1.025441, 2.013144, 27.85079])
    turtles = allee.stage_demography(model=allee.stages(**published(reference, "loggerhead")))
    assert turtles.table.loc["growth_rate", "estimate"] == pytest.approx(0.945031)
    elasticities = turtles.elasticities["estimate"]
    assert elasticities["survival, mature to mature"] == pytest.approx(0.22952, abs=1e-5)
    assert elasticities.sum() == pytest.approx(1)


def test_hudsonia_in_random_years(reference):
    matrices = published(reference, "hudsonia")
    plants = allee.stages(**matrices, demographic=False, counted=matrices["names"][1:])
    table = allee.stage_demography(model=plants, seed=1).table
    assert table.loc["stochastic_log_growth", "estimate"] == pytest.approx(-0.0366, abs=5e-4)
    found = risk(plants, n0=[4264, 3, 30, 16, 25, 5], horizon=50, threshold=10)
    assert found == pytest.approx(0.46, abs=0.02)


def two_sex_chain(mated, steps=5, most=45):
    """The risk for annual breeders from two of each sex. Daughters and sons are each Poisson."""
    sizes = np.arange(most)
    young = stats.poisson.pmf(sizes, 1.1 * sizes[:, None])
    young[:, -1] += 1 - young.sum(axis=1)
    mothers = np.array([[mated(sizes, f, m) for m in sizes] for f in sizes], float)
    state = np.outer(sizes == 2, sizes == 2).astype(float)
    for _ in range(steps):
        state = np.einsum("k,kf,km->fm", np.einsum("fm,fmk->k", state, mothers), young, young)
    return 1 - state[1:, 1:].sum()


@pytest.mark.parametrize(
    ("options", "mated"),
    [
        ({"mating": "monogamy"}, lambda k, f, m: k == min(f, m)),
        ({"mating": "polygyny"}, lambda k, f, m: k == (f if m else 0)),
        ({"mating": "polygyny", "harem": 2}, lambda k, f, m: k == min(f, 2 * m)),
        (
            {"mating": "RH", "rates": {"theta": 0.5, "sterile_males": 1}},
            lambda k, f, m: stats.binom.pmf(k, f, m / (m + 1.5)),
        ),
        (
            {"mating": "NE", "rates": {"beta": 0.8}},
            lambda k, f, m: stats.binom.pmf(k, f, 1 - math.exp(-0.8 * m)),
        ),
    ],
)
def test_two_sexes_against_an_exact_chain(options, mated):
    agrees(allee.stages([[0]], [[2.2]], **options), two_sex_chain(mated), n0=PAIR, horizon=5)


def test_releases_and_effort_by_both_methods():
    birds = allee.stages(**WOODCHAT)
    plan = {"releases": {1: [2, 0], 4: 3}, "release_survival": 0.7, "effort": 0.05, "n0": 0}
    agrees(birds, risk(birds, horizon=12, **plan), horizon=12, **plan)
    early = allee.forecast(model=birds, horizon=12, **plan).table.query("time < 4")
    assert not early["probability"].any()


def test_a_catastrophe_strikes_young_and_old():
    def ended(survive, births):
        return (1 - 0.6 * survive) * math.exp(-0.8 * births * survive)

    expected = 0.7 * ended(1, 1) ** 2 + 0.3 * ended(0.4, 0.5) ** 2
    model = allee.stages([[0.6]], [[0.8]])
    agrees(model, expected, n0=2, horizon=1, catastrophes=[(0.3, 0.4, 0.5)])


def test_a_ceiling_crowding_and_harvest():
    model = allee.stages([[0.6]], [[0.8]])
    agrees(model, 1 - (1 - 0.4 * math.exp(-0.8)) ** 4, n0=1, horizon=4, capacity=1)
    agrees(model, 0.4 * math.exp(-0.8 * math.exp(-0.5)), n0=1, horizon=1, crowding=0.5)
    agrees(model, math.exp(-0.8) * (0.4 + 0.6 + 0.4 * 0.8), n0=1, horizon=1, harvest=1)


def test_one_answer_on_any_executor():
    pairs = allee.stages([[0]], [[2.6]], mating="monogamy", yearly={"fertility": 0.3})
    with ThreadPoolExecutor(3) as pool:
        shared = risk(pairs, n0=8, horizon=10, executor=pool)
    assert shared == risk(pairs, n0=8, horizon=10)


@pytest.fixture(scope="module")
def fits():
    lives = {"start": [0, 1, 2], "end": [1, 2, 3], "alive": [200, 80, 48], "deaths": [120, 32, 24]}
    broods = allee.fit_broods({"size": [0, 1, 2, 2, 3, 3, 4, 5, 7, 9, 12, 2, 4]}, "negbin")
    return {"survival": allee.life_table(lives), "fertility": broods}


AGES = {"step": 1, "maturity": 1, "breeding": 0.8}


def test_a_life_table_and_a_brood_law(fits):
    model, (mean, k) = allee.stages(**fits, **AGES), fits["fertility"].params
    childless = 0.2 + 0.8 * (1 + mean * 0.5 * 0.4 / k) ** -k
    assert risk(model, n0=1, horizon=1) == pytest.approx(0.4 * childless, rel=1e-5)
    agrees(model, risk(model, n0=2, horizon=8), n0=2, horizon=8)
    assert allee.forecast(model=model, n0=2, horizon=2).basis.plug_in


@pytest.mark.parametrize("curve", ["RH", "NE"])
def test_a_fitted_mating_curve_keeps_its_units_and_bounds(curve):
    trials = {"density": [0, 1, 2, 4, 8, 30], "females": [50] * 6, "mated": [5, 15, 22, 30, 37, 40]}
    fit = allee.fit_mating(pd.DataFrame(trials).assign(exposure=2), curve, ceiling=True, floor=True)
    mated = fit.likelihood.predict(fit.solution.point[None], fit.likelihood.design(0.5, exposure=3))
    model = allee.stages([[0]], [[2]], mating=fit, area=4, exposure=3)
    start = {"females": 1, "males": 2}  # with a floor, it is lost only with its last female
    agrees(model, 1 - mated.item() * (1 - math.exp(-1)), n0=start, horizon=1)


def test_transitions_give_the_observed_matrix(tmp_path):
    fit = allee.fit_transitions(SEEN, newborn="young")
    by_hand = allee.stages([[0.2, 0], [0.4, 0.8]], [[0, 0.76], [0, 0]])
    expected = risk(by_hand, n0=[1, 2], horizon=9)
    assert risk(allee.stages(transitions=fit), n0=[1, 2], horizon=9) == pytest.approx(
        expected, 1e-4
    )
    post = allee.sample(fit, seed=1)
    assert post.draws["survival_adult"].mean() == pytest.approx(41 / 52, abs=0.005)
    result = allee.stage_demography(post, n0=5, horizon=20, draws=500, seed=1)
    assert result.importance.index[0] == "survival_adult"
    assert allee.load(allee.save(result, tmp_path / "d.json")).summary() == result.summary()
    for kind in ("elasticities", "stages", "values", "importance"):
        assert allee.plot(result, kind, ax=Figure().add_subplot()).has_data()


def test_decisions(tmp_path):
    single = allee.stages([[0]], [[2]])  # one line ends with chance 0.2032
    assert allee.founders_needed(model=single).answer == 2
    pairs = allee.stages([["s"]], [[2]], mating="monogamy", rates={"s": stats.beta(30, 70)})
    common = {"model": pairs, "horizon": 8, "seed": 1, "draws": 20, "paths": 1000, "capacity": 40}
    results = [
        allee.founders_needed(**common),
        allee.largest_harvest(n0=30, **common),
        allee.sterile_males_needed(n0=10, **common),
    ]
    assert all(0 < result.answer < 200 for result in results)
    scenarios = allee.compare_scenarios(scenarios={"now": {}, "worse": {"s": 0.1}}, n0=6, **common)
    assert scenarios.table["probability"].is_monotonic_increasing
    for result in (*results, scenarios, allee.plan_releases(total=8, **common)):
        again = allee.load(allee.save(result, tmp_path / "r.json", overwrite=True))
        assert again.summary() == result.summary()


def test_the_command_line_and_a_study(tmp_path):
    command = app.build()
    cycle = "\n".join(f"{name} = {matrix}" for name, matrix in WOODCHAT.items())
    (tmp_path / "birds.toml").write_text(cycle)
    model = ["--model", str(tmp_path / "birds.toml")]
    run = CliRunner().invoke(command, ["forecast", *model, "--n0", "[10, 10]", "--horizon", "50"])
    assert "16%" in run.output
    assert "1.021" in CliRunner().invoke(command, ["stage-demography", *model]).output
    study = f"version = 1\n[forecast]\nn0 = [10, 10]\nhorizon = 50\n[forecast.model]\n{cycle}"
    (tmp_path / "study.toml").write_text(study)
    found = allee.analyze(tmp_path / "study.toml").forecast
    assert found.probability == pytest.approx(0.15972490)


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"survival": [[0.6, 0], [0.6, 0]]}, "adds up to 1.2"),
        ({"survival": [0.5, 0.5]}, "square"),
        ({"survival": [[0.5]]}, "same stages"),
        ({"fertility": [[0, 0], [0, 0]]}, "No stage has any young"),
        ({"fertility": [["a + b", 0], [0, 0]]}, "product"),
        ({"fertility": [[stats.norm(1, 1), 0], [0, 0]]}, "range"),
        ({"harem": 2}, "no part"),
        ({"yearly": {"s": 0.1}}, "named rate"),
    ],
)
def test_a_bad_life_cycle_is_refused(keywords, match):
    with pytest.raises(ValueError, match=match):
        allee.stages(**WOODCHAT | keywords)


def test_nothing_is_guessed(fits):
    for name in AGES:
        with pytest.raises(ValueError, match=f"{name}=.*never guessed"):
            allee.stages(**fits, **AGES | {name: None})
    adults = allee.life_table(
        {"start": [1, 2], "end": [2, 3], "alive": [80, 48], "deaths": [32, 24]}
    )
    with pytest.raises(ValueError, match="first_survival"):
        allee.stages(adults, fits["fertility"], **AGES)
