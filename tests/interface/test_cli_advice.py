"""The advice that the command line and studies print can be followed as it stands."""

import ast
import html
import inspect
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

import allee
from allee.cli import app, spelling
from allee.cli.spelling import OnCommandLine
from allee.common.notes import Blank, Call, Option
from allee.study import spelling as study_spelling
from allee.study.schema import parse_study
from allee.study.sections import sections
from allee.study.spelling import InStudy

ROOT = Path(__file__).parents[2]
RATES = "--birth-rate 1 --death-rate 0.6"
PYTHON = re.compile(r"allee\.[\w.]+\(|\b(True|False)\b|math\.inf|\.attrs|\w=[\s,.]|\w=\"")
KEY = re.compile(r"""\w+ = (?:\{[^}]*\}|\[[^]]*\]|"[^"]*"|true|false|inf)""")


@pytest.fixture(autouse=True)
def files(run):
    shutil.copytree(Path(__file__).parent / "inputs", ".", dirs_exist_ok=True)
    Path("unnamed.csv").write_text("year,birds seen\n2001,10\n2002,14\n2003,12\n2004,17\n")
    Path("marks.csv").write_text("density;females;mated\n1,250;20;5\n2,500;20;9\n")
    Path("taken.csv").touch()


@pytest.mark.parametrize(
    ("line", "code", "flag"),
    [
        ("fit census two_sheets.xlsx", 1, "--sheet"),
        ("fit census ambiguous_dates.csv", 1, "--day-first"),
        ("fit census ambiguous_dates.csv", 1, "--month-first"),
        ("fit mating marks.csv", 1, "--decimal"),
        ("fit life-table poeciliopsis_survival", 1, "--where"),
        ("fit mating poeciliopsis_insemination", 1, "--column"),
        ("fit mating nishigaki_mating --csv taken.csv", 1, "--overwrite"),
        ("fit census census_simulated --model RH --observation-error", 2, "--model"),
        ("forecast --rho 0.6 --n0 5 --horizon 3", 2, "--horizon"),
    ],
)
def test_advised_flags_work(run, line, code, flag):
    advice = run(line, code).err.partition("Error:")[2]
    assert not re.search(r"allee\.\w|True|False", advice)
    advised = re.search(
        rf"""{flag}(?: (?!or\b|and\b|if\b|to\b|for\b)(?:"[^"]*"|[\w=-])+)?""", advice
    )
    assert advised, advice
    assert run(f"{line} {advised[0].replace('your header', 'males')}").out


@pytest.mark.parametrize(
    ("data", "key"),
    [
        ('kind = "census"\nfile = "unnamed.csv"', "columns"),
        ('kind = "census"\nfile = "two_sheets.xlsx"', "sheet"),
        ('kind = "census"\nfile = "ambiguous_dates.csv"', "day_first"),
        ('kind = "mating"\nfile = "marks.csv"', "decimal"),
        ('kind = "life_table"\nbundled = "poeciliopsis_survival"', "where"),
    ],
)
def test_advised_keys_work(run, data, key):
    study = Path("study.toml")
    study.write_text(f"version = 1\n[data.a]\n{data}\n")
    advice = run("analyze study.toml --check", 1).err
    assert not PYTHON.search(advice) and "--" not in advice
    advised = next(found for found in KEY.findall(advice) if found.startswith(key))
    study.write_text(study.read_text() + advised.replace("your header", "birds seen"))
    assert "ready" in run("analyze study.toml --check").out


def test_summaries_and_json_advise_commands(run, document):
    run("fit mating nishigaki_mating --save fit.json")
    line = f"forecast fit.json {RATES} --n0 5 --horizon inf"
    assert "Use `allee sample`" in " ".join(run(line).out.split())
    fit = document("fit mating poeciliopsis_insemination --column density=males --formula form")
    assert not PYTHON.search(" ".join([*fit["notes"], *fit["warnings"]]))


@pytest.mark.slow
def test_a_report_holds_no_python(run):
    Path("study.toml").write_text(
        'version = 1\ntime_unit = "years"\n[data.a]\nkind = "census"\n'
        'bundled = "census_simulated"\n[posterior]\ndraws = 100\nmax_steps = 12\n'
        "[forecast]\nhorizon = 5\ndraws = 20\n[scenarios.more]\nn0 = 90\n"
    )
    printed = run("analyze study.toml")
    page = re.sub(
        r"<style>.*?</style>|<[^>]*>", " ", Path("study.html").read_text("utf-8"), flags=re.S
    )
    for text in (html.unescape(page), *printed):
        assert not PYTHON.search(text) and "units of time" not in text
    assert "Data: " not in page and 'class="flagged"' in Path("study.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("mention", "flags", "keys"),
    [
        (
            Option("immigration", False, "fit_census"),
            "--no-immigration",
            "immigration = false under [data.a]",
        ),
        (
            Option("model", "NE", "fit_mating"),
            "`allee fit mating --model NE`",
            'models = ["NE"] under [data.a]',
        ),
        (
            Option("shared", ["a", "b"], "sample"),
            "`allee sample --shared a --shared b`",
            'shared = ["a", "b"] under [posterior]',
        ),
        (
            Option("columns", {"count": "N seen"}),
            '--column count="N seen"',
            'columns = { count = "N seen" } under [data.a]',
        ),
        (
            Option("convert", {"theta": Blank("factor")}),
            "--convert theta=FACTOR",
            "convert = { theta = FACTOR } under [posterior]",
        ),
        (Option("delimiter", "\t", "read"), "--delimiter tab", 'delimiter = "\\t" under [data.a]'),
        (Option("breaks", [0, 90]), "--breaks 0,90", "breaks = [0, 90] under [data.a]"),
        (Option("n0"), "--n0", "n0 under [forecast]"),
        (Call("sample"), "`allee sample`", "a [posterior] table"),
    ],
)
def test_each_front_end_has_its_own_spelling(mention, flags, keys):
    assert OnCommandLine("fit census")(mention) == flags
    assert InStudy("data.a")(mention) == keys


def mentions():
    """Each Option, Keyword and Call in the library whose name is written out, with its place."""
    for folder in ("datasets", "models", "estimation", "forecasting"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                match node:
                    case ast.Call(ast.Name("Call"), [ast.Constant(name)]):
                        yield Call(name), path.name
                    case ast.Call(ast.Name("Option"), [ast.Constant(name), *rest]):
                        calls = [*rest[1:], *(k.value for k in node.keywords if k.arg == "call")]
                        call = getattr(calls[0], "value", "") if calls else ""
                        yield Option(name, call=call if isinstance(call, str) else ""), path.name


def offered(command, path=""):
    found = {path: {flag for p in command.params for flag in p.opts}}
    for name, child in getattr(command, "commands", {}).items():
        found |= offered(child, f"{path} {name}".strip())
    return found


def is_key(name):
    tables = ["", "[test]", "[posterior]", "[forecast]", "[decisions.founders]"]
    tables += ["[decisions.harvest]", "[decisions.sterile_males]", "[integrate]"]
    tables += [f"[{name}]" for name in sections()]
    tables += [f"[data.a]\nkind = '{kind}'" for kind in study_spelling.kinds()]
    for table in tables:
        with pytest.raises(allee.DataError) as refused:
            parse_study(f"version = 1\n{table}\n{name} = 2020-01-01".encode(), Path("s.toml"))
        if "not a known key" not in str(refused.value):
            return True
    return False


def test_every_option_in_the_source_can_be_given():
    flags, found = offered(typer.main.get_command(app.build())), set(mentions())
    of_cycles = {(m, place) for m, place in found if getattr(m, "call", "") == "stages"}
    assert {m.name for m, _ in of_cycles} <= inspect.signature(allee.stages).parameters.keys()
    found -= of_cycles  # which are keys of a life cycle's own table
    assert len(found) > 30
    for mention, place in found:
        call = mention.name if isinstance(mention, Call) else mention.call
        command = ""
        if call not in ("", "save", "plot"):
            command = spelling.command_for(call).partition(" --")[0]
            assert command in flags, (mention, place)
        if isinstance(mention, Option) and mention.name not in spelling.PYTHON_ONLY:
            among = [own for path, own in flags.items() if path.startswith(command)]
            assert spelling.flag_for(mention.name) in set().union(*among), (mention, place)
    never_run = ("power.py", "demography.py")  # by a study
    names = {m.name for m, place in found if isinstance(m, Option) and place not in never_run}
    outside = {"overwrite", *study_spelling.PYTHON_ONLY}
    assert [name for name in sorted(names - outside) if not is_key(name)] == []


@pytest.mark.parametrize("value", ['say "N"', "a\\b", True, [1, 2.5], {"two words": ["Île"]}])
def test_advised_values_are_toml(value):
    assert tomllib.loads(f"a = {study_spelling.toml_value(value)}") == {"a": value}
