"""The HTML report."""

import base64
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import allee
from allee.common.notes import Note, Option, advice_apart
from allee.documents import describe, plain
from allee.estimation.core.contract import Likelihood
from allee.study.telling.methods import REFERENCES

ODD = '<script>alert(1)</script> <img src=x> {{ 7*7 }} $\\frac{$ &amp; "'
pytestmark = pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.text = source, [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data * (self.lasttag != "style")


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A study with awkward text everywhere, simulated data, and a sampler that is cut short."""
    folder, odd = tmp_path_factory.mktemp("private_folder"), json.dumps(ODD)
    table = allee.datasets.load("nishigaki_mating").rename(columns={"density": "<b>$x_{$"})
    table.assign(provenance="simulated").to_csv(folder / "a&b.csv", index=False)
    (folder / "study.toml").write_text(f"""
        version = 1
        title = {odd}
        description = {odd}
        time_unit = {odd}
        [data.{odd}]
        kind = "mating"
        file = {json.dumps(str(folder / "a&b.csv"))}
        columns.density = "<b>$x_{{$"
        [test]
        replicates = 99
        [posterior]
        draws = 100
        max_steps = 12
        [forecast]
        horizon = inf
        n0 = 5
        birth_rate = 1
        death_rate = 0.6
        [scenarios.{odd}]
        n0 = 9
        [decisions.founders]
    """)
    analysis = allee.analyze(folder / "study.toml", output=folder / "report.html")
    return analysis, Page((folder / "report.html").read_text(encoding="utf-8"))


def test_users_text_stays_text(written):
    page = written[1]
    assert page.text.count(ODD) >= 5 and "<b>$x_{$" in page.text and "a&b.csv" in page.text
    assert not [tag for tag, _ in page.tags if tag in ("script", "iframe", "object", "form")]


def test_it_is_self_contained_and_names_no_folder(written):
    page = written[1]
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"url\(|@import|private_folder", page.source)
    images = [base64.b64decode(link.split(",")[1]) for link in links if "svg" in link[:20]]
    assert len(images) >= 7
    for image in images:
        assert ElementTree.fromstring(image).tag.endswith("svg") and b"SIMULATED DATA" in image


def test_marks_come_first_then_the_answer_then_the_evidence(written):
    analysis, page = written
    order = [
        *("SIMULATED DATA", "NOT CONVERGED", "How likely is extinction?"),
        *(analysis.forecast.headline().answer, "How many would found a new population?"),
        *("Is there an Allee effect?", "critical density?", "rests on\n", "death rate: 0.6"),
        *("Appendix", "The rows used", "log-likelihood", "Null hypothesis", "ess_bulk"),
        *("Founders needed", "(Dennis 1989, eq. 2.15)", "Natural Resource Modeling", "numpy"),
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert f"allee {allee.__version__} with seed 1" in page.text


def test_the_json_has_the_same_marks(written):
    document = json.loads(json.dumps(plain(describe(written[0])), allow_nan=False))
    assert document["simulated"] and not document["converged"]
    assert document["forecast"]["probability"] == written[0].forecast.probability
    assert document["data"][ODD]["fits"]["RH"]["params"]["theta"]["estimate"] > 0


def test_every_method_cited_by_a_likelihood_has_a_reference():
    def family(cls):
        return [cls, *(c for child in cls.__subclasses__() for c in family(child))]

    ours = [cls for cls in family(Likelihood) if cls.__module__.startswith("allee.")]
    cited = {reference for cls in ours for reference in cls.references}
    assert cited and [c for c in cited if not c.startswith(tuple(REFERENCES))] == []


WOLVES = """
version = 1
[data.counts]
kind = "census"
bundled = "mexican_wolves"
[posterior]
draws = 400
[forecast]
horizon = 50
threshold = 100
paths = 2000
[scenarios]
max_risk = 0.01
[scenarios.corridor]
immigration = 20
[scenarios.cull]
harvest = 10
"""


@pytest.fixture(scope="module")
def wolves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wolves")
    (folder / "study.toml").write_text(WOLVES)
    analysis = allee.analyze(folder / "study.toml", output=folder / "report.html")
    return analysis, (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_first_screen_holds_the_answer_and_nothing_unasked(wolves):
    analysis, source = wolves
    first = Page(source.partition('<section id="grounds">')[0])
    wanted = ["a fall to 100 within 50 years?", "(95% band)", "The last count was 163"]
    wanted += [
        'The best plan is "corridor"',
        "target of at most 1%",
        "far beyond the model's record",
    ]
    assert [words for words in wanted if words not in first.text] == []
    assert [tag for tag, _ in first.tags].count("img") == 1
    assert not re.search(
        r"Allee|critical|Not |draw|posterior|prior|Monte|\w_\w|under \[", first.text
    )
    assert not re.search(r"\d\.\d\d+%", first.text)
    assert analysis.scenarios.required == {"max_risk": 0.01}
    assert len(analysis.summary().splitlines()) <= 45


@pytest.mark.slow
def test_each_caution_is_said_once(wolves):
    analysis, text = wolves[0], Page(wolves[1]).text
    notes = {*analysis.forecast.basis.notes, *analysis.forecast.notes}
    openings = [advice_apart(note)[0][:70] for note in notes]
    assert len(openings) >= 5 and {text.count(each) for each in openings} == {1}


def test_advice_is_told_from_what_is_said():
    note = Note("Rows are missing (see ", Option("a"), "). Give ", Option("b", 2), ". It is 1.5.")
    assert advice_apart(note) == ("Rows are missing. It is 1.5.", "Give b=2.")


def test_a_study_of_estimates_alone_opens_with_them(tmp_path):
    study = 'version = 1\n[data.fish]\nkind = "death_rate"\nbundled = "poeciliopsis_survival"\n'
    (tmp_path / "s.toml").write_text(study + 'where = { form = "bisexual", stage = "young" }')
    text = allee.analyze(tmp_path / "s.toml", output=tmp_path / "s.html").summary()
    assert "What do the data in fish show?" in text and "Not tested" not in text.full()


@pytest.mark.slow
def test_a_newcomer_gets_from_a_spreadsheet_to_a_report(run, tmp_path):
    counts = tmp_path / "my counts.xlsx"
    allee.datasets.load("mexican_wolves")[["year", "count"]].tail(12).to_excel(counts, index=False)
    run(f"init {tmp_path / 'study.toml'} --counts '{counts}'")
    assert (
        "How likely is extinction within 20 years?" in run(f"analyze {tmp_path / 'study.toml'}").out
    )
    assert "my counts.xlsx" in (tmp_path / "study.html").read_text(encoding="utf-8")
