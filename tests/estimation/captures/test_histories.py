"""Every layout gives the same fit, and bad input is refused by its row."""

import io

import numpy as np
import pandas as pd
import pytest

import allee
from allee.estimation.captures.histories import read_histories

ROWS = [("1110", "f", 9), ("1010", "m", 7), ("0111", "f", 8), ("0100", "m", 12), ("1100", "m", 6)]
ROWS += [("0011", "f", 5), ("1000", "f", 11), ("0010", "m", 4), ("1001", "f", 2)]
TEXT = pd.DataFrame(ROWS, columns=["ch", "sex", "freq"])
EACH = TEXT.loc[TEXT.index.repeat(TEXT["freq"]), ["ch", "sex"]].reset_index(drop=True)
WIDE = EACH[["sex"]].assign(**{f"{2001 + t}": EACH["ch"].str[t].astype(int) for t in range(4)})
LONG = WIDE.rename_axis("ring").reset_index().melt(["ring", "sex"], var_name="year")
LONG = LONG.query("value == 1").drop(columns="value").sample(frac=1, random_state=1)


def estimates(data, formula="sex", **options):
    fit = allee.fit_captures(data, formula, **options)
    return [fit.llf, *fit.params]


@pytest.mark.parametrize("data", [EACH, WIDE, WIDE.replace({0: None}), LONG], ids=range(4))
def test_every_layout_gives_one_fit(data):
    assert estimates(data) == pytest.approx(estimates(TEXT))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_leading_zeros_survive_a_file(suffix, tmp_path):
    path = tmp_path / f"rings{suffix}"
    (TEXT.to_csv if suffix == ".csv" else TEXT.to_excel)(path, index=False)
    assert estimates(path) == pytest.approx(estimates(TEXT))


def test_lost_zeros_are_noticed(tmp_path):
    numbers = pd.read_csv(io.StringIO(TEXT.to_csv(index=False)))
    numbers.to_excel(tmp_path / "rings.xlsx", index=False)
    for data, row in ((numbers, 2), (tmp_path / "rings.xlsx", 4)):
        with pytest.raises(allee.DataError, match=rf"row {row}, .*Leading zeros"):
            allee.fit_captures(data)


def test_an_inp_file_with_groups_losses_comments_and_a_covariate(tmp_path):
    lines = [
        f"{h} {n * (s == 'f')} {n * (s == 'm')} {i}.5; /* a; b */"
        for i, (h, s, n) in enumerate(ROWS)
    ]
    path = tmp_path / "rings.INP"
    path.write_text("/* Made up,\r\n for a test */\r\n" + "\r\n".join([*lines, "1100 -3 2 1.5;"]))
    table = pd.DataFrame([*ROWS, ("1100", "f", 3), ("1100", "m", 2)], columns=TEXT.columns)
    table = table.assign(lost=table.index == 9, mass=[i + 0.5 for i in (*range(9), 1, 1)])
    from_file = estimates(path, "group + x1", groups=["f", "m"])
    assert from_file == pytest.approx(estimates(table, "sex + mass"))
    with pytest.raises(allee.DataError, match="3 numbers after each history"):
        allee.fit_captures(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("110 1;\n\n101 1\n111 2;", "row 3: each record"),
        ("110 1;\n101 x;", "row 2: 'x' is not a number"),
        ("110 1;\n/* open", "row 2: a comment"),
        ("110 4;\n1011 1;\n111 1;", "row 2, .* 4 occasions"),
    ],
)
def test_a_bad_inp_file_is_refused(text, message, tmp_path):
    (tmp_path / "a.inp").write_text(text)
    with pytest.raises(allee.DataError, match=message):
        allee.fit_captures(tmp_path / "a.inp")


def test_a_year_without_a_survey_lengthens_the_interval():
    expected = estimates(TEXT, occasions=[1, 2, 4, 5])
    dotted = TEXT.assign(ch=TEXT["ch"].str[:2] + "." + TEXT["ch"].str[2:])
    gap = LONG.assign(year=LONG["year"].astype(int).replace({2003: 2004, 2004: 2005}))
    assert estimates(dotted) == pytest.approx(expected) != estimates(TEXT)
    assert estimates(gap) == pytest.approx(expected)


def test_covariates_of_years_are_matched_by_year():
    floods = pd.DataFrame({"year": [2003, 2000, 2002, 2001], "flood": [0, 1, 1, 0]})
    listed = estimates(TEXT, "flood", covariates={"flood": [0, 1, 0]})
    assert estimates(WIDE, "flood", covariates=floods) == pytest.approx(listed)


def changed(row, history):
    return TEXT.assign(ch=TEXT["ch"].mask(TEXT.index == row, history), freq=[1, *TEXT["freq"][1:]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed(3, "010"), {}, "row 3, column 'ch': 010 has 3 occasions and others have 4"),
        (changed(3, "0000"), {}, "row 3: this animal was never seen"),
        (changed(3, None), {}, "row 3, column 'ch': the cell is empty"),
        (changed(0, "1210"), {}, "row 0: '2' is an unknown state"),
        (changed(3, "01?0"), {}, r"row 3: '\?' is an unknown state"),
        (changed(3, "01.0"), {}, r"row 3: '\.' is an unknown state"),
        (changed(3, "0200"), {"states": ["1"]}, "row 3: '2' is an unknown state"),
        (TEXT.assign(freq=0.5), {}, "row 0, column 'freq'"),
        (TEXT.assign(age="old"), {"survival": "age"}, "row 0, column 'age'"),
        (TEXT, {"survival": "colony"}, "no column 'colony'"),
        (TEXT, {"occasions": [1, 2, 3]}, "the 4 times"),
        (TEXT, {"survival": "x", "covariates": {"x": [1, 2]}}, "each of the 3 intervals"),
        (WIDE.assign(**{"2002": WIDE["2002"].mask(WIDE.index == 5)}), {}, "row 5, column '2002'"),
        (LONG.assign(sex=LONG["year"]), {"survival": "sex"}, "differs from the first sighting"),
        (LONG.assign(year=LONG["year"] + "-05-17"), {}, "no year or number of an occasion"),
        (changed(8, "Total"), {}, "row 8 is labelled 'Total' but is not the sum"),
        (WIDE.assign(**{"2002.1": 0}), {}, "two columns for one year"),
        (["100", "010"], {}, "seen again"),
        ({"count": [1, 2]}, {}, "needs a column history"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        allee.fit_captures(data, **options)


def test_a_row_left_out_is_reported():
    with pytest.warns(allee.AlleeWarning, match="row 2"):
        fit = allee.fit_captures(TEXT.assign(sex=TEXT["sex"].mask(TEXT.index == 2)), "sex")
    assert fit.llf == pytest.approx(estimates(TEXT.drop(2))[0])


@pytest.mark.parametrize("header", ["n", "Count", "No. of birds"])
def test_a_tally_of_histories_is_used(header):
    with pytest.warns(allee.AlleeWarning, match="was read as frequency"):
        assert estimates(TEXT.rename(columns={"freq": header})) == pytest.approx(estimates(TEXT))


def test_a_column_that_may_be_a_tally_is_asked_about():
    table = TEXT.rename(columns={"freq": "dippers"})
    with pytest.raises(allee.DataError, match='frequency="dippers"'):
        allee.fit_captures(table)
    assert estimates(table, frequency="dippers") == pytest.approx(estimates(TEXT))
    assert estimates(table, frequency=1) == pytest.approx(estimates(TEXT.drop(columns="freq")))


@pytest.mark.filterwarnings("error")
def test_what_describes_an_animal_is_no_tally():
    each = np.arange(len(WIDE))
    table = WIDE.assign(total=WIDE.iloc[:, 1:].sum(axis=1), number=each + 500, fat=each % 5)
    assert estimates(table) == pytest.approx(estimates(TEXT))


@pytest.mark.parametrize(
    ("data", "row", "message"),
    [
        (TEXT, {"ch": "Total", "freq": 64}, "Left out as a total"),
        (WIDE, {"sex": "Total", **WIDE.iloc[:, 1:].sum()}, "Left out as a total"),
        (EACH.assign(ring=range(64)), {"ch": "1110", "sex": "f", "ring": 0}, "repeating"),
    ],
)
def test_a_row_that_is_no_animal_is_left_out(data, row, message):
    with pytest.warns(allee.AlleeWarning, match=message):
        found = estimates(pd.concat([data, pd.DataFrame([row])], ignore_index=True))
    assert found == pytest.approx(estimates(TEXT))


def test_an_animal_with_two_histories_is_named():
    with pytest.warns(allee.AlleeWarning, match="repeats an earlier animal in row 63"):
        allee.fit_captures(EACH.assign(ring=[*range(63), 0]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["dipper", "swift", "geese", "hoopoe"])
def test_the_reference_tables_are_read_without_a_word(name, reference):
    table = reference(f"{name}_captures")
    digits = table["ch"].astype(str)
    read = read_histories(table.assign(ch=digits.str.zfill(digits.str.len().max())))
    assert not read.table.source.notes
