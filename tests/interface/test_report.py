"""The HTML report."""

import base64
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import allee
from allee.documents import describe, plain
from allee.estimation.core.contract import Likelihood
from allee.study.methods import REFERENCES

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
        *("SIMULATED DATA", "NOT CONVERGED", "Is there an Allee effect?", "critical density?"),
        *(
            analysis.forecast.headline(),
            "How many would found a new population?",
            "death rate: 0.6",
        ),
        *("The rows used", "log-likelihood", "Null hypothesis", "ess_bulk", "Founders needed"),
        *("Given, not estimated", "(Dennis 1989, eq. 2.15)", "Natural Resource Modeling", "numpy"),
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
