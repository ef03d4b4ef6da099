"""A census that names no model, on the command line and in a study."""

import pandas as pd
import pytest

import allee
from allee.study.analysis import prepare
from allee.study.schema import read_study

COUNTS = [40, 44, 37, 0, 35, 31, 33, 27, 29, 24, 22, 25, 19, 17, 18]
OPENING = 'version = 1\n[posterior]\ndraws = 400\n[data.birds]\nkind = "census"\n'
FORECAST = "[forecast]\nhorizon = 10\npaths = 2000\n"


@pytest.fixture
def study(tmp_path):
    rows = "".join(f"{2000 + i},{count}\n" for i, count in enumerate(COUNTS))
    (tmp_path / "birds.csv").write_text(f"year,count\n{rows}")

    def write(text):
        (path := tmp_path / "study.toml").write_text(text)
        return path

    return write


def test_commands_chain_from_a_table_of_counts(study, run, document):
    options = "--horizon 10 --threshold 5 --paths 2000 --seed 1"
    first = document(f"forecast-census birds.csv {options} --save risk.json")
    assert len(first["models"]) == 5 and len(first["counts"]) == 11
    for source in ("risk.json", "birds.csv"):
        assert document(f"forecast {source} {options}")["probability"] == first["probability"]
    assert "--no-individuals" in " ".join(first["notes"])
    assert "no change" in run("hindcast birds.csv --refits 1 --seed 1 --csv scores.csv").out
    assert list(pd.read_csv("scores.csv").columns[:2]) == ["model", "score"]


def test_a_study_takes_the_route_and_adds_a_hindcast(study):
    analysis = allee.analyze(study(f'{OPENING}file = "birds.csv"\n{FORECAST}'))
    assert len(analysis.forecast.models) == 5
    assert analysis.sections["hindcast"].holdout == 5
    assert "five are averaged" in " ".join(str(analysis.summary().full()).split())


@pytest.mark.parametrize(
    "asks", ['method = "exact"', "drift = -0.1", "variance = 0.1", '[priors]\ndrift = "norm(0, 1)"']
)
def test_a_study_written_for_the_diffusion_keeps_it(study, asks):
    text = f'{OPENING}bundled = "census_simulated"\n[forecast]\nhorizon = 10\n{asks}\n'
    with pytest.warns(allee.SimulatedDataWarning):
        assert prepare(read_study(study(text)), [])["birds"].used == "diffusion"


@pytest.mark.slow
def test_the_report_of_a_census_and_of_an_average(study, tmp_path):
    text = f'{OPENING}file = "birds.csv"\n{FORECAST}[decisions.founders]\nmost = 60\n'
    analysis = allee.analyze(study(text), output=tmp_path / "one.html")
    assert analysis.decisions["founders"].horizon == 10
    page = (tmp_path / "one.html").read_text(encoding="utf-8")
    assert "A past forecast" in page and "those to come" in page and " plot: " not in page

    listed = 'bundled = "census_simulated"\nmodels = ["diffusion", "SL"]\n'
    with pytest.warns(allee.AlleeWarning):
        analysis = allee.analyze(study(OPENING + listed + FORECAST), output=tmp_path / "two.html")
    assert set(analysis.rivals) == set(analysis.posterior.weights.index) == {"diffusion", "SL"}
    assert {"diffusion", "SL"} < set(analysis.sections["hindcast"].table.index)
    assert "Yao, Y." in (tmp_path / "two.html").read_text(encoding="utf-8")


def test_a_study_heads_its_answer_with_the_event_and_any_column_left_unread(tmp_path):
    rows = [f"{2000 + t},{n},2,1,3" for t, n in enumerate([50, 54, 49, 57, 60, 58])]
    (tmp_path / "a.csv").write_text("\n".join(["year,count,released,stocked,culled", *rows]))
    (tmp_path / "study.toml").write_text(
        'version = 1\n[data.a]\nkind = "census"\nfile = "a.csv"\n[posterior]\ndraws = 200\n'
        "[forecast]\nhorizon = 5\nthreshold = 40\npaths = 400\n"
    )
    with pytest.warns(allee.AlleeWarning):
        text = str(allee.analyze(tmp_path / "study.toml").summary())
    opening = text.partition("Is there an Allee effect?")[0]
    assert "'stocked' was not read" in opening and "'culled' was not read" in opening
    assert "How likely is a fall to 40 within 5 years?" in text
