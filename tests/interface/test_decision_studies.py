"""Recovery and eradication, in study files and on the command line."""

import math

import pandas as pd
import pytest
from pytest import approx

import allee
from allee.study.analysis import prepare
from allee.study.schema import read_study

COUNTS = [58, 63, 61, 70, 66, 59, 72, 75, 68, 64, 71, 77, 69, 62, 60, 66]
CENSUS = """version = 1
[data.c]
kind = "census"
file = "c.csv"
[posterior]
draws = 200
[forecast]
horizon = 20
threshold = 30
paths = 1000
"""
DOSED = """version = 1
[data.trials]
kind = "mating"
file = "trials_simulated.csv"
formula = "dose"
[test]
replicates = 99
[posterior]
draws = 200
at = { dose = 0 }
[forecast]
goal = "eradication"
horizon = inf
n0 = 40
birth_rate = 1
death_rate = 0.6
draws = 20
[scenarios.disrupted]
at = { dose = 30 }
[decisions.dose]
n0 = 20
[decisions."knock-down"]
action = "n0"
at = { dose = 30 }
min_eradication = 0.99
"""


@pytest.fixture
def study(tmp_path):
    pd.DataFrame({"year": range(2000, 2016), "count": COUNTS}).to_csv(
        tmp_path / "c.csv", index=False
    )
    rows = [
        (n, dose, 200, round(200 * n / (n + math.exp(1 + 0.08 * dose))))
        for n in (2, 5, 10, 20, 40)
        for dose in (0, 12, 25, 37)
    ]
    trials = pd.DataFrame(rows, columns=["density", "dose", "females", "mated"])
    trials.to_csv(tmp_path / "trials_simulated.csv", index=False)

    def write(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize(
    "change",
    [
        "immigration = 5",
        "capacity = 300",
        'releases = "2 a year for 5 years"\nrelease_survival = 0.5',
    ],
)
def test_a_scenario_leaves_the_model_alone(study, change):
    plain, more = (
        prepare(read_study(study(CENSUS + added)), [])["c"].used
        for added in ("", f"[scenarios.more]\n{change}\n")
    )
    assert plain == more != "diffusion"


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[scenarios.more]\ndrift = 0.1", r'has no drift.*models = \["diffusion"\]'),
        ("[decisions.relases]\nyears = 2", "Did you mean releases"),
        ("[decisions.releases]\nmax_risk = 0.1", "as years = 10"),
        ("[decisions.effort]", "State one target"),
    ],
)
def test_what_a_study_cannot_do_is_an_error(study, added, message):
    with pytest.raises(allee.DataError, match=message):
        prepare(read_study(study(CENSUS + added)), [])


@pytest.mark.slow
def test_an_average_drops_no_model_for_a_scenario(study):
    text = CENSUS.replace('file = "c.csv"', 'file = "c.csv"\nmodels = ["SL", "diffusion"]')
    with pytest.raises(allee.DataError, match="diffusion model has no sterile_males"):
        prepare(read_study(study(f"{text}[scenarios.more]\nsterile_males = 5")), [])


@pytest.mark.slow
def test_a_study_has_one_risk_with_no_action(study):
    alone = allee.analyze(study(CENSUS)).forecast
    added = "[scenarios.more]\nimmigration = 5\n[decisions.releases]\nyears = 5\nmax_risk = 0.05\n"
    found = allee.analyze(study(CENSUS + added))
    rows = found.forecast.table, found.scenarios.table[:1], found.decisions["releases"].curve[:1]
    for row in (table.iloc[-1] for table in rows):
        assert row[["probability", "lower", "upper"]].tolist() == [alone.probability, *alone.band]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
def test_mating_disruption_in_a_study_and_on_the_command_line(study, run, document, tmp_path):
    found = allee.analyze(study(DOSED), output=tmp_path / "report.html")
    dose, down = found.decisions.values()
    assert dose.target == 0.95 and found.scenarios.ranking[0] == "disrupted"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{down.answer:.0f} or fewer for a 99% chance of eradication" in page
    assert "What dose is needed?" in page and " plot: " not in page

    allee.save(found.posterior, tmp_path / "post.json")
    case = "post.json --birth-rate 1 --death-rate 0.6 --horizon inf --draws 20 --seed 1"
    asked = f"amount-needed {case} --action dose --n0 20 --min-eradication 0.95"
    assert document(asked)["answer"] == dose.answer
    run(f"{asked} --save plan.json --plot plan.png")
    assert allee.load(tmp_path / "plan.json").summary() == dose.summary()
    plans = '--at dose=0 --goal eradication --scenario "disrupted: at=dose=30"'
    compared = document(f"scenarios {case} --n0 40 {plans}")["table"]["disrupted"]
    assert compared["probability"] == approx(found.scenarios.table["probability"]["disrupted"])


def test_surveys_and_schedules_on_the_command_line(run, document, tmp_path):
    line = "chance-gone --birth-rate 0 --death-rate 1 --n0 1 --surveys 1 --detection 0.5"
    assert document(line)["probability"] == approx(-math.expm1(-1) / (1 - math.exp(-1) / 2))
    run(f"{line} --plot gone.png --csv gone.csv")
    assert "none_found" in pd.read_csv(tmp_path / "gone.csv")
    case = "forecast --birth-rate 1 --death-rate 0.6 --n0 3 --horizon 4 --paths 400 --seed 1"
    for flag, written in (("releases", "{1: 2, 2: 2}"), ("harvest", "schedule([0, 2], [2, 0])")):
        words, table = (
            document(f'{case} --{flag} "{v}"') for v in ("2 a year for 2 years", written)
        )
        assert words["table"] == table["table"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "asked"), [("recovery", "on top of those alive"), ("eradication", "knocked down")]
)
def test_init_writes_a_study_that_runs(kind, asked, run, tmp_path):
    run(f"init --kind {kind}")
    said = run("analyze study.toml").out
    assert asked in said and "already at or below" not in said
    assert " plot: " not in (tmp_path / "study.html").read_text(encoding="utf-8")
