"""The command line, called in this process."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import allee
from allee.cli import app

RATES = "--birth-rate 1 --death-rate 0.6"


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(app.build())).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def example(name, command):
    [line] = re.findall(rf"allee ({name}\b.*)", command.help.split("Example:")[1], re.S)
    return line.replace("\\\n", " ")


def test_every_command_has_an_example_and_is_in_the_manual(run):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    for name, command in commands():
        assert example(name, command)
        assert f"`{name}" in manual, name
    assert "Example:\n    allee fit census" in run("fit census --help").out
    assert run("--version").out == f"allee {allee.__version__}\n"


@pytest.mark.slow
def test_the_help_lists_every_command_in_the_order_of_the_work(run):
    text = run("--help").out
    listed = re.findall(r"^  ([a-z][a-z-]*)  ", text, re.M)
    assert sorted(listed) == sorted(typer.main.get_command(app.build("")).commands)
    work = ["demo", "forecast-census", "fit", "test", "sample", "forecast", "founders", "analyze"]
    assert [name for name in listed if name in work] == work and "Other:" not in text
    assert re.search(r"^ +allee (\S+)", text, re.M)[1] == "forecast-census"
    assert "..." not in text.partition("Start:")[2]


@pytest.mark.slow
def test_the_examples_in_the_help_run(run):
    Path("birds.toml").write_text("survival = [[0.5]]\nfertility = [[0.6]]\n")
    Path("moths.csv").write_text("individuals\n1\n1\n1\n2\n3\n5\n9\n20\n")
    run("fit mating nishigaki_mating --model NE --save ne.json")
    run("fit mating nishigaki_mating --save rh.json")
    for model in ("ne", "rh"):
        run(f"sample {model}.json --draws 400 --seed 1 --save {model}.nc")
    run("fit life-table poeciliopsis_survival --where form=unisexual --save life.json")
    run("fit broods poeciliopsis_broods --where form=unisexual --save broods.json")
    for name, command in sorted(commands(), key=lambda pair: not pair[0].startswith("fit")):
        if name not in ("demo", "analyze"):  # these have tests of their own
            assert run(example(name, command)).out, name
    assert allee.load("post.nc").priors["theta"].startswith("lognorm(2, scale=1)")


def test_commands_chain_through_files_and_match_the_library(run, document):
    # Dennis 1989, Figure 1.
    assert "2.156" in run("fit mating nishigaki_mating --save fit.json").out
    run("fit mating nishigaki_mating --model ne --save ne.json")
    assert list(document("compare fit.json ne.json")["table"]) == ["NE", "RH"]
    assert document("test fit.json --replicates 99 --seed 1")["pvalue"] == 0.01
    assert document("test fit.json --kind fit --method asymptotic")["df"] == 9
    run('sample fit.json --prior "theta=lognorm(2, scale=1)" --seed 1 --draws 400 --save post.json')
    risk = document(f"forecast post.json {RATES} --n0 5 --horizon inf --seed 2 --csv risk.csv")
    direct = allee.forecast(
        allee.load("post.json"), birth_rate=1, death_rate=0.6, n0=5, horizon=np.inf, seed=2
    )
    assert risk["probability"] == direct.probability and risk["horizon"] == "inf"
    assert risk["assumed"]["death_rate"] == "0.6" and "theta" in risk["estimated"]
    assert pd.read_csv("risk.csv")["probability"][0] == pytest.approx(direct.probability)
    other = document(f"forecast --theta post.json {RATES} --n0 5 --horizon inf")
    assert other["probability"] == pytest.approx(direct.probability)
    plug_in = run(f"forecast fit.json {RATES} --n0 5 --horizon inf").out
    assert "PLUG-IN" in plug_in and "allee.sample" not in plug_in


@pytest.mark.slow
def test_joint_posteriors_groups_and_the_other_tests(run, document):
    trials = "fit mating poeciliopsis_insemination --column density=males"
    run(f"{trials} --save pooled.json")
    run(f"{trials} --formula form --save forms.json")
    assert document("compare pooled.json forms.json --test --method asymptotic")["df"] == 1
    run("sample forms.json --draws 400 --at form=unisexual --save post.json")
    ahead = f"forecast post.json {RATES} --n0 50 --horizon inf"
    assert "unisexual" in document(ahead)["estimated"]["theta"]
    assert document(f"{ahead} --at form=bisexual")["probability"] < document(ahead)["probability"]

    run("fit mating nishigaki_mating --save trials.json")
    run("fit extinction crowell_simulated --where species=simulated_A --save releases.json")
    assert "--scale" in run("sample trials.json releases.json --shared theta", 2).err
    joint = document("sample trials.json releases.json --shared theta --scale 2 --draws 400")
    assert list(joint["params"]) == ["theta", "rho"] and joint["simulated"]

    run("fit birth-rate nishigaki_births_simulated --save births.json")
    assert document("test births.json --kind wald")["pvalue"] < 0.01
    assert "no dispersion test" in run("test births.json --kind dispersion", 2).err
    # With no births at all, each of three is dead by time 1 with chance 1 - exp(-0.6).
    barren = "--varying 'birth_rate=schedule([0, 2], [0, 1])' --n0 3 --horizon 1 --seed 1"
    risk = document(f"forecast {RATES} {barren}")
    assert risk["probability"] == pytest.approx((1 - np.exp(-0.6)) ** 3, abs=0.008)
    fish = document("poeciliopsis --horizon 100 --draws 20 --paths 200 --rate voracity=0.03")
    assert fish["assumed"]["voracity"].startswith("0.03")


def test_decisions_and_scenarios_match_closed_forms(document):
    assert document(f"founders {RATES}")["answer"] == 6  # 0.6^6 = 0.047
    doomed = document("founders --birth-rate 0.5 --death-rate 0.6")
    assert (doomed["answer"], doomed["reached"]) == ("inf", False)
    # With effort E the risk is (0.6 + E)^10, which is 0.05 at E = 0.1411.
    assert document(f"harvest {RATES} --n0 10 --horizon inf --kind effort")["answer"] == 0.141
    plans = '--scenario "more: n0=4" --scenario "fence: death-rate=0.5; n0=3"'
    table = document(f"scenarios {RATES} --n0 2 --horizon inf {plans}")["table"]
    risks = {name: row["probability"] for name, row in table.items()}
    assert risks == pytest.approx({"baseline": 0.6**2, "more": 0.6**4, "fence": 0.5**3})


@pytest.mark.parametrize(
    "line",
    [
        "birth-rate nishigaki_births_simulated",
        "extinction crowell_simulated --where species=simulated_B --model SL",
        "broods poeciliopsis_broods --where form=unisexual --pool all",
        "life-table poeciliopsis_survival --where form=unisexual",
        "death-rate poeciliopsis_survival --where form=unisexual --where stage=young",
        "census census_simulated",
    ],
)
def test_each_fit_carries_its_mark_into_json_and_csv(document, line):
    fit, simulated = document(f"fit {line} --csv table.csv"), "_simulated" in line
    assert fit["simulated"] is simulated and bool(fit["warnings"]) is simulated
    assert ("provenance" in pd.read_csv("table.csv")) is simulated
    assert all(row["lower"] is not None for row in fit["params"].values())


def test_json_writes_limits_as_text_and_warnings_as_plain_lines(run):
    Path("all.csv").write_text("density,females,mated\n1,9,9\n2,9,9\n4,9,NA\n")
    printed = run("fit mating all.csv --model NE --json")
    fit = json.loads(printed.out, parse_constant=pytest.fail)
    beta = fit["params"]["beta"]
    assert (beta["estimate"], beta["se"], beta["upper"]) == ("inf", None, "inf")
    assert fit["notes"] and printed.err == f"Warning: {fit['warnings'][0]}\n"
    assert "left out" in printed.err and ".py" not in printed.err


def test_reading_options_renaming_and_selection(document):
    rows = ["Île|Mâles|females|mated", "Nord|1,250|20|5", "nord|2,500|20|9", "Sud|9,000|20|1"]
    Path("cages.txt").write_bytes("\n".join(rows).encode("cp850"))
    options = "--encoding cp850 --delimiter '|' --decimal , --column density=Mâles --where île=nord"
    fit = document(f"fit mating cages.txt {options}")
    direct = allee.fit_mating({"density": [1.25, 2.5], "females": 20, "mated": [5, 9]})
    assert fit["params"]["theta"]["estimate"] == pytest.approx(direct.params["theta"])
    assert "Only the 2 of 3 rows" in " ".join(fit["sources"][0]["notes"])


def test_day_first_and_month_first_change_the_times(run, document):
    Path("counts.csv").write_text("date,count\n01/02/2020,9\n01/04/2020,14\n01/09/2020,12\n")
    assert "--day-first" in run("fit census counts.csv", 1).err
    drift = [
        document(f"fit census counts.csv --{order}-first")["params"]["drift"]["estimate"]
        for order in ("day", "month")
    ]
    assert drift == pytest.approx(np.log(12 / 9) * 366 / np.array([213, 7]))


@pytest.mark.parametrize(
    ("line", "code", "advice"),
    [
        ("fit mating", 2, "DATA"),
        ("fit mating nishigaki", 1, "Did you mean nishigaki_mating?"),
        ("fit mating absent.csv", 1, "no file"),
        ("fit mating nishigaki_mating --model cubic", 2, "one of NE"),
        ("fit mating nishigaki_mating --sheet 1", 2, "bundled"),
        ("fit mating nishigaki_mating --column males=density", 2, "our name, then yours"),
        ("fit mating nishigaki_mating --where density", 2, "NAME=VALUE"),
        ("fit mating nishigaki_mating --where site=a", 1, "Columns found"),
        ("fit mating nishigaki_mating --save fit.nc", 2, ".json"),
        ("fit mating nishigaki_mating --csv no/table.csv", 1, "no folder"),
        ("fit mating nishigaki_mating --save a.json --csv a.json", 2, "of their own"),
        ("fit mating nishigaki_mating --plot a.png --plot-kind pie", 2, "residuals"),
        ("fit mating poeciliopsis_insemination", 1, "--column density="),
        ("fit life-table poeciliopsis_survival", 1, "--where form="),
        ("fit broods poeciliopsis_broods --where form=uni", 1, "'unisexual'"),
        ("sample absent.json", 1, "no file"),
        ("sample absent.json --prior 'theta=lognrm(2)'", 2, "Did you mean lognorm?"),
        ("forecast --horizon 5 --n0 5 --birth-rate 1", 2, "Give --death-rate as"),
        (f"forecast --horizon nan --n0 5 {RATES}", 2, "horizon"),
        (f"scenarios --horizon 5 --n0 5 {RATES} --scenario 'a: harvst=2'", 2, "harvest?"),
        ("power --founders 2,x --rho 0.5 --theta 1 --replicates 3", 2, "'x' is not a number"),
        ("analyze absent.toml", 1, "allee init"),
        ("fit mating nishigaki_mating \x1b[2J", 2, r"\x1b[2J"),
    ],
)
def test_mistakes_get_advice_and_no_traceback(run, line, code, advice):
    printed = run(line, code)
    assert advice in printed.err and not printed.out and not list(Path().iterdir())


def test_our_own_faults_keep_their_traceback(run, monkeypatch):
    # A ValueError that is NumPy's, and no refusal of ours.
    monkeypatch.setattr("allee.estimation.core.fit.Fit.notes", property(lambda _: np.ones(-1)))
    with pytest.raises(ValueError, match="negative dimensions"):
        run("fit mating nishigaki_mating")


def test_nothing_is_overwritten_unasked_and_that_is_checked_first(run, monkeypatch):
    run("data export nishigaki_mating trials.csv")
    before = Path("trials.csv").read_bytes()
    assert "--overwrite" in run("data export crowell_simulated trials.csv", 1).err
    assert "also an input" in run("fit mating trials.csv --csv trials.csv --overwrite", 1).err
    with monkeypatch.context() as patch:
        patch.setattr("allee.tables.select", lambda *_, **__: pytest.fail("worked first"))
        assert "--overwrite" in run("fit mating nishigaki_mating --csv trials.csv", 1).err
    assert Path("trials.csv").read_bytes() == before
    run("fit mating nishigaki_mating --csv trials.csv --overwrite")
    assert "estimate" in Path("trials.csv").read_text()


def test_a_plot_that_fails_does_not_lose_the_result(run):
    line = "fit mating nishigaki_mating --plot a.png"
    assert "2.156" in run(f"{line} --save fit.json --plot-kind risk", 2).out
    run("show fit.json --plot a.png")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_ctrl_c_while_writing_leaves_no_file(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    run("fit mating nishigaki_mating --save fit.json", 130)
    assert not list(Path().iterdir())


def test_control_characters_in_a_file_do_not_reach_the_terminal(run):
    rows = [f"{n},20,{k},{site}" for site in ("a", "b\x1b[2J\x9b") for n, k in ((1, 5), (4, 12))]
    Path("odd.csv").write_text("\n".join(["density,females,mated,site", *rows]), encoding="utf-8")
    Path("odd.toml").write_text(
        'version = 1\ntitle = "\\u001b]0;x\\u0007\\u202e"\n"\\u001b" = 1', encoding="utf-8"
    )
    for line, code in (("fit mating odd.csv --formula site", 0), ("analyze odd.toml", 1)):
        text = "".join(run(line, code))
        assert "x1b" in text and text.replace("\n", "").isprintable()


def test_the_data_commands(run, document):
    assert re.search(r"crowell_simulated +SIMULATED", run("data list").out)
    assert document("data list")["tables"]["nishigaki_mating"]["simulated"] is False
    assert sum(row["females"] for row in document("data show nishigaki_mating")["rows"]) == 217
    run("data export census_simulated")
    assert document("fit census census_simulated.csv")["simulated"]


def test_init_writes_a_study_that_passes_the_check(run):
    run("init")
    run("init", 1)
    assert "ready" in run("analyze study.toml --check").out
    Path("study.html").touch()
    assert "--overwrite" in run("analyze study.toml", 1).err
