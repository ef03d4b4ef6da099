"""Red List criteria and screening in the command line, studies, plots and saved files."""

import dataclasses
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import allee
from allee.common.notes import Option
from allee.estimation.registry import kinds
from allee.study import analysis, starters
from allee.study.schema import parse_study
from allee.study.spelling import InStudy
from allee.study.topics import red_list

SITES = "colony,year,pairs\n" + "".join(
    f"{name},{2000 + t},{round(start * rate**t)}\n"
    for name, start, rate in [("north", 9000, 0.9), ("south", 3000, 0.95)]
    for t in range(11)
)
CHANGE = (9000 * 0.9**10 + 3000 * 0.95**10) / 12000 - 1
COLUMNS = "--column series=colony --column count=pairs --draws 100 --seed 1"
KEYS = 'file = "sites.csv"\ncolumns = { series = "colony", count = "pairs" }\ndraws = 100\n'


def test_the_red_list_command(run, document):
    Path("sites.csv").write_text(SITES)
    line = f"red-list sites.csv {COLUMNS} --generation-time 3 --no-individuals"
    found = document(f"{line} --save a.json --csv a.csv --plot a.png")
    assert found["change"] == pytest.approx(CHANGE, abs=0.02)
    assert found["categories"] == {"A": "EN"} | dict.fromkeys("CDE")
    assert "--individuals" in found["headline"][1]
    assert pd.read_csv("a.csv", index_col=0).loc["A", "EN"] == found["table"]["A"]["EN"]
    assert allee.load("a.json").change == found["change"]
    assert "Endangered" in run("show a.json --plot b.png --plot-kind total").out
    assert "--threshold is for criterion E" in run(f"{line} --threshold 5", 2).err


def test_the_screen_command(run):
    Path("sites.csv").write_text(SITES + "twice,2000,5\ntwice,2000,6\n")
    printed = run(f"screen sites.csv {COLUMNS} --save a.json --csv a.csv --plot a.png").out
    table = pd.read_csv("a.csv", index_col="series")
    assert table["trend"][:2].tolist() == pytest.approx([-0.1, -0.05], abs=0.005)
    assert "--column" in table["failure"]["twice"]
    assert run("show a.json").out == printed


@pytest.mark.slow
def test_workers_give_the_same_table(run):
    Path("sites.csv").write_text(SITES)
    here, there = (run(f"screen sites.csv {COLUMNS} --json --workers {n}").out for n in (1, 2))
    assert here == there


@pytest.mark.slow
def test_a_study_with_counts_of_its_own(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    study = tmp_path / "study.toml"
    study.write_text(f"version = 1\n[red_list]\ngeneration_time = 3\n{KEYS}[screen]\n{KEYS}")
    analysis = allee.analyze(study, output=tmp_path / "study.html")
    assert analysis.sections["red_list"].change == pytest.approx(CHANGE, abs=0.02)
    assert analysis.sections["screen"].table.index.tolist() == ["north", "south"]
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    for text in (
        "(EN) under A",
        "is not one",
        "Data: sites.csv",
        "threshold under [red_list]",
        "2 of 2",
    ):
        assert text in page
    assert page.count("<img") == 4  # one is on the first screen


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[red_list]\na1 = true", "generation_time is missing"),
        ("[red_list]\ngeneration_time = 3", "no counts to judge"),
        ('[red_list]\ngeneration_time = 3\nfile = "a.csv"\ndata = "b"', "both file and data"),
        ('[red_list]\ngeneration_time = 3\nsheet = "a"', "sheet is for a file"),
        ('time_unit = "days"\n[red_list]\ngeneration_time = 3', "are in days"),
        ("[screen]\nhorizon = 5", "needs its counts"),
        ('[screen]\nbundled = "nishigaki_mating"', "no column 'time'"),
    ],
)
def test_mistakes_in_a_study_are_found_by_the_check(run, text, message):
    Path("study.toml").write_text(f"version = 1\n{text}\n")
    assert message in run("analyze study.toml --check", 1).err


@pytest.mark.parametrize("kind", kinds())
def test_every_line_of_a_template_is_valid_uncommented(kind):
    text = starters.starter(kind).decode()
    assert [entry["kind"] for entry in tomllib.loads(text)["data"].values()] == [kind]
    assert max(map(len, text.splitlines())) <= 100
    text = text.replace("bundled =", "file =")
    parse_study(re.sub(r"^# (\[|\w+ = )", r"\1", text, flags=re.M).encode(), Path("study.toml"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", kinds())
def test_every_template_runs(run, kind):
    run(f"init --kind {kind.replace('_', '-')}")
    printed = run("analyze study.toml").out
    assert ("SIMULATED" in printed) == ("_simulated" in Path("study.toml").read_text())
    assert Path("study.html").stat().st_size > 10_000


def test_a_kind_with_no_template_gets_one_from_the_registry(run, monkeypatch):
    added = dataclasses.replace(kinds()["mating"], name="trials")
    monkeypatch.setattr(starters, "kinds", lambda: {"trials": added})
    run("init --kind trials")
    text = Path("study.toml").read_text()
    assert tomllib.loads(text)["data"]["table"] == {"kind": "trials", "bundled": "nishigaki_mating"}
    assert "# overdispersion: Use the beta-binomial." in text
    assert "trials" in run("init other.toml --kind trails", 2).err


def test_a_red_list_takes_what_the_census_says_of_its_counts(tmp_path):
    study = """version = 1
        [data.counts]
        kind = "census"
        bundled = "mexican_wolves"
        sexes = false
        [red_list]
        generation_time = 4
        closed = true"""
    checked = parse_study(study.encode(), tmp_path / "s.toml")
    question = red_list._question(
        analysis._request(checked, "red_list", analysis.prepare(checked, []), None)
    )
    assert (question.sexes, question.closed) == (False, True)


def test_advice_on_a_census_names_the_table_that_takes_it():
    assert InStudy("forecast")(Option("closed")) == "closed under [data.NAME]"
    assert InStudy("red_list")(Option("closed")) == "closed under [red_list]"


def test_init_says_what_the_counts_still_need(run, tmp_path):
    (tmp_path / "c.csv").write_text("year,females,rainfall\n2001,5,2\n2002,6,3\n2003,4,0\n")
    said = run(f"init {tmp_path / 's.toml'} --counts {tmp_path / 'c.csv'}").out
    assert "First settle this" in said and "under [data.counts]" in said
