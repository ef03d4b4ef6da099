"""Whatever a study file holds, it is either accepted or refused with a `DataError`."""

import contextlib
import json
import math
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import allee
from allee.common.errors import AlleeError
from allee.forecasting import registry
from allee.notation import DISTRIBUTIONS, parse_parameter
from allee.study.analysis import prepare, run
from allee.study.schema import parse_study

PATH = Path(__file__).parent / "studies" / "version_1.toml"
LINES = PATH.read_text(encoding="utf-8").splitlines()
SMALL = """version = 1
[data.a]
kind = "extinction"
bundled = "crowell_simulated"
models = "SL"
[test]
[posterior]
draws = 100
max_steps = 12
[priors]
[forecast]
horizon = inf
n0 = 4
draws = 20
[scenarios.b]
n0 = 6
[decisions.founders]""".splitlines()
KEYS = sorted(
    {
        *re.findall(r"^(\w+) =", "\n".join(LINES), re.M),
        *registry.parameters(),
        "file",
        "formula",
        "at.x",
    }
    | {"convert.rho", "varying.birth_rate", "where.pairs", "columns.founders", "cap", "paths"}
)
pytestmark = pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")

numbers = st.sampled_from([0, 1, -1, 2, 0.5, 30, 1e-300, 1e300, 10**30, math.inf, math.nan]).map(
    str
)
calls = st.builds(
    lambda name, arguments: f"{name}({', '.join(arguments)})",
    st.sampled_from([*DISTRIBUTIONS, "schedule", "eval"]),
    st.lists(numbers | numbers.map("scale={}".format) | st.just("[0, 1]"), max_size=3),
)
words = st.sampled_from(["RH", "BC", "logistic", "mating", "census", "simulate", "rho", "a", "."])
scalars = (
    numbers
    | (words | calls | st.text(max_size=6)).map(json.dumps)
    | st.sampled_from(["true", "2020-01-01", "[]", "{}"])
)
values = scalars | scalars.map("[{}]".format) | scalars.map("{{ a = {} }}".format)


@st.composite
def edited(draw, lines):
    lines = list(lines)
    for _ in range(draw(st.integers(1, 2))):
        i = draw(st.integers(1, len(lines) - 1))
        key = lines[i].partition(" =")[0] if draw(st.booleans()) else draw(st.sampled_from(KEYS))
        lines[i : i + draw(st.integers(0, 1))] = [f"{key} = {draw(values)}"] * draw(
            st.integers(0, 1)
        )
    return "\n".join(lines).encode()


@settings(max_examples=200)
@given(edited(LINES) | st.binary(max_size=40))
def test_the_schema_accepts_or_refuses(content):
    try:
        assert parse_study(content, PATH).name == PATH.name
    except allee.DataError as error:
        assert str(error).startswith(PATH.name) and len(str(error)) < 600


@settings(max_examples=100)
@given(calls | st.text(max_size=12))
def test_the_notation_accepts_or_refuses(text):
    try:
        value = parse_parameter(text)
    except ValueError as error:
        assert isinstance(error, AlleeError)
    else:
        assert isinstance(value, float) or callable(value) or math.isfinite(value.median())


@pytest.mark.parametrize(
    "content", [b"a = " + b"[" * 10**5, b"seed = " + b"9" * 5000, b"#" * 2**20], ids=len
)
def test_monstrous_files_are_refused(content):
    with pytest.raises(allee.DataError):
        parse_study(b"version = 1\n" + content, PATH)


@pytest.mark.slow
@settings(max_examples=150)
@given(edited(SMALL))
def test_a_study_that_is_accepted_gives_an_answer(content):
    with contextlib.suppress(allee.DataError):
        study = parse_study(content, PATH)
        prepare(study, [])
        if study.forecast.get("horizon") == math.inf:
            assert not re.search(r"\bnan\b", run(study).summary())
