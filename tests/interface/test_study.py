"""Study files: what they may hold, and what running one gives."""

import math
import re
from pathlib import Path

import pytest
from scipy import stats

import allee
from allee.cli.studies import template
from allee.notation import parse_distribution, parse_literal, parse_parameter
from allee.study.analysis import prepare
from allee.study.schema import parse_study, read_study
from allee.study.telling import answer

VERSION_1 = Path(__file__).parent / "studies" / "version_1.toml"
TRIALS = '[data.trials]\nkind = "mating"\nbundled = "nishigaki_mating"\n'
CENSUS = '[data.counts]\nkind = "census"\nbundled = "census_simulated"\n'
FORECAST = "[forecast]\nhorizon = inf\nn0 = 5\nbirth_rate = 1\ndeath_rate = 0.6\n"
QUICK = "[test]\nreplicates = 99\n[posterior]\ndraws = 400\n"
pytestmark = pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "study.toml").write_text(f"version = 1\n{text}", encoding="utf-8")
        return tmp_path / "study.toml"

    return write


def test_notation_gives_scipys_distributions():
    assert parse_distribution("lognorm(2, scale=1.5)").cdf(3) == stats.lognorm(2, 0, 1.5).cdf(3)
    assert parse_distribution(" truncnorm(-1, inf, loc=1) ").support() == (0, math.inf)
    assert parse_parameter("1e-3") == 0.001
    season = parse_parameter("schedule([0, 0.25], [4, 0], period=1)")
    assert season([0.1, 0.5, 1.1]).tolist() == [4, 0, 4]


@pytest.mark.parametrize(
    "text",
    [
        *("open('made', 'w')", "lognorm(open('made', 'w'))", "lognorm(2).rvs()", "lognorm(1/2)"),
        *("stats.lognorm(2)", "lognorm", "lognorm()", "lognorm(-1)", "lognorm(2, scale=0)", ""),
        *("lognorm(2, median=1)", "lognorm([1, 2])", "lognorm(**2)", "lognorm(True)", "poisson(2)"),
        *("norm(1e999)", f"norm({'9' * 400})", "(" * 5000, "-" * 5000, "schedule(1, 2)", "a\0"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_notation_refuses_everything_else(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"Cannot read|no distribution|not a proper"):
        parse_parameter(text)
    assert not list(tmp_path.iterdir())


def test_literals_are_read_and_never_run():
    text = '{females: [4, -2.5], "two words": (true, inf), kind: monogamy}'
    assert parse_literal(text) == {
        "females": [4, -2.5],
        "two words": [True, math.inf],
        "kind": "monogamy",
    }
    for text in ("open('made', 'w')", "[1 + 1]", "{**a}", "{[1]: 2}", "a.b", "None", "[" * 5000):
        with pytest.raises(ValueError, match="Cannot read"):
            parse_literal(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to do"),
        ("titel = 'a'", "titel is not a known key. Did you mean title?"),
        ("title = a", "not valid TOML"),
        (f"{TRIALS}model = 'RH'", "data.trials.model is not a known key. Did you mean models?"),
        (f"{TRIALS}seed = 1", "It belongs at the top"),
        (f"{TRIALS}density = 'males'", "It belongs in columns"),
        (f"{TRIALS}models = ['RH', 'gama']", "Did you mean gamma?"),
        (f"{TRIALS}use = 'NE'", "not among its models"),
        (f"{TRIALS}power = 2", "only for the model power"),
        (f"{TRIALS}file = 'a.csv'", "not both"),
        (f"{TRIALS}formula = \"open('made', 'w')\"", "Cannot read the formula"),
        (f"{TRIALS}where.density = 99", "No row"),
        ("[data]\nkind = 'mating'", "Give each data set a name"),
        ("[data.a]\nkind = 'mating'\nfile = 'absent.csv'", "data.a: There is no file"),
        (f"{TRIALS}[priors]\ntheta = 2", "priors.theta: A prior is a distribution"),
        (f"{TRIALS}[priors]\nthetta = 'expon()'", "the parameters are theta"),
        (f"{TRIALS}[forcast]", "Did you mean forecast?"),
        (f"{TRIALS}[forecast]\nn0 = 5", "forecast.horizon is missing"),
        (FORECAST.replace("n0 = 5", "n0 = [5, 5]"), "forecast: n0"),
        (f"{TRIALS}[forecast]\nhorizon = '20'", "must be a number"),
        (f"{TRIALS}[forecast]\nhorizon = 5\nn0 = 5", "forecast: The RH model needs birth_rate"),
        (f"{TRIALS}{FORECAST}[scenarios.cull]\nharvest = -2", "scenarios.cull: harvest"),
        (f"{TRIALS}{FORECAST}[scenarios.cull]\nhorizon = 2", "It belongs under [forecast]"),
        (f"{TRIALS}{FORECAST}[decisions.founders]\nmin_persistence = 95", "a probability"),
        (f"{TRIALS}{FORECAST}[decisions.harvest]\nharvest = 1", "what this decision finds"),
        (f"{TRIALS}{FORECAST}variance = 0\ndemographic = false", "needs a finite horizon"),
        (f"time_unit = 'days'\n{CENSUS}[forecast]\nhorizon = 5", "times are in 'years'"),
        (f"{TRIALS}[decisions.founders]", "decisions.founders: The RH model needs"),
        (f"{TRIALS}models = ['RH', 'NE']\n{CENSUS}{FORECAST}", "must suit one another"),
        (f"{CENSUS}models = ['SL']\nindividuals = true", "a census that names no model"),
    ],
    ids=lambda text: text[-25:],
)
def test_mistakes_are_found_before_the_long_work(study, monkeypatch, text, message):
    for step in ("tested", "project"):
        monkeypatch.setattr(f"allee.study.analysis.{step}", lambda *_: pytest.fail("worked first"))
    with pytest.raises(allee.DataError, match=rf"^study\.toml: .*{re.escape(message)}"):
        allee.analyze(study(text))


def test_the_version_is_required_and_a_later_one_refused():
    for content, message in ((b"", "Put version = 1"), (b"version = 2\nnew = 1", "Upgrade")):
        with pytest.raises(allee.DataError, match=message):
            parse_study(content, Path("study.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_editors_files_are_read(encoding):
    content = f"version = 1\r\ntitle = 'Île'\r\n{FORECAST}".encode(encoding)
    assert parse_study(content, Path("study.toml")).title == "Île"


def test_the_example_is_valid_with_its_comments_switched_on():
    text = re.sub(r"^# (\[|\w+ = )", r"\1", template("mating.toml").decode(), flags=re.M)
    study = parse_study(text.replace("sheet =", "#").encode(), Path("study.toml"))
    assert list(study.decisions) == ["founders", "sterile_males", "harvest"]


def test_a_study_without_data_matches_the_closed_form(study):
    analysis = allee.analyze(study(f"{FORECAST}[scenarios.more]\nn0 = 8\n[decisions.founders]"))
    assert analysis.scenarios.table["probability"].tolist() == pytest.approx([0.6**5, 0.6**8])
    assert [f.brief for f in answer.findings(analysis)][:2] == ["7.8%", "6 founders"]


@pytest.mark.slow
def test_listed_models_are_averaged_and_the_first_is_tested(study, weevils, tmp_path):
    weevils.to_csv(tmp_path / "trials.csv")  # beside the study, not in the working folder
    data = "[data.a]\nkind = 'mating'\nfile = 'trials.csv'\nmodels = ['RH', 'NE', 'gamma']\n"
    analysis = allee.analyze(study(f"{data}{QUICK}{FORECAST}[priors]\nshape = 'expon()'"))
    each = [allee.sample(allee.fit_mating(weevils, m), draws=400, seed=1) for m in ("NE", "RH")]
    rates = {"birth_rate": 1, "death_rate": 0.6, "n0": 5, "horizon": math.inf, "seed": 1}
    assert analysis.forecast.probability == allee.forecast(allee.average(each), **rates).probability
    assert "RH" in analysis.data["a"].test.name and list(analysis.rivals) == ["NE", "RH"]
    summary = " ".join(analysis.summary().full().split())
    assert "averages the models NE, RH" in summary and "Under RH" in summary
    assert "The prior for shape is not in the main result" in summary


@pytest.mark.slow
def test_a_model_chosen_over_a_better_one_is_owned_up_to(study):
    analysis = allee.analyze(study(f"{TRIALS}models = ['RH', 'NE']\nuse = 'RH'\n{QUICK}{FORECAST}"))
    assert "beta" in analysis.rivals["NE"].forecast.basis.estimated
    summary = " ".join(analysis.summary().full().split())
    assert "but NE fits better: by 5.1 in AICc" in summary and "Under NE:" in summary


@pytest.mark.slow
def test_a_rival_whose_risk_is_outside_the_band_stands_beside_the_answer(study):
    rates = FORECAST.replace("n0 = 5", "n0 = 40").replace("0.6", "0.9")
    analysis = allee.analyze(study(f"{TRIALS}models = ['RH', 'NE']\nuse = 'RH'\n{QUICK}{rates}"))
    assert analysis.rivals["NE"].forecast.probability < analysis.forecast.band[0]
    assert "Under NE:" in " ".join(analysis.summary().split())


def test_a_fit_that_the_forecast_replaces_is_not_credited(study):
    analysis = allee.analyze(study(f"{TRIALS}{QUICK}{FORECAST}theta = 3"))
    assert answer.choices(analysis) == ["Fitted, but not used in the forecast: trials."]


def test_a_report_never_replaces_the_study(study):
    with pytest.raises(FileExistsError, match="also an input"):
        allee.analyze(study(FORECAST), output=study(FORECAST), overwrite=True)


def test_a_version_1_file_still_passes_the_check():
    study = read_study(VERSION_1)
    assert study.sampled == ("trials", "releases") and study.priors["rho"].mean() == 0.5
    assert prepare(study, [])["releases"].fit.nobs == 42


@pytest.mark.slow
def test_a_version_1_file_still_runs(tmp_path):
    analysis = allee.analyze(VERSION_1, output=tmp_path / "report.html")
    assert list(analysis.posterior.draws) == ["theta", "rho"] and analysis.converged
    # Two individuals for each unit of density: the trials alone put theta at 2 x 2.156.
    assert analysis.posterior.draws["theta"].median() == pytest.approx(4.3, abs=0.3)
    assert [d.action for d in analysis.decisions.values()] == [
        "founders",
        "sterile_males",
        "effort",
    ]
    assert answer.assumptions(analysis)["theta"] == "the same in all the data sets"
    assert "within 5 years" in (tmp_path / "report.html").read_text(encoding="utf-8")
