"""One declaration reaches every front end, and a command loads only what it runs."""

import json
import math
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import allee
from allee.common import options
from allee.common.basis import Basis, Summarised
from allee.common.description import Finding, by_its_fields, row
from allee.common.options import Keyword, declare, options_of
from allee.common.summary import Summary
from allee.documents import estimates, main_table
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.registry import kind_functions, kinds
from allee.forecasting.census import forecast
from allee.study import checks, sections

pytestmark = pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
COUNTS = Path(__file__).parents[2] / "docs" / "counts_simulated.csv"
CENSUS = 'version = 1\n[data.a]\nkind = "census"\nbundled = "census_simulated"\n'
CYCLE = 'survival = [[0, 0], [0.5, "s"]]\nfertility = [[0, 1], [0, 0]]\nrates = { s = 0.7 }\n'


class ReachedError(Exception):
    """Ends a run once the keywords of a call are known."""


@pytest.mark.parametrize(
    ("flag", "key", "value"),
    [("--fenced", "fenced = true", True), ("--no-fenced", "fenced = false", False), ("", "", None)],
)
def test_one_more_keyword_reaches_flags_and_studies(run, monkeypatch, flag, key, value):
    declared = options_of(allee.forecast_census)
    monkeypatch.setitem(options._tasks, allee.forecast_census, declared)  # put back afterwards
    declare(allee.forecast_census, *declared.values(), Keyword("fenced", "flag", "Nobody arrives."))
    assert "Nobody arrives." in run("forecast-census --help").out

    def stop(*_, **keywords):
        raise ReachedError(keywords.get("fenced"))

    def first_use(*arguments, fenced=None, **keywords):
        assert fenced is value
        return census_posterior(*arguments, **keywords)

    monkeypatch.setattr(forecast, "census_forecast", stop)
    with pytest.raises(ReachedError, match=str(value)):
        run(f"forecast-census census_simulated --draws 100 {flag}")
    monkeypatch.setattr("allee.study.evidence.census_posterior", first_use)
    monkeypatch.setattr("allee.study.outlook.census_posterior", stop)
    Path("s.toml").write_text(f"{CENSUS}{key}\n[forecast]\nhorizon = 5")
    with pytest.raises(ReachedError, match=str(value)):
        run("analyze s.toml --check")
    Path("s.toml").write_text(f"{CENSUS}fenced = 3")
    assert "data.a.fenced must be true or false" in run("analyze s.toml --check", 1).err


def test_a_declaration_must_match_its_signature():
    assert options_of(allee.red_list)["draws"].default == 2000
    with pytest.raises(TypeError, match="no keyword drawz"):
        declare(allee.red_list, Keyword("drawz", "whole", ""))


def test_a_scenario_can_change_the_rates_of_a_life_cycle(run, document):
    Path("cycle.toml").write_text(CYCLE)
    study = f"version = 1\n[forecast]\nhorizon = 8\nn0 = 4\npaths = 2000\n[forecast.model]\n{CYCLE}"
    changes = "[scenarios.barren]\nfertility_multiplier = 0\n[scenarios.safe]\ns = 1"
    Path("s.toml").write_text(study + changes)
    risks = allee.analyze("s.toml").scenarios.table["probability"]
    assert risks["safe"] < risks["baseline"] < risks["barren"]
    line = "scenarios --model cycle.toml --horizon 8 --n0 4 --paths 2000 --seed 1"
    table = document(f"{line} --scenario 'barren: fertility_multiplier=0'")["table"]
    assert table["barren"]["probability"] == risks["barren"]
    Path("s.toml").write_text(study + "[scenarios.a]\nfertility_multipler = 0")
    assert "Did you mean fertility_multiplier?" in run("analyze s.toml --check", 1).err


@dataclass(frozen=True)
class Tally(Summarised):
    count: int
    basis: Basis = Basis()  # noqa: RUF009
    notes = ()

    def summary(self):
        return Summary("Counted", [])

    def as_data(self):
        return by_its_fields(
            self,
            kind="tally",
            facts={"most": math.inf},
            estimates=[row("count", self.count)],
            table=lambda: pd.DataFrame({"count": [self.count]}),
            finding=Finding("How many?", str(self.count), []),
            method="We counted them.",
        )


def test_one_description_reaches_json_csv_saved_estimates_and_the_report(document, monkeypatch):
    section = sections.Section.described("tally", "Tally", checks.table({}), lambda _: Tally(7))
    monkeypatch.setattr(sys.modules[__name__], "SECTION", section, raising=False)
    monkeypatch.setattr(sections, "_BUILT_IN", (__name__,))
    Path("s.toml").write_text("version = 1\n[tally]")
    found = document("analyze s.toml")["tally"]
    assert (found["result"], found["count"], found["most"]) == ("tally", 7, "inf")
    page = Path("s.html").read_text(encoding="utf-8")
    assert "How many?" in page and "We counted them." in page
    assert main_table(Tally(7))["count"].tolist() == [7]
    block = estimates(Tally(7))
    assert (block["most"], block["table"]) == ("Inf", [{"name": "count", "estimate": 7}])


def test_the_registry_names_the_function_of_each_kind():
    assert kind_functions() == {name: kind.function.__name__ for name, kind in kinds().items()}


def modules_after(script):
    script += "\nimport json, sys; print(json.dumps(list(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(json.loads(done.stdout.splitlines()[-1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            f"allee.forecast_census({str(COUNTS)!r}, threshold=2, draws=100, paths=400).summary()",
            ["forecast-census", str(COUNTS), "--threshold=2", "--draws=100", "--paths=400"],
        ),
        (
            "allee.fit_mating(allee.datasets.load('nishigaki_mating')).summary()",
            ["fit", "mating", "nishigaki_mating"],
        ),
    ],
    ids=["forecast-census", "fit"],
)
def test_a_command_loads_no_more_of_the_library_than_its_call(call, words):
    needed = modules_after(f"import allee; {call}")
    loaded = modules_after(
        "from allee.cli import main\n"
        f"try: main({words!r})\n"
        "except SystemExit as stop: assert not stop.code"
    )
    further = {name for name in loaded - needed if name.startswith(("allee.", "emcee", "h5py"))}
    front_end = ("allee.cli", "allee.common.", "allee.tables", "allee.estimation.mating.kind")
    assert {name for name in further if not name.startswith(front_end)} == set()


@pytest.mark.slow
def test_a_forecast_from_counts_loads_no_life_cycle_or_decision():
    loaded = modules_after(f"import allee; allee.forecast_census({str(COUNTS)!r}, draws=100)")
    assert "allee.forecasting.engine" in loaded
    slow = {"allee.models.populations.stages", "allee.forecasting.decisions", "scipy.stats"}
    assert not loaded & slow


def test_every_public_submodule_is_an_attribute():
    names = "plotting datasets models estimation forecasting study storage extending cli common"
    modules_after(
        f"import allee\nfor name in {names.split()}:\n"
        "    assert getattr(allee, name).__name__ == f'allee.{name}'\n"
        "assert not any(hasattr(allee, name) for name in ('plottin', '__main__', 'a.b'))"
    )
