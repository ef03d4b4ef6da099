"""The manual's examples and commands run, they give what it says, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import allee
from allee.cli import main

ROOT = Path(__file__).parent.parent
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
COUNTS = ROOT / "docs" / "counts_simulated.csv"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder, with the counts where the README and the tutorial expect them."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").mkdir()
    shutil.copy(COUNTS, tmp_path)
    shutil.copy(COUNTS, tmp_path / "docs")
    return tmp_path


def run_python(page):
    names = {"__name__": "__main__"}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), names)
    return names


def run_commands(page, capsys):
    """What the page's `allee` commands print, on one line."""
    for line in re.findall(r"^(?:\.venv/bin/)?allee (.*)", "".join(blocks(page, "sh")), re.M):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line, comments=True))
        assert stopped.value.code == 0, line
    return " ".join(capsys.readouterr().out.split())


def percentages(text):
    return [float(number) / 100 for number in re.findall(r"([\d.]+)%", text)]


def stated_risk(text):
    return float(re.search(r"within 20 years is (?:about )?([\d.]+)%", text)[1]) / 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page not in (README, TUTORIAL)],
    ids=lambda page: page.name,
)
def test_examples_run(page, folder):
    assert len(run_python(page)) > 2


# Each risk has a Monte Carlo error of at most 0.008, and the tolerances are four of them or more.
@pytest.mark.slow
def test_the_readme_gives_the_risk_that_it_states(folder, capsys):
    stated = stated_risk(prose(README))
    assert stated_risk(run_commands(README, capsys)) == pytest.approx(stated, abs=0.03)
    assert "SIMULATED" in (folder / "study.html").read_text(encoding="utf-8")
    assert run_python(README)["risk"].probability == pytest.approx(stated, abs=0.03)


@pytest.mark.slow
def test_the_tutorial_in_python(folder):
    names = run_python(TUTORIAL)
    forecast, verdict = blocks(TUTORIAL, "text")
    assert names["risk"].probability == pytest.approx(stated_risk(forecast), abs=0.03)
    assert names["risk"].band == pytest.approx(percentages(forecast)[1:3], abs=0.1)
    assert str(names["test"].headline()).startswith(verdict.partition(" (")[0])
    risks = names["compared"].table["probability"].tolist()
    [caption] = re.findall(r"!\[(.*)\]\(pictures/scenarios", prose(TUTORIAL))
    assert risks == pytest.approx(percentages(caption), abs=0.035)


@pytest.mark.slow
def test_the_tutorial_on_the_command_line(folder, capsys):
    [study] = blocks(TUTORIAL, "toml")
    (folder / "study.toml").write_text(study, encoding="utf-8")
    printed = run_commands(TUTORIAL, capsys)
    forecast, verdict = blocks(TUTORIAL, "text")
    assert " ".join(forecast.partition("\n\n")[2].split()) in printed
    assert stated_risk(printed) == pytest.approx(stated_risk(forecast), abs=0.03)
    assert verdict.partition(" (")[0] in printed
    assert (folder / "counts.png").exists()
    assert "release 40" in (folder / "study.html").read_text(encoding="utf-8")


def test_the_tutorials_counts_are_the_bundled_simulated_ones():
    with pytest.warns(allee.SimulatedDataWarning):
        census = allee.datasets.load("census_simulated")
    counts = pd.read_csv(COUNTS)
    assert counts["count"].tolist() == census["count"].tolist()
    assert set(counts["provenance"]) == {"simulated"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page_and_notebook():
    table = prose(README).partition("\n## Manual\n")[2]
    files = [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]
    assert [file.name for file in files if f"({file.parent.name}/{file.name})" not in table] == []


def test_every_picture_is_shown():
    manual = "".join(map(prose, PAGES))
    pictures = (ROOT / "docs").rglob("*.png")
    assert [picture.name for picture in pictures if f"{picture.name})" not in manual] == []
