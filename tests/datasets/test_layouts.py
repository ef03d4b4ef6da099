"""Layouts and look-alike columns. In the tables, a bar stands for the end of a line."""

# ruff: noqa: E501

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allee import DataError
from allee.common.notes import code_of
from allee.datasets import read
from allee.datasets.reader import choose_layout, read_table
from allee.datasets.table import Column
from allee.tables import select


def counts(*names):
    return [Column(name.rstrip("?"), "count", required=name[-1] != "?") for name in names]


CENSUS = [Column("time", "time"), Column("count"), Column("series", "label", required=False)]
CENSUS += [Column(name, required=False) for name in ("se", "released", "removed")]
MATING = [Column("density"), *counts("females?", "mated")]
RELEASES = counts("founders", "populations?", "extinct?", "established?")
BROODS, SPECIES = counts("size", "frequency?"), counts("abundance", "frequency?")
LIFE = [Column("start"), Column("end"), *counts("alive", "deaths", "lost?", "withdrawn?")]
LIVES = [Column("exit"), *counts("died")]
YEARS = [2015, 2016, 2017]
TWO_SITES = {"time": [2015, 2015, 2016, 2016], "count": [4, 7, 5, 9], "series": list("ABAB")}
BY_SITE = {"time": [2015, 2016] * 2, "count": [4, 5, 7, 9]}
TRIALS = {"females": [20, 30], "mated": [4, 10]}


@pytest.fixture
def reading(file):
    def run(data, columns):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            text = isinstance(data, str)
            table = read_table(file(data.replace("|", "\n")) if text else data, columns)
        return table, [warning.message.message for warning in caught]

    return run


# Each has the columns wanted, the table, what must be read, and the code of the warning, if any.
READ = [
    # Which column is the time
    (CENSUS, "Year,Time,count|2015,06:30,4|2016,07:00,5|2017,09:10,6", {"time": YEARS}, "two-times"),
    (CENSUS, "Year,Time,count|2015,dawn,4|2016,dusk,5|2017,dawn,6", {"time": YEARS}, "two-times"),
    (CENSUS, "Year,Time (min),count|2015,60,4|2016,60,5|2017,60,6", {"time": YEARS}, "two-times"),
    (CENSUS, "Survey year,time,count|2015,50,4|2016,40,5|2017,30,6", {"time": YEARS}, "two-times"),
    (CENSUS, "year,time,count|2015,30,4|2016,35,5|2017,60,6", {"time": [30, 35, 60]}, "two-times"),
    (CENSUS, "year,time,count|2015,0,4|2016,1,5|2017,2,6", {"time": [0, 1, 2]}, None),
    (CENSUS, "year,time,count|2015,0,4|2016,12,5|2018,36,6", {"time": [0, 12, 36]}, None),
    (CENSUS, "date,time,count|2015-05-01,0,4|2015-05-08,7,5", {"time": [0, 7]}, None),
    (CENSUS, "year,season,count|2015,wet,4|2016,dry,5|2017,wet,6", {"time": YEARS}, None),
    (CENSUS, "Year,Date,count|2015,3 May,4|2016,9 May,5|2017,1 May,6", {"time": YEARS}, "two-times"),
    (CENSUS, "Year,Date,count|2015,2015-01-01,4|2015,2015-03-15,5", {"time": [2015, 2015.2]}, "two-times"),
    (CENSUS, "year,month,day,count|2015,Jan,1,4|2015,Mar,15,5", {"time": [2015, 2015.2]}, None),
    (CENSUS, "series,year,time,count|A,2015,0,4|A,2016,1,5|B,2011,0,7|B,2012,1,9", {"time": [0, 1, 0, 1]}, None),
    # Seasons, and odd times
    (CENSUS, "season,count|2015/2016,4|2016/2017,5|2017/2018,6", {"time": YEARS}, None),
    (CENSUS, "Winter,count|2015\u201316,4|2016\u201317,5|2017\u201318,6", {"time": YEARS}, None),
    (CENSUS, "year,count|1998/99,4|1999/00,5|2000/01,6", {"time": [1998, 1999, 2000]}, None),
    (CENSUS, "date,count|2001-01,4|2001-02,5", {"time": [2001, 2001 + 31 / 365]}, None),
    (CENSUS, "year,count|2015,4|2016,5|2107,6|2018,7|2019,5", {}, "wild-gap"),
    (CENSUS, "year,count|0,4|1,5|2,6|97,7|98,5|99,4", {}, "wild-gap"),
    (CENSUS, "time,count|0,4|1,5|2,6|4,7|8,5|16,4|32,9|64,9", {}, None),
    (CENSUS, "year,count|0,4|1000,5|2000,6|2100,7|3000,5", {}, None),
    (CENSUS, "year,count|" + "|".join(f"{y},5" for y in [*range(21), *range(80, 100)]), {}, "wild-gap"),
    (CENSUS, "year,count|" + "|".join(f"{y},5" for y in [*range(2000, 2013), 2031, 2014]), {}, "wild-gap"),
    # Populations
    (CENSUS, "Colony,year,count|A,2015,4|B,2015,7|A,2016,5|B,2016,9", TWO_SITES, "adopted-series"),
    (CENSUS, "site,year,count|A,2015,4|,2016,5|B,2015,7|,2016,9", {"series": list("AABB")}, "adopted-series"),
    (CENSUS, "where,year,count|x,1,10|x,2,11|y,3,400|y,4,410", {}, "unused-series"),
    (CENSUS, "observer,year,count|x,1,10|x,2,13|y,3,12|y,4,15", {}, None),
    (CENSUS, "site,year,count|A,1,10|A,2,13|A,3,12|A,4,15", {}, None),
    (CENSUS, "observer,year,count|x,1,10|y,1,13|x,2,12|y,2,15", {"count": [10, 13, 12, 15]}, None),
    (CENSUS, "rep,year,count|1,1,10|2,1,13|1,2,12|2,2,15", {}, "unused-series"),
    (CENSUS[:3], "rep,year,count|1,1,10|2,1,13|1,2,12|2,2,15", {"series": list("1212")}, "adopted-series"),
    (CENSUS[:3], "year,count,released|1,10,0|2,12,3", {}, "beyond-the-model"),
    (CENSUS[:3], "sex,year,count|M,1,4|F,1,7|M,2,5|F,2,9", {"count": [11, 14]}, "adopted-parts"),
    # Wide censuses
    (CENSUS, "year,males,females|2015,4,7|2016,5,9", {"count": [11, 14]}, "adopted-parts"),
    (CENSUS, "year,males,females,total|2015,4,7,12|2016,5,9,14", {"count": [12, 14]}, None),
    (CENSUS, "sex,2015,2016|males,4,5|females,7,9", {"count": [11, 14]}, "adopted-parts"),
    (CENSUS, '"","site","X2015","X2016"|"1","A",4,5|"2","B",7,9', TWO_SITES, None),
    (CENSUS, "Counts|site,2015/16,2016/17,notes|A,4,5,|B,7,9,ok", {}, None),
    (CENSUS, "site,2015,2016|A,4,5|B,7,9|Total,11,14", TWO_SITES, ""),
    (CENSUS, "site,n_2015,se_2015,n_2016,se_2016|A,4,1,5,1|B,7,2,9,2", TWO_SITES, "wide-measures"),
    (CENSUS, "site,2015,2016,2017,Total|A,4,,6,10|B,0,9,-,9", {"count": [4, 0, 9, 6]}, None),
    (CENSUS, "year,2015,2016,2017|count,4,5,6", {"time": YEARS, "count": [4, 5, 6]}, None),
    (CENSUS, "2015,2016,2017|4,5,6", {"time": YEARS, "count": [4, 5, 6]}, None),
    (CENSUS, "Site,Year,,|,2015,2016,2017|A,4,5,6", {"time": YEARS, "series": ["A"] * 3}, None),
    (CENSUS, "year,East,West,Total|2015,4,7,11|2016,5,9,14", BY_SITE, "column-for-each-site"),
    (CENSUS, ",East,West|year,count,count|2015,4,7|2016,5,9", BY_SITE, "column-for-each-site"),
    (CENSUS, "year,North area,Long Island|2015,4,7|2016,5,9", BY_SITE, "column-for-each-site"),
    (CENSUS, "site,2015,2016|,-,-|A,4,5|B,7,9", TWO_SITES, ""),
    # Columns that a census must not pass over
    (CENSUS, "year,count,Std. error|1,10,2|2,12,3", {"se": [2, 3]}, "adopted-se"),
    (CENSUS, "year,count,count_se|1,10,2|2,12,3", {"se": [2, 3]}, "adopted-se"),
    (CENSUS, "year,count,sd|1,10,2|2,12,3", {}, "unused-se"),
    (CENSUS, "year,count,No. translocated|1,10,0|2,12,3", {}, "unused-released"),
    (CENSUS, "year,count,Harvest|1,10,0|2,12,3", {}, "unused-removed"),
    (CENSUS, "year,count,Harvest|1,10,0|2,12,0", {}, None),
    # Tallies
    (BROODS, "size,No. of nests|2,3|3,9|4,5", {"frequency": [3, 9, 5]}, "adopted-frequency"),
    (BROODS, "size,count|0,3|1,9|2,5", {"frequency": [3, 9, 5]}, "adopted-frequency"),
    (BROODS, "size,litters|3,2|3,1|5,2|4,3", {}, "unused-frequency"),
    (BROODS, "nest,size|1,2|2,3|3,4|4,5|5,6", {}, None),
    (SPECIES, "species,abundance|1,40|2,3|3,2|4,1", {}, None),
    (SPECIES, "species,abundance|a,1|b,2|c,3|d,9", {}, None),
    (SPECIES, "species,abundance|104,1|311,2|207,3|150,9", {}, "unused-frequency"),
    # Censoring
    (LIFE, "start,end,alive,deaths,Emigrated|0,1,50,5,4|1,2,41,6,", {"withdrawn": [4, 0]}, "adopted-withdrawn"),
    (LIFE, "start,end,alive,deaths,c|0,1,50,5,4|1,2,41,6,2", {}, "unused-withdrawn"),
    (LIFE, "start,end,alive,deaths,eggs|0,1,50,5,4|1,2,45,6,2", {}, None),
    (LIVES, "exit,censored|3,0|5,1", {"died": [1, 0]}, None),
    (LIVES, "exit,status|3,Dead|5,alive|6,censored", {"died": [1, 0, 0]}, None),
    ([*LIFE[:5], Column("withdrawn", "count", 0)], "start,end,alive,deaths,censored|0,1,50,5,4|1,2,41,6,2", {"withdrawn": [0, 0]}, None),
    (LIVES, "exit,died,censored|3,1,0|5,1,1|6,0,1", {}, "unused-censoring"),
    (LIVES, "exit,died,censored|3,1,0|5,0,1", {}, None),
    # Outcomes
    (RELEASES, "founders,extinct,survived|5,1,0|20,0,14|9,0,3", {"extinct": [1, 0, 0]}, "other-outcome"),
    (MATING, "density,kind|1,virgin|2,mated", {"mated": [0, 1]}, "adopted-outcome"),
    (MATING, "density,Mated females,Unmated females|1,4,16|2,10,20", TRIALS, None),
    (MATING, "density,No. mated,Not mated|1,4,16|2,10,20", TRIALS, None),
    (MATING, "density,mated,virgin|1,4,16|2,10,2", {"females": [20, 12]}, None),
    (MATING, "density,females,unmated|1,20,16|2,30,20", TRIALS, None),
    (MATING, "density,females,mated,unmated|1,20,4,13|2,30,10,20", TRIALS, "other-outcome"),
    (MATING, "density,mated,unmated|1,0,1|2,1,0", {"mated": [0, 1]}, None),
    (MATING, "density,females,Proportion mated|1,20,0.2|2,30,0.33", TRIALS, None),
    (MATING, "density,females,mated|1,20,20%|2,30,33.3%", TRIALS, None),
    (MATING, "density;N;mated (%)|1;20;20,0|2;30;33,3", TRIALS, None),
    (MATING, "density,females,mated,% mated|1,20,4,20|2,30,10,33", TRIALS, None),
    (MATING, "density,females,% mated|1,2000,20|2,30,10", {"mated": [400, 3]}, ""),
    (RELEASES, "founders,Outcome|2,Failed|9,Established", {"extinct": [1, 0]}, None),
    (RELEASES, "founders,established|2,failure|9,success", {"established": [0, 1]}, None),
    (RELEASES, "founders,extinct,survived|2,5,1|9,1,3", {"populations": [6, 4]}, None),
    (RELEASES, "founders,successes,failures|2,1,5|9,3,1", {"populations": [6, 4], "extinct": [5, 1]}, None),
    (RELEASES, "founders,n,% established|2,4,25|9,5,80", {"established": [1, 4]}, None),
    (RELEASES, "founders,extinct|4.999999998,1|9,0", {"founders": [5, 9]}, None),
    # Headers, footnotes and totals
    (MATING, "Density,Females,|,Total,Mated|1,20,4|2,30,10", TRIALS, None),
    (MATING, "Trial 3|Density,Females,|(per m2),n,mated|1,20,4|2,30,10", TRIALS, None),
    (MATING, "density,females,mated|1,20,4|2,30,10*|* one escaped, or two, maybe, in May", TRIALS, ""),
    (MATING, "density,females,mated|1,20,4|2,30,10||Source: Smith, 2020", TRIALS, ""),
    (MATING, "density,females,mated|1,20,4|2,30,10|1 counted twice, by eye", TRIALS, ""),
    (MATING, "density,females,mated,food|1,20,4,low|3,20,8,high|2,20,6,average", {"mated": [4, 8, 6]}, None),
    (BROODS, "food,size|low,2|high,4|average,3|low,5", {"size": [2, 4, 3, 5]}, None),
    (BROODS, "nest,size|a,2|b,5|Mean,3.5", {"size": [2, 5]}, ""),
    (SPECIES, "species,abundance|a,2|b,5|c,1|Total,8", {"abundance": [2, 5, 1]}, ""),
    (CENSUS, "method,year,count|partial,2015,4|partial,2016,5|total,2017,9", {"time": YEARS}, ""),
]  # fmt: skip


@pytest.mark.parametrize(("columns", "text", "expected", "code"), READ, ids=[r[1] for r in READ])
def test_read(reading, columns, text, expected, code):
    table, said = reading(text, columns)
    assert {name: table.frame[name].tolist() for name in expected} == expected
    assert [code_of(warning) for warning in said] == ([] if code is None else [code])


REFUSED = [
    (BROODS, "size,obs|1,3|2,9|3,12|4,5|5,1", 'frequency="obs".*frequency=1'),
    (CENSUS, "year,date,count|2015,2019-05-01,4|2016,2019-05-02,5", 'could be time.*time="year"'),
    (CENSUS[:3], "grp,year,count|a,1,4|b,1,7|a,2,5|b,2,9", 'series="grp".*parts="grp"'),
    (MATING, "density,virgins,mated|1,5,1|2,5,0", 'females="virgins"'),
    (
        RELEASES,
        "founders,populations,extinct|1,9,8|2,9,5|4,9,2|7,27,15|8,9,1",
        "row 5 is the total",
    ),
    (CENSUS, "year,wolves,rain|2015,4,700|2016,5,900", "no column 'count'"),
    (CENSUS, "year,count|2015,4|20016,5|2017,6", "row 3.*20016 cannot be a year"),
    (CENSUS, "year,count|2015,4|16,5|2017,6", "row 3.*16 cannot be a year"),
    (CENSUS, "time,count|02,4|01,5|00,6|99,7|98,8", "two digits"),
    (CENSUS, "year,count|2001-02,4|2002-03,5|2003-40,6|2004-05,7", "row 4.*not a season"),
    (CENSUS, "site,2015,2016,2017|A,4,x,6", r"row 2 \(2016\).*'x' is not a number"),
    (CENSUS, "year,count|1,<5|2,9|3,9", "row 2.*a bound.*best estimate"),
    (CENSUS, "year,count|1,9|2,100+|3,9", "row 3.*a bound"),
    (CENSUS, "year,count|1,9|2,~200|3,9", "approximate. Write the number alone"),
    (CENSUS, "year,count|1,9|2,c. 200|3,9", "approximate"),
    (CENSUS, "year,count|1,9|2,9|3,120-150", "a range.*its middle"),
    (CENSUS, "year,count|1,9|2,9|3,120 ± 15", "a column of its own"),
    (MATING, "density,% mated|1,20|2,45", "sample size is needed.*females="),
    (MATING, "density,n,% mated|1,20,20|2,20,47", "row 3 no whole number out of 20 gives 47"),
    (MATING, "density,mated,unmated|1,4,16|2,9,x|3,9,9", "row 3, column 'unmated'"),
    (MATING, "density,mated|1,virgin|2,mated|3,unsure", "row 4.*'unsure'"),
    (RELEASES, "founders,extinct|4.5002,1", "codes for missing values.$"),
]


@pytest.mark.parametrize(("columns", "text", "message"), REFUSED, ids=[r[1] for r in REFUSED])
def test_refused(reading, columns, text, message):
    with pytest.raises(DataError, match=message):
        reading(text, columns)


@pytest.mark.parametrize("given", [100, 100.0, np.int64(100), "100"])
def test_a_constant(reading, given):
    columns = [Column("females", "count", given, required=False), Column("mated", "count")]
    table, said = reading({"% mated": [20, 45]}, columns)
    assert table.frame.to_numpy().tolist() == [[100, 20], [100, 45]] and not said
    assert choose_layout({"mated": [1]}, {"trials": columns}) == "trials"


def test_a_constant_is_checked_and_yields_to_a_header(reading):
    frame = pd.DataFrame([[3, 4]])
    assert reading(frame, [Column("size", "count", 1)])[0].numbers("size") == [4]
    with pytest.raises(DataError, match="'frequency': -2 is not a count"):
        reading({"size": [1]}, [Column("size"), Column("frequency", "count", -2)])
    with pytest.raises(TypeError, match="one number for every row"):
        reading({"size": [1]}, [Column("size"), Column("frequency", "count", [2])])


def test_a_pivoted_frame_either_way_round(reading):
    wide = pd.DataFrame(TWO_SITES).pivot(index="time", columns="series", values="count")
    long = sorted(zip(*TWO_SITES.values(), strict=True))
    for frame in (wide, wide.T, wide.rename_axis(None), wide.T.rename_axis(None)):
        assert sorted(reading(frame, CENSUS)[0].frame.itertuples(index=False)) == long


def test_groups_named_once_are_selected_whole(file):
    frame = read(file("site,size\nA,1\n,2\nB,3\n,4\n"))
    assert select(frame, {"site": ["B"]}).to_numpy().tolist() == [["B", 3], ["B", 4]]


@settings(max_examples=30)
@given(
    st.lists(
        st.lists(st.integers(0, 3000) | st.none(), min_size=3, max_size=3), min_size=1, max_size=4
    )
)
def test_a_wide_table_holds_what_the_long_one_does(file, rows):
    rows = [[7, *row] for row in rows]
    lines = [
        f"s{i}," + ",".join("" if n is None else str(n) for n in r) for i, r in enumerate(rows)
    ]
    frame = read_table(file("\n".join(["site,2001,2002,2003,2004", *lines])), CENSUS).frame
    long = {(2001 + k, n, f"s{i}") for i, row in enumerate(rows) for k, n in enumerate(row)}
    assert set(frame.itertuples(index=False)) == {row for row in long if row[1] is not None}


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.integers(1, 99), st.floats(0, 1)), min_size=1, max_size=3),
    st.integers(0, 2),
)
def test_percentages_give_back_their_counts(trials, digits):
    females, mated = zip(*((n, math.floor(n * share)) for n, share in trials), strict=True)
    percent = np.round(100 * np.divide(mated, females), digits)
    table = read_table({"density": 1, "n": females, "% mated": percent}, MATING)
    assert tuple(table.numbers("mated")) == mated
