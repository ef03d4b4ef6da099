"""Captures and integrated models on the command line, in studies, in plots and in files."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

import allee

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")

TABLES = ("counts", "captures", "broods")
STUDY = """version = 1
[integrate]
counts = { file = "pairs.csv", columns = { count = "pairs" } }
captures = { bundled = "birds_captures_simulated" }
broods = { bundled = "birds_broods_simulated" }
immigration = true
"""
PLANS = """yearly = true
[priors]
immigrants = "expon(scale=3)"
[posterior]
draws = 1000
[forecast]
horizon = 20
immigration = 0
[scenarios.nest_boxes]
fertility_multiplier = 1.3
[decisions.releases]
years = 5
max_risk = 0.1
"""


def write_study(text):
    counts = allee.datasets.load("birds_counts_simulated")
    counts.rename(columns={"count": "pairs"}).to_csv("pairs.csv", index=False)
    Path("study.toml").write_text(text)


def test_an_inp_file_reaches_the_command_line_and_studies(run, document):
    Path("a.inp").write_text("111 16 1;\n110 24 1;\n101 16 1;\n100 44 1;")
    found = document("fit captures a.inp --groups all --survival 1 --occasions 2001,2003,2005")
    assert found["params"]["survival"]["estimate"] == pytest.approx(0.8**0.5)
    Path("study.toml").write_text("version = 1\n[data.a]\nkind = 'captures'\nfile = 'a.inp'")
    assert 'groups = ["male", "female"]' in run("analyze study.toml --check", 1).err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("draws = 100", "[posterior]"),
        ("[posterior]\nscale = 2", "does not go with [integrate]"),
        ("occasions = 1990", "outside the years"),
    ],
)
def test_a_mistake_in_a_study_is_refused(run, more, message):
    write_study(STUDY + more)
    assert message in run("analyze study.toml --check", 1).err


@pytest.mark.slow
def test_a_study_goes_from_three_tables_to_a_report(run):
    write_study(STUDY + PLANS)
    printed = " ".join(run("analyze study.toml").out.split())
    assert "Can it grow on its own?" in printed
    report = Path("study.html").read_text(encoding="utf-8")
    for words in (
        "SIMULATED",
        "counts emigrants as dead",
        "Do the tables fit",
        "A rate in each year",
        "Besbeas, P.",
        "pairs.csv",
    ):
        assert words in report


@pytest.mark.slow
@pytest.mark.arviz
def test_the_command_line_gives_what_python_does(run, document):
    tables = " ".join(f"--{name} birds_{name}_simulated" for name in TABLES)
    found = document(f"integrate {tables} --immigration --yearly --draws 400 --seed 1 --save p.nc")
    data = [allee.datasets.load(f"birds_{name}_simulated") for name in TABLES]
    post = allee.integrate(*data, immigration=True, yearly=True, draws=400, seed=1)
    assert found["simulated"] and found["known_from"]["immigrants"] == "counts only"
    again = allee.load("p.nc")
    assert again.summary() == post.summary() and again.draws.equals(post.draws)
    risk = document("forecast p.nc --horizon 20 --immigration 0 --seed 1")["probability"]
    assert risk == allee.forecast(post, horizon=20, immigration=0, seed=1).probability
    assert set(post.to_arviz().posterior_predictive.data_vars) == set(TABLES)
    for result in (again, allee.fit_captures(data[1], "age + trend", "time")):
        for kind in allee.plotting.kinds(result):
            assert allee.plot(result, kind, ax=Figure().add_subplot()).has_data()
