"""What is registered, or added as a section, reaches the command line and studies unaided."""

import sys
import types
from dataclasses import dataclass
from pathlib import Path

import pytest

import allee
from allee import plugins
from allee.common.basis import Summarised
from allee.common.errors import ArgumentError
from allee.common.notes import Note, Option
from allee.common.summary import Summary
from allee.documents import main_table
from allee.estimation import registry as fits
from allee.forecasting import registry
from allee.study import checks, sections

PLUGIN = '''
import dataclasses
import allee
from allee.estimation.core.kinds import FitKind, FitOption
from allee.forecasting import registry
from allee.models.population import ModelParameter, PopulationModel, Setting


class Culled(PopulationModel):
    """The linear process, with further deaths."""

    name = "culled"
    parameters = tuple(map(ModelParameter, ("birth_rate", "death_rate", "lambda")))
    settings = (Setting("extras", "More deaths.", object), Setting("halved", "Half.", bool))

    def process(self, setup):
        draws, given = dict(setup.draws), setup.settings
        deaths = draws["death_rate"] + draws.pop("lambda") + sum(given["extras"]["each"])
        draws["death_rate"] = deaths / 2 if given.get("halved") else deaths
        return registry.find("SL").process(dataclasses.replace(setup, draws=draws))


def fit_cages(data, exact=True):
    return allee.fit_mating(data, "NE" if exact else "RH")


switch = FitOption("exact", "flag", "A switch.", default=True)
allee.register(Culled(), FitKind("cages", fit_cages, "Cages.", options=(switch,)))
'''


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package with one module in the entry-point group."""

    def write(source):
        (about := tmp_path / "culling-1.0.dist-info").mkdir()
        (about / "METADATA").write_text("Name: culling\nVersion: 1.0\n")
        (about / "entry_points.txt").write_text("[allee.models]\nculling = culling\n")
        (tmp_path / "culling.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(plugins, "_started", False)

    monkeypatch.setattr(registry, "_added", {})
    yield write
    sys.modules.pop("culling", None)
    fits._added_kinds.pop("cages", None)


def test_an_installed_model_gets_flags_and_keys(install, run, document):
    install(PLUGIN)
    line = "forecast --model culled --birth-rate 1 --death-rate 0.2 --lambda 0.1 --n0 3"
    line += " --horizon inf --extras '{each: [0.1, 0.2]}'"
    assert document(line)["probability"] == pytest.approx(0.6**3)
    assert document(f"{line} --halved")["probability"] == pytest.approx(0.3**3)
    assert "culled" in run("founders --help").out and "Cages." in run("fit --help").out
    assert document("fit cages nishigaki_mating")["model"] == "NE"
    assert document("fit cages nishigaki_mating --no-exact")["model"] == "RH"
    Path("s.toml").write_text(
        'version = 1\n[forecast]\nmodel = "culled"\nhorizon = inf\nn0 = 3\nbirth_rate = 1\n'
        "death_rate = 0.2\nlambda = 0.1\nextras = { each = [0.3] }\n[scenarios.a]\nhalved = true"
    )
    risks = allee.analyze("s.toml").scenarios.table["probability"]
    assert risks.tolist() == pytest.approx([0.6**3, 0.3**3])


def test_plain_python_finds_installed_models(install):
    install(PLUGIN)
    assert allee.__getattr__("load") and "culled" in registry.models()


def test_a_broken_package_is_named_and_stops_nothing(install, run):
    install("import not_there")
    printed = run("fit mating nishigaki_mating")
    assert printed.err.startswith("Warning: The models in culling") and "2.156" in printed.out


@dataclass(frozen=True)
class Tally(Summarised):
    rows: int
    notes = (Note("Try ", Option("times_over", 3), "."),)

    def summary(self):
        return Summary("Rows counted", [list(self.notes)])

    def document(self):
        return {"result": "tally", "rows": self.rows}

    def main_table(self):
        return allee.datasets.listing().head(self.rows)


def test_a_section_is_one_module_and_one_line(run, document, monkeypatch):
    def needs_data(request):
        if not request.fits:
            raise ArgumentError("There are no rows to count.")

    section = sections.Section(
        "tally",
        "The tally",
        checks.table({"times_over": checks.whole(1, 9)}),
        lambda request: Tally(request.settings["times_over"] * request.fits["a"].nobs),
        lambda tally: sections.Finding("How many rows?", str(tally.rows), []),
        lambda _: "We counted rows.",
        needs_data,
    )
    monkeypatch.setitem(sys.modules, "tally", types.SimpleNamespace(SECTION=section))
    monkeypatch.setattr(sections, "_BUILT_IN", ("tally",))
    Path("s.toml").write_text(text := "version = 1\n[tally]\ntimes_over = 2\n")
    assert "tally: There are no rows" in run("analyze s.toml --check", 1).err
    data = '[data.a]\nkind = "mating"\nbundled = "nishigaki_mating"\n[test]\nreplicates = 19'
    Path("s.toml").write_text(text + data)
    found = document("analyze s.toml")
    assert found["tally"]["rows"] == 2 * 217 and found["answer"][-1]["brief"] == "434"
    page = Path("s.html").read_text(encoding="utf-8")
    for expected in ("The tally", "We counted rows.", "Try times_over = 3 under [tally]."):
        assert expected in page
    assert len(main_table(Tally(2))) == 2
