"""Ordinary tables, all made up, through the fits and commands that people would give them to."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

import allee
from allee import DataError
from allee.cli import main
from allee.common.notes import Option, code_of
from allee.estimation.census.reader import read_census, uncounted_changes

INPUTS = Path(__file__).parent / "inputs"


def fitted(name, function, **options):
    """The fit, and the warnings of the reader."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = function(INPUTS / name, **options)
    return fit, [w.message.message for w in caught if str(w.message).startswith(name)]


def column(fit, name):
    return fit.likelihood.table.frame[name].tolist()


@pytest.mark.parametrize("name", ["date_and_clock_time.csv", "year_and_effort_time.csv"])
def test_the_calendar_beats_a_column_named_time(name):
    fit, [warning] = fitted(name, allee.fit_census)
    assert fit.params["drift"] == pytest.approx(-0.241, abs=5e-4)
    assert code_of(warning) == "two-times" and "Ignored: 'Time'" in fit.source.account


def test_sites_that_follow_each_other_are_questioned():
    _, [warning] = fitted("site_column.csv", allee.fit_census)
    assert warning.options == (Option("columns", {"series": "site"}),)
    fit, said = fitted("site_column.csv", allee.fit_census, series="site")
    assert fit.params["drift"] == pytest.approx(0.026, abs=5e-4) and not said


@pytest.mark.parametrize(
    "name", ["two_digit_years.csv", "year_typo.csv", "year_formatted_as_date.xlsx"]
)
def test_implausible_times(name):
    with pytest.raises(DataError, match=r"[Cc]olumn 'year'") as error:
        allee.fit_census(INPUTS / name)
    assert code_of(error.value.message) == "implausible-time"


@pytest.mark.parametrize(
    ("name", "times", "counts", "warned"),
    [
        ("seasons.csv", range(2001, 2006), [10, 12, 15, 11, 14], False),
        ("seasons_one_long.csv", [2001, 2002, 2003, 2004, 2006], [10, 12, 15, 11, 14], True),
        ("method_total.csv", range(2015, 2020), [10, 12, 15, 11, 13], False),
        ("side_summary.xlsx", range(2015, 2019), [10, 12, 15, 11], False),
        ("footnote_comma.csv", range(2015, 2020), [10, 13, 15, 11, 14], True),
        (
            "wide_sites.csv",
            [*range(2015, 2020)] * 2,
            [10, 12, 15, 11, 14, 30, 28, 35, 31, 29],
            True,
        ),
    ],
)
def test_censuses(name, times, counts, warned):
    fit, said = fitted(name, allee.fit_census)
    assert (column(fit, "time"), column(fit, "count")) == (list(times), counts)
    assert bool(said) == warned


def test_wide_censuses():
    fit, said = fitted("wide_years.csv", allee.fit_census)
    wide = fit.likelihood.table.frame.pivot(index="series", columns="time", values="count")
    assert wide.loc["C"].to_dict() == {2015: 5, 2016: 7, 2017: 6, 2018: 9, 2019: 8}
    assert list(wide.index) == ["A", "B", "C"] and not said
    fit, said = fitted("wide_sites.csv", allee.fit_census, count=["North", "South"])
    assert column(fit, "series") == ["North"] * 5 + ["South"] * 5 and not said


def test_thousands():
    assert column(fitted("thousands.csv", allee.fit_census)[0], "count") == [1120, 1340, 1290, 980]


def test_tallies():
    fit, _ = fitted("size_broods.csv", allee.fit_broods, model="poisson")
    assert (fit.nobs, fit.params["mean"]) == (105, pytest.approx(3.171, abs=5e-4))
    fit, _ = fitted("abundance_species.csv", allee.fit_log_series)
    assert fit.params["alpha"] == pytest.approx(51.79, abs=5e-3)


def test_censoring():
    fit, _ = fitted("censored.csv", allee.life_table)
    assert fit.table["survival"].iloc[-1] == pytest.approx(0.159, abs=5e-4)


def test_both_outcomes():
    fit, said = fitted("established_failed.csv", allee.fit_extinction)
    assert fit.derived().loc["critical_size", "estimate"] == pytest.approx(8.06, abs=5e-3)
    fit, more = fitted("mated_unmated_small.csv", allee.fit_mating)
    assert fit.params["theta"] == pytest.approx(7.82, abs=5e-3) and not said + more


@pytest.mark.parametrize("name", ["mated_unmated.csv", "percent_n.csv", "two_row_header.xlsx"])
def test_four_nine_and_seventeen_of_twenty(name):
    fit, said = fitted(name, allee.fit_mating)
    assert (column(fit, "mated"), column(fit, "females"), said) == ([4, 9, 17], [20] * 3, [])


def test_outcomes_in_words():
    assert column(fitted("words.csv", allee.fit_mating)[0], "mated") == [0, 1, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("name", "function", "rows"),
    [("average_dropped.csv", allee.fit_broods, 6), ("average_refused.csv", allee.fit_mating, 4)],
)
def test_a_word_in_another_column_drops_no_row(name, function, rows):
    fit, said = fitted(name, function)
    assert len(fit.likelihood.table) == rows and not said


def test_the_last_species_is_kept():
    assert fitted("last_species.csv", allee.fit_log_series)[0].nobs == 7


def test_merged_groups():
    fit, said = fitted("merged_groups.xlsx", allee.fit_mating, formula="site")
    assert column(fit, "site") == list("AAABBB") and not said
    assert fit.params["theta"] == pytest.approx(2.469, abs=5e-4)


def test_summaries_and_saved_files_say_what_was_read(tmp_path):
    fit, _ = fitted("percent_n.csv", allee.fit_mating)
    line = (
        "Read 3 rows (60 females): density (1 to 8); females from 'n' (20); "
        "mated from '% mated' as a share of females (4 to 17)."
    )
    allee.save(fit, tmp_path / "fit.json")
    for result in (fit, allee.load(tmp_path / "fit.json"), fit.allee_test(method="asymptotic")):
        assert line in " ".join(result.summary().split())


@pytest.fixture
def command(capsys, monkeypatch):
    def run(line):
        monkeypatch.chdir(INPUTS)
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, " ".join(" ".join(capsys.readouterr()).split())

    return run


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("fit census two_sheets.xlsx", "--sheet Sheet"),
        ("fit census ambiguous_dates.csv", "--month-first"),
        ("fit census count_named_n.csv", "--column count=N"),
    ],
)
def test_advice_can_be_followed(command, line, advice):
    status, said = command(line)
    assert status and advice in said
    status, said = command(f"{line} {advice}")
    assert not status and "Read 4 counts in 1 series" in said


def test_a_study_is_advised_in_its_own_terms(command):
    status, said = command("analyze study.toml --check")
    assert status and 'columns = { count = "N" }' in said


def test_a_constant_on_the_command_line_and_in_a_study(command, tmp_path):
    (tmp_path / "t.csv").write_text("density,mated\n1,20\n2,45\n8,85\n")
    assert "females given as 100" in command(f"fit mating {tmp_path}/t.csv --column females=100")[1]
    study = 'version = 1\n[data.t]\nkind = "mating"\nfile = "t.csv"\ncolumns = { females = 100 }\n'
    (tmp_path / "s.toml").write_text(study + '[test]\nmethod = "asymptotic"\n')
    status, said = command(f"analyze {tmp_path}/s.toml --output {tmp_path}/s.html")
    assert not status and "females given as 100" in said
    assert "females given as 100" in (tmp_path / "s.html").read_text("utf-8")


def test_a_table_is_written_in_the_form_that_its_name_promises(command, tmp_path):
    assert not command(f"fit mating percent_n.csv --csv {tmp_path}/out.xlsx")[0]
    assert (tmp_path / "out.xlsx").read_bytes().startswith(b"PK")
    assert "theta" in allee.datasets.read(tmp_path / "out.xlsx").iloc[:, 0].tolist()
    status, said = command(f"fit mating percent_n.csv --csv {tmp_path}/out.ods")
    assert status and ".csv or .xlsx" in said and not (tmp_path / "out.ods").exists()


@pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")
def test_a_constant_release_also_counts_in_a_year_without_a_count():
    counts = {"year": [1, 2, 3, 4], "count": [10, None, 15, 19]}
    frame = pd.DataFrame(counts)
    table = read_census(frame, released=2)
    uncounted = uncounted_changes(frame, table, released=2)
    assert table.numbers("released").tolist() == [2, 2, 2] and uncounted == [["", 2, 2]]


@pytest.mark.parametrize(
    ("function", "table", "name", "value"),
    [
        (allee.fit_extinction, {"founders": [1, 2, 4], "extinct": [5, 3, 1]}, "populations", 6),
        (allee.fit_broods, {"size": [1, 4, 9, 2]}, "frequency", 3),
        (allee.fit_log_series, {"abundance": [1, 4, 9, 1]}, "frequency", 3),
        (allee.fit_death_rate, {"exit": [1, 4, 9, 2]}, "died", 1),
        (
            allee.fit_birth_rate,
            {"density": [1, 2, 4, 9], "offspring": [8, 13, 15, 19]},
            "parents",
            5,
        ),
    ],
)
def test_a_constant_fits_as_its_column_would(function, table, name, value):
    assert function(table, **{name: value}).llf == function({**table, name: value}).llf
