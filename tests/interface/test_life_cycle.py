"""Life cycles whose rates are fitted, in a study and on the command line. The data are made up."""

import pandas as pd
import pytest
from scipy import stats

import allee

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

TABLES = {
    "lives": {
        "start": [0, 1, 2],
        "end": [1, 2, 3],
        "alive": [200, 80, 48],
        "deaths": [120, 32, 24],
    },
    "nests": {"size": [1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 7, 4]},
    "trials": {"density": [0.5, 1, 2, 4, 8], "females": [30] * 5, "mated": [13, 19, 23, 26, 28]},
}
AGES = "step = 1\nmaturity = 1\nbreeding = 0.9\narea = 2\n"
STUDY = f"""version = 1
[data.lives]
kind = "life_table"
file = "lives.csv"
[data.nests]
kind = "broods"
file = "nests.csv"
models = ["poisson"]
[data.trials]
kind = "mating"
file = "trials.csv"
models = ["RH"]
[test]
replicates = 19
[priors]
theta = "lognorm(1)"
[posterior]
draws = 400
[forecast]
n0 = 8
horizon = 6
draws = 100
paths = 2000
[forecast.model]
survival = "lives"
fertility = "nests"
mating = "trials"
{AGES}"""


@pytest.fixture
def folder(tmp_path):
    for name, columns in TABLES.items():
        table = pd.DataFrame(columns).assign(provenance="simulated")
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path


def analyze(folder, text, **options):
    (folder / "study.toml").write_text(text)
    return allee.analyze(folder / "study.toml", **options)


@pytest.mark.slow
def test_a_study_and_the_command_line_give_what_python_does(folder, run):
    more = "[stage_demography]\n[decisions.founders]\nhorizon = 6\nmin_persistence = 0.9\n"
    found = analyze(folder, STUDY + more, output=folder / "report.html")
    assert found.rates["trials"].priors["theta"].startswith("lognorm(1")
    lives, nests, trials = found.rates.values()
    model = allee.stages(lives, nests, mating=trials, step=1, maturity=1, breeding=0.9, area=2)
    risk = allee.forecast(model=model, n0=8, horizon=6, draws=100, paths=2000, seed=1)
    assert found.forecast.probability == risk.probability and 0.05 < risk.probability < 0.95
    assert found.decisions["founders"].answer > 8
    report = (folder / "report.html").read_text("utf-8")
    assert "SIMULATED" in report and "Largest elasticities" in report
    assert "not used in the forecast" not in report

    for name, posterior in found.rates.items():
        allee.save(posterior, folder / f"{name}.json")
    saved = 'survival = "lives.json"\nfertility = "nests.json"\nmating = "trials.json"\n'
    (folder / "birds.toml").write_text(saved + AGES)
    flags = "--n0 8 --horizon 6 --draws 100 --paths 2000 --seed 1"
    assert risk.headline()[:40] in run(f"forecast --model {folder / 'birds.toml'} {flags}").out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('survival = "lives"', 'survival = "live"', "model.survival names no data set.*lives"),
        ('mating = "trials"', 'mating = "monogamous"', "Did you mean monogamy"),
        ('survival = "lives"', 'survival = "nests"', "survival.*life_table"),
        ("step = 1\n", "", "forecast.model: Give step:"),
        ('["RH"]', '["RH", "NE"]', "a life cycle takes one"),
        ("draws = 400", "scale = 2", "posterior.scale is for a joint posterior"),
        ("draws = 400", "at = { heat = 2 }", "posterior.at names heat"),
        ("theta =", "thetta =", "priors.thetta.*Did you mean theta"),
    ],
)
def test_mistakes_are_named(folder, old, new, message):
    with pytest.raises(allee.DataError, match=message):
        analyze(folder, STUDY.replace(old, new))


ISLANDS = """survival = [[0, 0], [0.6, "s"]]
fertility = [[0, 1.6], [0, 0]]
names = ["young", "adult"]
mating = "polygyny"
sites = ["north", "south"]
dispersal = { young = 0.05 }
correlation = 0.5
yearly_sd = { s = 0.1 }
rates = { s = { north = "beta(70, 30)", south = 0.6 } }
"""
PLAN = """version = 1
time_unit = "years"
[forecast]
n0 = { north = [4, 8] }
capacity = { north = 20, south = 10 }
harvest = { north = { males = "0.5 from year 3" } }
moves = { north = { south = { adult = 1 } } }
lethal_equivalents = 6.29
horizon = 8
target = 25
draws = 20
paths = 400
[scenarios.better]
s = { south = 0.8 }
[decisions.releases]
who = ["south", "adult"]
years = 3
min_diversity = 0.85
most = 8
[forecast.model]
"""


def test_a_life_cycle_is_saved_whole(folder, run):
    lives, nests = allee.life_table(TABLES["lives"]), allee.fit_broods(TABLES["nests"], "poisson")
    draws = pd.DataFrame({"s": [0.5, 0.6, 0.7]})
    for model in (
        allee.stages(lives, nests, step=1, maturity=1, breeding=0.9),
        allee.stages([["s"]], [[stats.gamma(9, scale=0.05)]], rates=draws, sites=("a", "b")),
    ):
        again = allee.load(allee.save(model, folder / "cycle.json", overwrite=True))
        assert again.summary() == model.summary()
        asked = {"n0": 3, "horizon": 4, "paths": 400, "seed": 1}
        risk = allee.forecast(model=model, **asked)
        assert allee.forecast(model=again, **asked).table.equals(risk.table)
    flags = "--n0 3 --horizon 4 --paths 400 --seed 1"
    assert risk.headline()[:50] in run(f"forecast --model {folder / 'cycle.json'} {flags}").out


@pytest.mark.slow
def test_sites_genetics_and_actions_reach_a_study_its_report_and_the_command_line(folder, run):
    found = analyze(folder, PLAN + ISLANDS, output=folder / "report.html")
    risk, report = found.forecast, (folder / "report.html").read_text("utf-8")
    assert risk.basis.assumed["harvest[north,males]"] == "0, then 0.5 from step 3"
    assert list(risk.sites.index) == ["north", "south"] and 0 < risk.recovery < 1
    assert found.scenarios.table["expected_minimum"].is_monotonic_increasing
    assert found.decisions["releases"].who == "stage adult, at south"
    for words in ("The chance of losing each site", "Gene diversity and inbreeding", "reaching 25"):
        assert words in report

    (folder / "islands.toml").write_text(ISLANDS)
    flags = (
        "--n0 '{north: [4, 8]}' --capacity '[20, 10]' --moves '{north: {south: {adult: 1}}}' "
        """--harvest '{north: {males: "0.5 from year 3"}}' --lethal-equivalents 6.29 --horizon 8 """
        f"--target 25 --draws 20 --paths 400 --seed 1 --save {folder / 'risk.json'}"
    )
    run(f"forecast --model {folder / 'islands.toml'} {flags}")
    again = allee.load(folder / "risk.json")
    assert again.sites.equals(risk.sites) and again.gene_diversity.equals(risk.gene_diversity)
