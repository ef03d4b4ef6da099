"""Genetics in life cycles. All populations are made up.

`KNOWN` comes from a separate simulator of individuals, and holds the risk, the mean size and the
gene diversity, each with its Monte Carlo error. Compiling makes every test that runs paths slow.
"""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import allee
from allee.forecasting.draws.inputs import resolve

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

PAIR = {"females": 1, "males": 1}
CYCLE = {"survival": [[0, 0], [0.6, 0.7]], "fertility": [[0, 1.6], [0, 0]]}
POLYGYNY = {
    "model": allee.stages(**CYCLE, mating="polygyny"),
    "n0": {"females": [2, 6], "males": [2, 6]},
    "capacity": 36,
    "horizon": 50,
}
MONOGAMY = {
    "model": allee.stages(np.diag([0.65] * 4, -1), [[1.5] * 5] + [[0] * 5] * 4, mating="monogamy"),
    "n0": {"females": [3, 2, 0, 0, 0], "males": [3, 2, 0, 0, 0]},
    "capacity": 50,
    "horizon": 40,
}
KNOWN = [  # the load, its lethal share, and whether a pair is released every ten years
    (POLYGYNY, 0, 0, False, (0.0279, 0.0008), (33.00, 0.03), (0.6005, 0.0002)),
    (POLYGYNY, 6.29, 0, False, (0.7987, 0.0020), (1.69, 0.02), (0.5583, 0.0009)),
    (POLYGYNY, 6.29, 0.5, False, (0.4953, 0.0025), (8.64, 0.06), (0.5792, 0.0006)),
    (POLYGYNY, 6.29, 1, False, (0.2174, 0.0021), (24.06, 0.07), (0.5917, 0.0004)),
    (POLYGYNY, 6.29, 0.5, True, (0.1429, 0.0017), (20.60, 0.06), (0.7271, 0.0004)),
    (POLYGYNY, 0, 0, True, (0.0063, 0.0004), (33.76, 0.02), (0.6934, 0.0003)),
    (MONOGAMY, 0, 0, False, (0.0271, 0.0005), (48.57, 0.03), (0.6357, 0.0002)),
    (MONOGAMY, 6.29, 0, False, (0.9507, 0.0011), (0.37, 0.01), (0.5572, 0.0020)),
    (MONOGAMY, 6.29, 0.5, False, (0.5356, 0.0025), (14.73, 0.09), (0.6330, 0.0005)),
    (MONOGAMY, 6.29, 1, False, (0.2367, 0.0021), (37.93, 0.11), (0.6196, 0.0005)),
    (MONOGAMY, 6.29, 0.5, True, (0.3207, 0.0023), (27.25, 0.11), (0.7193, 0.0004)),
    (MONOGAMY, 0, 0, True, (0.0086, 0.0005), (49.38, 0.03), (0.6832, 0.0002)),
]


def figures(risk):
    ends = [
        table[["mean", "mc_error"]].iloc[-1]
        for table in (risk.sizes, risk.gene_diversity)
        if len(table)
    ]
    return [(risk.probability, risk.mc_error), *map(tuple, ends)]


def same(ours, theirs):
    for (mean, error), (other, other_error) in zip(ours, theirs, strict=False):
        assert mean == pytest.approx(other, abs=4 * math.hypot(error, other_error))


@pytest.mark.slow
@pytest.mark.parametrize("row", KNOWN)
def test_against_another_simulator(row):
    case, load, lethal, rescued, *expected = row
    releases = dict.fromkeys(range(10, case["horizon"], 10), PAIR) if rescued else None
    asked = {"lethal_equivalents": load, "lethal_share": lethal, "releases": releases}
    risk = allee.forecast(**case, **asked, times=[case["horizon"]], paths=6000, seed=1)
    same(figures(risk), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_with_no_load_individuals_give_the_answer_of_counts(seed):
    rng = np.random.default_rng(seed)
    mating = [{"mating": "monogamy"}, {"mating": "polygyny", "harem": 1.5}, {"mating": "RH"}][
        seed % 3
    ]
    model = allee.stages(
        [[rng.uniform(0, 0.2), 0], ["s", 0.7]],
        [[rng.uniform(0, 0.5), "f"], [0, 0.2]],
        male_survival=[[0, 0], [0.5, rng.uniform(0.5, 0.8)]],
        rates={"s": {"a": 0.6, "b": stats.beta(50, 50)}, "f": rng.uniform(1.6, 2.2)},
        female_share=rng.uniform(0.4, 0.6),
        yearly_sd={"survival": 0.1, "f": 0.4},
        sites=["a", "b"],
        dispersal={"1": rng.uniform(0, 0.3)},
        dispersal_survival=0.8,
        correlation=0.5,
        **mating,
    )
    asked = {
        **{"model": model, "n0": [3, 5], "capacity": [14, 9], "horizon": 12, "times": [12]},
        **{"harvest": {"a": {"males": 0.4}}, "harvest_share": {"1": 0.1}, "crowding": 0.01},
        **{"immigration": {"b": 0.1}, "moves": {"a": {"b": {"2": 0.5}}}, "releases": {2: {"b": 3}}},
        **{"release_survival": 0.8, "settling_survival": 0.7, "catastrophes": [(0.1, 0.6, 0.5)]},
        **{"sterile_males": seed // 3 or None, "theta": 1 if seed % 3 == 2 else None},
        **{"paths": 20_000, "draws": 1000, "seed": seed},
    }
    counts, individuals = (allee.forecast(**asked, lethal_equivalents=b) for b in (None, 0))
    assert 0.05 < counts.probability < 0.97
    same(figures(individuals), figures(counts))
    columns = ["probability", "ever_lost"]
    assert individuals.sites[columns].to_numpy() == pytest.approx(counts.sites[columns], abs=0.02)


@pytest.mark.slow
def test_brood_laws_are_the_same_for_individuals():
    lives = allee.life_table(
        {"start": [0, 1], "end": [1, 2], "alive": [200, 100], "deaths": [100, 40]}
    )
    broods = allee.fit_broods({"size": [0, 1, 2, 2, 3, 3, 4, 5, 7, 9, 12, 2, 4]}, "negbin")
    model = allee.stages(lives, broods, mating="monogamy", step=1, maturity=1, breeding=0.8)
    asked = {"model": model, "n0": 8, "capacity": 20, "horizon": 8, "seed": 1}
    same(*(figures(allee.forecast(**asked, lethal_equivalents=b)) for b in (None, 0)))


@pytest.mark.slow
@pytest.mark.parametrize("lethal", [0, 0.5, 1])
def test_the_young_of_full_sibs(lethal):
    """F is 1/4, and each of two founders' lethals is doubled in a grandchild with chance 1/16."""
    model = allee.stages(
        [[0]], [[20]], mating="polygyny", lethal_equivalents=4, lethal_share=lethal
    )
    risk = allee.forecast(model=model, n0=PAIR, horizon=2, paths=4000, seed=1)
    assert risk.inbreeding["mean"].tolist() == [0, 0, 0.25]
    assert risk.gene_diversity["mean"][0] == 0.75
    first = np.arange(2, 80)
    kept = np.average(0.75 - 0.25 / first, weights=stats.poisson.pmf(first, 20))
    assert risk.gene_diversity["mean"][1] == pytest.approx(kept, abs=3e-4)
    same(figures(risk)[1:], [(200 * math.exp(-4 / 2 / 4), 0)])


@pytest.mark.slow
def test_a_pair_in_each_generation_is_inbred_as_wright_found():
    """Full sibs mate at each of two sites, so F(t) = (1 + 2 F(t - 1) + F(t - 2)) / 4."""
    model = allee.stages([[0]], [[60]], mating="monogamy", sites=["a", "b"], lethal_equivalents=0)
    # Under a ceiling of 2, a site lasts only while the two that are kept are a pair.
    risk = allee.forecast(model=model, n0=PAIR, capacity=2, horizon=4, paths=4000, seed=1)
    assert risk.inbreeding["mean"].tolist() == [0, 0, 0.25, 0.375, 0.5]
    assert risk.sites["gene_diversity"].tolist() == [1 - (0.75 + 0.59375) / 2] * 2
    assert risk.sites["probability"].tolist() == pytest.approx([15 / 16] * 2, abs=0.016)


@pytest.mark.slow
def test_how_many_releases_keep_nine_tenths_of_gene_diversity():
    asked = POLYGYNY | {"horizon": 20, "lethal_equivalents": 6.29, "seed": 1}
    plan = allee.amount_needed(None, "releases", years=12, min_diversity=0.9, **asked)
    fewer, enough = (
        allee.forecast(**asked, releases=f"{n:g} in years 1 to 12", paths=2000).gene_diversity
        for n in (plan.answer - 1, plan.answer)
    )
    assert fewer["mean"].iloc[-1] < 0.9 <= enough["mean"].iloc[-1]
    assert plan.probability == pytest.approx(enough["mean"].iloc[-1], abs=4 * plan.mc_error)
    assert "mean gene diversity after 20 steps at 90% or more" in plan.headline()


@pytest.mark.slow
def test_memory_does_not_grow_with_those_ever_born():
    def peak(horizon):
        given = {"capacity": 200, "lethal_equivalents": 0}
        process = resolve(None, given, model=POLYGYNY["model"], n0=100, horizon=9, seed=1).process()
        tracemalloc.start()
        process.run(np.array([horizon]), np.random.default_rng(1), 4)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1.0)
    assert peak(600.0) < 1.5 * peak(30.0)
    with pytest.raises(ValueError, match=r"at most 2,000 living.*a path reached"):
        allee.forecast(**POLYGYNY | {"capacity": None, "n0": 1900}, lethal_equivalents=0, seed=1)


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"capacity": 2001}, "at most 2,000 living.*the capacity is 2,001"),
        ({"n0": 5000}, "at most 2,000 living.*5,000"),
        ({"lethal_share": 1.2}, "lethal_share must lie between"),
        ({"lethal_equivalents": -1}, "lethal_equivalents must be"),
        ({"lethal_equivalents": 100}, "at most 30"),
        ({"lethal_equivalents": None, "lethal_share": 0.5}, "lethal_share needs"),
    ],
)
def test_impossible_genetics_are_refused_at_once(keywords, match):
    with pytest.raises(ValueError, match=match):
        allee.forecast(**POLYGYNY | {"lethal_equivalents": 6.29} | keywords)


def test_without_genetics_a_small_closed_population_is_told_so():
    def told(**keywords):
        risk = allee.forecast(**POLYGYNY | {"horizon": 1} | keywords, paths=400, seed=1)
        assert risk.gene_diversity.empty
        return sum("leaves out inbreeding" in note for note in risk.notes)

    assert (told(), told(immigration=1), told(n0=900, capacity=1000)) == (1, 0, 0)
    with pytest.raises(ValueError, match="Gene diversity needs"):
        allee.amount_needed(None, "releases", years=2, min_diversity=0.9, **POLYGYNY)
