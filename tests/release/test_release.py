"""A program written against a release keeps working. Never regenerate a release's pin."""

import functools
import importlib
import json
import re
from pathlib import Path

import pytest

from tests.release import commands, files, seeded_0_1, seeded_0_2
from tests.release.names import arguments, members

HERE = Path(__file__).parent
PINS = {
    release: json.loads((HERE / f"{release}.json").read_text(encoding="utf-8"))
    for release in ("0.1.0", "0.2.0")
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
SLOW = (  # the ends of names
    *("rh-simulated.json", "rh-logistic-simulated.json", "threshold-simulated.json"),
    *("average", "averaged forecast", "logistic census"),
)
# Pinned figures that were wrong, by case and label: why, and where the right one is held.
_EVEN_SEXES = "A start not given by sex was split evenly: tests/forecasting/test_chance_sexes.py."
_TOO_SAFE = (
    "Forecasts from counts left out what kills small populations: docs/record.md and "
    "tests/forecasting/census/test_small_populations.py."
)
CORRECTED = {
    "simulated scenarios": dict.fromkeys(
        ("now probability", "shocks probability", "fewer probability"), _EVEN_SEXES
    ),
    "monogamy": dict.fromkeys(("probability", "mean population"), _EVEN_SEXES),
    "README": dict.fromkeys(("probability", "halving"), _TOO_SAFE),
    "census with a release": {"probability": _TOO_SAFE},
    "hindcast": {"random walk score": _TOO_SAFE},
    "red list": dict.fromkeys(("CR probability", "EN probability", "VU probability"), _TOO_SAFE),
    "screen": dict.fromkeys(("hill risk", "marsh risk"), _TOO_SAFE),
}
pytestmark = pytest.mark.filterwarnings("ignore")
each_release = pytest.mark.parametrize("release", PINS)
results = functools.cache(seeded_0_1.seeded_results)
flags = functools.cache(commands.flags)


def each_of(part):
    cases = [
        pytest.param(name, marks=[pytest.mark.slow] if name.endswith(SLOW) else [])
        for name in PINS["0.2.0"][part]
    ]
    return pytest.mark.parametrize("name", cases)


def wherever_defined(signature):
    """A class is the same default in whichever module it is kept."""
    return [[*a[:2], a[2] and re.sub(r"<class '[\w.]+\.", "<class '", a[2])] for a in signature]


@each_release
def test_every_name_is_there_and_takes_the_same_arguments(release):
    for place, released in PINS[release]["names"].items():
        path, _, name = place.partition(":")
        value = importlib.import_module(path)
        for part in filter(None, name.split(".")):
            assert hasattr(value, part) or part in members(value), place
            value = getattr(value, part, None)
        # A method that a class inherits from `str` has the signature of whichever Python this is.
        if not released or getattr(value, "__objclass__", None) is str:
            continue
        today, released = wherever_defined(arguments(value)), wherever_defined(released)
        positional = [a for a in released if a[1] in BY_POSITION]
        assert today[: len(positional)] == positional, place
        assert all(argument in today for argument in released), place
        added = [a for a in today if a not in released and not a[1].startswith("VAR")]
        assert all(default is not None for _, _, default in added), place


@each_release
def test_every_command_and_flag_is_there(release):
    for command, released in PINS[release]["flags"].items():
        assert released.items() <= flags()[command].items(), command


@each_release
def test_results_keep_their_attributes(release):
    for name, result in results().items():
        assert set(PINS[release]["members"][name]) <= set(members(result)), name


def test_the_script_of_0_1_gives_its_figures():
    for name, result in results().items():
        # Rounding in the last bit changes every MCMC draw, so machines agree only to Monte Carlo
        # error: 2.5% is five standard errors of the difference between two runs.
        within = 0.025 if name == "posterior" else 1e-4
        released = PINS["0.1.0"]["figures"][name]
        assert seeded_0_1.figures(result) == pytest.approx(released, rel=within), name


@each_of("figures")
def test_the_script_of_0_2_gives_its_attributes_and_figures(name):
    result, today = seeded_0_2.run(name)
    assert set(PINS["0.2.0"]["members"][name]) <= set(members(result))
    for label, (value, within) in PINS["0.2.0"]["figures"][name].items():
        if label in CORRECTED.get(name, {}):
            continue
        assert today[label].value == pytest.approx(value, abs=within, nan_ok=True), label


def test_no_frozen_file_is_rewritten():
    for name, released in PINS["0.2.0"]["checksums"].items():
        assert files.checksum(name) == released, name


@each_of("saved")
def test_a_saved_file_gives_the_same_figures_and_notes(name):
    released, today = PINS["0.2.0"]["saved"][name], files.contents(name)
    assert today["notes"] == released["notes"]
    for label, value in released["figures"].items():
        assert today["figures"][label] == pytest.approx(value, rel=1e-6, nan_ok=True), label


@pytest.mark.parametrize("study", sorted(HERE.glob("frozen/*.toml")), ids=lambda path: path.stem)
def test_a_study_is_still_accepted(study):
    assert commands.run("analyze", str(study), "--check") == 0
