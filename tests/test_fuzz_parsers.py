"""Seeded mutations of what our own parsers read. Each must give a result or one of our errors.

A long run, of so many mutations for each parser: python -m tests.test_fuzz_parsers 20000
"""

import json
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import allee
from allee.common.errors import AlleeError
from allee.datasets.words import dates, numerals
from allee.estimation.core.formula import Effects, formula_columns
from allee.notation import parse_parameter
from allee.storage import checksum
from allee.study.schema import read_study
from allee.study.starters import starter

SAVED = Path(__file__).parent / "interface" / "saved"
SMALL = [path for path in sorted(SAVED.glob("v[123]/*.json")) if path.stat().st_size < 30_000]
PIECES = [*"0123456789.,:;+-*/^()[]{}=\"' \n#~%e_", "inf", "nan", "1e999", "true", "\u00e9", "\0"]
VALUES = [None, 7, -1, 1e300, "x", "", [], [[]], {}, True, {"type": "tuple", "items": []}]
FRAME = pd.DataFrame({"age": [1.0, 2, 3, 5, 8, 9], "site": list("aabbcc"), "dose": [0, 1.0] * 3})
pytestmark = pytest.mark.filterwarnings("ignore")


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        i = rng.randrange(len(text) + 1)
        j = min(i + rng.choice([0, 1, 1, 2, 8]), len(text))
        text = text[:i] + rng.choice(["", rng.choice(PIECES), text[i:j] * 2]) + text[j:]
    return text


def saved_result(rng, folder):
    document = json.loads(rng.choice(SMALL).read_text())
    node, key = document, "result"
    while isinstance(node[key], dict | list) and node[key] and rng.random() < 0.87:
        node = node[key]
        key = rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node))
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice(VALUES)
    (folder / "saved.json").write_text(json.dumps(document))
    result = allee.load(folder / "saved.json")
    repr(result)
    return result.basis if isinstance(result, allee.Fit) else result.summary()


def study_file(rng, folder):
    lines = (
        starter(rng.choice(["census", "recovery", "eradication", "mating"])).decode().split("\n")
    )
    lines = [line.partition("#")[0] for line in lines if line.partition("#")[0].strip()]
    i = rng.randrange(len(lines))
    lines[i] = mutated(lines[i], rng)
    (folder / "study.toml").write_text("\n".join(lines), "utf-8")
    return read_study(folder / "study.toml")


def formula(rng, folder):
    text = mutated(rng.choice(["site + log(age)", "age * dose", "age + age^2", "site:dose"]), rng)
    if {column.name for column in formula_columns(text, [])} <= set(FRAME):
        return Effects(text, FRAME).matrix(FRAME)


def parameter(rng, folder):
    return parse_parameter(
        mutated(rng.choice(["lognorm(2, scale=3)", "0.25", "2 a year for 5 years"]), rng)
    )


def date(rng, folder):
    cells = [mutated(rng.choice(["2020-03-31", "31/03/2020 06:30", "3 Mar 2020", "2001/02"]), rng)]
    dates.is_date(cells[0]), dates.time_in_header(cells[0])
    return dates.parse_seasons(cells) or dates.parse_dates(cells, rng.choice([None, True, False]))


def numeral(rng, folder):
    cells = [mutated(rng.choice(["1,234.5", "1 234", "0,5", "12*", "1e-3", "35%"]), rng), "7"]
    return numerals.parse_numbers(cells, rng.choice([None, ".", ","]), "plain", rng.random() < 0.5)


PARSERS = {
    each.__name__: each for each in (saved_result, study_file, formula, parameter, date, numeral)
}


def outcome(name, seed, folder):
    try:
        PARSERS[name](random.Random(seed), folder)
    except (AlleeError, numerals.CellError):
        return "refused"
    return "read"


@pytest.mark.parametrize("name", PARSERS)
def test_a_mutation_is_read_or_refused_and_both_happen(name, tmp_path):
    assert {outcome(name, seed, tmp_path) for seed in range(60)} == {"read", "refused"}


@pytest.fixture(scope="module")
def posterior():
    return allee.load(SAVED / "v1" / "posterior.nc")


@pytest.mark.parametrize("ending", [".json", pytest.param(".nc", marks=pytest.mark.arviz)])
def test_no_changed_byte_of_a_new_file_changes_its_result(posterior, ending, tmp_path):
    path, rng = allee.save(posterior, tmp_path / f"post{ending}"), random.Random(1)
    whole = path.read_bytes()
    for place in [i for i in rng.sample(range(len(whole) - 80), 200) if whole[i : i + 1].isdigit()][
        :12
    ]:
        path.write_bytes(
            whole[:place] + b"%d" % ((int(whole[place : place + 1]) + 3) % 10) + whole[place + 1 :]
        )
        try:
            loaded = allee.load(path)
        except allee.DataError as error:
            assert path.name in str(error)
        else:  # the 17th digit of a number
            assert ending == ".json" and loaded.draws.equals(posterior.draws)


def test_a_new_file_may_be_reformatted_but_not_lose_its_checksum(posterior, tmp_path):
    path = allee.save(posterior, tmp_path / "post.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document, indent=1).replace("\n", "\r\n"), newline="")
    assert allee.load(path).draws.equals(posterior.draws)
    del document[checksum.FIELD]
    path.write_text(json.dumps(document))
    with pytest.raises(allee.DataError, match="checksum"):
        allee.load(path)


@pytest.mark.parametrize("header", ["power", "probability", "pvalue"])
def test_a_users_column_is_not_taken_for_damage(header, tmp_path):
    trials = {"density": [1, 2, 4, 8] * 2, "mated": [3, 6, 9, 15, 5, 9, 14, 17], "females": 20}
    fit = allee.fit_mating(pd.DataFrame(trials | {header: [2] * 4 + [5] * 4}), formula=header)
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).params.equals(fit.params)


@pytest.mark.parametrize(
    ("name", "field", "message"),
    [
        ("death-rate.json", "solution", "result.solution is empty"),
        ("death-rate.json", "likelihood", "result.likelihood is empty"),
        ("founders.json", "probability", "result.probability has a probability outside 0 to 1"),
    ],
)
def test_the_damaged_field_of_an_old_file_is_named(name, field, message, tmp_path):
    document = json.loads((SAVED / "v2" / name).read_text())
    document["result"]["fields"][field] = 7 if field == "probability" else None
    (tmp_path / name).write_text(json.dumps(document))
    with pytest.raises(allee.DataError, match=f"{name} is damaged: {message}"):
        allee.load(tmp_path / name)


def test_a_response_of_the_wrong_length_never_reaches_compiled_code(tmp_path):
    document = json.loads((SAVED / "v2" / "census-ricker-simulated.json").read_text())
    document["result"]["fields"]["likelihood"]["fields"]["response"] = -1
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(allee.DataError, match=r"result\.likelihood\.response is not"):
        allee.load(tmp_path / "fit.json")


@pytest.mark.slow
@pytest.mark.parametrize("where", ["heap", "header"])
def test_a_damaged_old_netcdf_file_is_refused_quietly(where, tmp_path, capfd):
    content = bytearray((SAVED / "v2" / "posterior.nc").read_bytes())
    first, length = (content.rfind(b"GCOL") + 16, 64) if where == "heap" else (64, 256)
    content[first : first + length] = bytes(length)
    (tmp_path / "post.nc").write_bytes(content)
    with pytest.raises(allee.DataError, match=r"post\.nc"):
        allee.load(tmp_path / "post.nc")
    assert capfd.readouterr().err == ""


@pytest.mark.slow
@pytest.mark.arviz
def test_a_label_with_a_slash_is_saved(weevils, tmp_path):
    posterior = allee.sample({"2019/20": allee.fit_mating(weevils)}, draws=200, seed=1)
    assert list(allee.load(allee.save(posterior, tmp_path / "post.nc")).fits) == ["2019/20"]


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_key_of_thirty_thousand_parts_is_refused(line, tmp_path):
    (tmp_path / "study.toml").write_text("version = 1\n" + line.format(".".join("a" * 30_000)))
    with pytest.raises(allee.DataError, match="dotted parts"):
        read_study(tmp_path / "study.toml")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[2:] or PARSERS:
            found, slowest = Counter(), 0.0
            for seed in range(int(sys.argv[1])):
                start = time.process_time()
                try:
                    found[outcome(name, seed, Path(scratch))] += 1
                except Exception as error:
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    fault = f"{type(error).__name__} in {place.name}"
                    found[fault] += 1
                    if found[fault] == 1:
                        print(f"{name}, seed {seed}: {fault}: {error}"[:200])
                slowest = max(slowest, time.process_time() - start)
            print(name, dict(found), f"slowest {slowest:.1f} s", flush=True)
