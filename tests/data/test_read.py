import io
import re
import subprocess
import sys
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tinbergen import TinbergenError, TinbergenWarning
from tinbergen.data.files import sheets
from tinbergen.data.files.read import bundled_series, read_series
from tinbergen.data.sample import tabulate

CLEAN = """date,gdp,gap
1990Q1,9358.25,-1.5
1990Q2,9392.5,
1990Q3,9398.125,0.25
1990Q4,9312.75,2
1991Q1,9269.5,-0.75
"""
EXPECTED = pd.DataFrame(
    {"gdp": [9358.25, 9392.5, 9398.125, 9312.75, 9269.5], "gap": [-1.5, np.nan, 0.25, 2, -0.75]},
    pd.period_range("1990Q1", periods=5, freq="Q", name="date"),
)
HEADER, *ROWS = CLEAN.splitlines()
UNDATED = re.sub(r"(?m)^\w+,", "", CLEAN)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FILLED = CLEAN.replace(",\n", ",NA\n")


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tabulate(read_series(tmp_path / name, **options))

    return read


def assert_expected(table):
    pd.testing.assert_frame_equal(table, EXPECTED, check_like=True)


SAME = {
    "clean": CLEAN,
    "byte-order mark, Windows line ends": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Latin-1 title": ("Données trimestrielles\n\n" + CLEAN).encode("latin-1"),
    "title rows": 'Downloaded,\n2024-05-01,\ngdp,"Real GDP, billions"\n,\n' + CLEAN,
    "units row": CLEAN.replace("gap\n", "gap\n,billions,percent\n"),
    "footnotes": CLEAN + ",,\nSource: the statistics office\n",
    "decimal commas": EUROPEAN,
    "thousands points": re.sub(r";9(\d{3})", r";9.\1", EUROPEAN),
    "thousands commas": re.sub(r",9([\d.]{4,})", r',"9,\1"', CLEAN),
    "dot for missing": CLEAN.replace(",\n", ",.\n"),
    "#N/A for missing": CLEAN.replace(",\n", ",#N/A\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accountant's minus": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "aligned with spaces": FILLED.replace(",", "   "),
    "commented header": "# " + FILLED.replace(",", " "),
    "Dynare's empty corner": CLEAN.removeprefix("date"),
    "R's short header": CLEAN.removeprefix("date,"),
    "year and quarter": CLEAN.replace("date", "year,quarter").replace("Q", ","),
    "year and period": CLEAN.replace("date", "Year,Period").replace("Q", ",Q0"),
    "German quarters": re.sub(r"(\d{4})Q(\d)", r"\2. Quartal \1", EUROPEAN),
    "decimal years": re.sub(r"Q(\d)", lambda q: f".{25 * (int(q[1]) - 1)}", CLEAN),
    "dates along a row": EXPECTED.T.to_csv(),
    "dates last": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_forms_of_text_give_the_clean_table_quietly(read, form):
    assert_expected(read(SAME[form]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("gap\n", "gap\nfactors,0,1\ntransform,5,1\n"), "'factors', 'transform'"),
        (CLEAN + "".join(f"1990M{m:02},1,2\n" for m in range(1, 13)), "the quarters are used"),
        (CLEAN + "Total,46731,0\n", "'Total'"),
        (CLEAN.replace("gap\n", "gap\n1990,9365,0.25\n"), "'1990'"),
        ("\n".join(f"{line},remark" for line in CLEAN.splitlines()), "text are left out: remark"),
        (re.sub(r"(?m)(?<=\d)$", "%", CLEAN), "read in percent"),
    ],
)
def test_what_is_passed_over_is_mentioned(read, text, words):
    with pytest.warns(TinbergenWarning, match=words):
        assert_expected(read(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("0.25", "0.25p"), "line 4: in column 'gap', '0.25p' is not a finite"),
        (CLEAN.replace("0.25", "2\u00b2"), "line 4.*not a finite"),
        (CLEAN.replace("0.25", "inf"), "line 4.*not a finite"),
        (CLEAN.replace("0.25", '"0,25"'), "line 4.*another decimal mark"),
        (CLEAN.replace("0.25", "0,25"), "line 4: this row has 4 cells"),
        (CLEAN.replace(",9398.125", ""), "line 4: this row has 2 cells"),
        (CLEAN.replace("0.25", '"0.25'), "line 4: a cell that starts here does not end"),
        ('date,x\n1990Q1,"1,234"\n1990Q2,"1,250"', "'1,234' is ambiguous"),
        ("date;x\n1990Q1;1.234\n1990Q2;1.250\n1990Q3;1,5", "'1.234' is ambiguous"),
        (CLEAN + "".join(f"1991M{m:02},1,2\n" for m in range(1, 13)), "a second row for 1991-01"),
        (CLEAN.replace("1990Q3", "1990Q2"), "line 4: a second row for 1990Q2.*line 3"),
        (CLEAN.replace("1990Q1", "199OQ1"), "line 2: '199OQ1' cannot be read as a date"),
        (CLEAN.replace("1991Q1", "1991Q"), "line 6: '1991Q' cannot be read as a date"),
        (CLEAN.replace("1990Q3", ""), "line 4: this row has no date"),
        ("when,x\nspring 1990,1\nsummer 1990,2", "'spring 1990' cannot be read as a date"),
        ("year,x\n1990,1\n1991,2\n1992,4", "annual"),
        (CLEAN.replace("gap", "gdp"), "two different series are named 'gdp'"),
        (UNDATED.replace("9398.125", "#DIV/0!"), "line 4.*'#DIV/0!'"),
        (UNDATED.replace("9358.25", "#DIV/0!"), "line 2"),
        ("date,a,date,b\n1990Q1,1,1990Q2,5\n1990Q2,2,1990Q3,6", "1 and 3 hold different dates"),
        ("y\n1,5\n2,5\n3,1", "line 2: this row has 2 cells"),
        ("#,2", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        ("\n", "empty"),
        ("<!DOCTYPE html><html>404</html>", "web page"),
        (b"PAR1\x00\x01\x02", "not a text file"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(read, text, words):
    with pytest.raises(TinbergenError, match=words):
        read(text)


CELLS = st.sampled_from('|x|date|year|q|1|2|1,5|1990|1990Q1|1990Q2|1/2/1990|#|"'.split("|"))  # noqa: SIM905


@given(rows=st.lists(st.lists(CELLS, max_size=4), max_size=6), separator=st.sampled_from(",; \t"))
def test_any_grid_gives_a_table_or_a_message(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "grid.csv"
    path.write_text("\n".join(separator.join(row) for row in rows))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TinbergenWarning)
        try:
            table = tabulate(read_series(path))
        except TinbergenError:
            return
    assert table.notna().any(axis=None)
    assert table.index.is_monotonic_increasing


def test_doubtful_readings_are_mentioned(read):
    with pytest.warns(TinbergenWarning, match="'1.234' is read as a decimal point"):
        assert read("date;x\n1990Q1;1.234\n1990Q2;2.345")["x"].tolist() == [1.234, 2.345]
    with pytest.warns(TinbergenWarning, match="holds -999"):
        read(CLEAN.replace(",\n", ",-999\n"))


def test_a_heading_may_be_a_number(read):
    assert list(read("date,1,10\n1990Q1,4.5,6\n1990Q2,4,5.5")) == ["1", "10"]


def test_an_absent_quarter_is_missing(read):
    with pytest.warns(TinbergenWarning, match="no row for 1990Q3"):
        table = read(CLEAN.replace(ROWS[2] + "\n", ""))
    assert table.index.equals(EXPECTED.index)
    assert table.loc["1990Q3"].isna().all()


def test_without_dates_rows_are_numbered_or_start_where_told(read):
    assert list(read(UNDATED).index) == [1, 2, 3, 4, 5]
    assert_expected(read(UNDATED, start="1990Q1"))
    assert list(read(" 1.5   2\n 2.5  -3\n", "us.txt")) == ["column1", "column2"]


def test_without_dates_an_empty_row_keeps_its_place(read):
    with pytest.warns(TinbergenWarning, match="line 3.*empty row"):
        assert read("a,b\n1,2\n,\n3,4\n").loc[3, "a"] == 3
    assert read("a,b\nNaN,NaN\n1,2\n\n3,4\n").loc[3, "a"] == 3


def test_only_complete_quarters_of_months_are_averaged():
    months = pd.date_range("1990-02-01", "1991-01-01", freq="MS")
    frame = pd.DataFrame({"rate": np.arange(12.0), "gdp": np.nan}, months)
    frame.loc["1990-08-01", "rate"] = np.nan
    frame.loc[months.month % 3 == 1, "gdp"] = [10, 11, 12, 13]
    with pytest.warns(TinbergenWarning, match="incomplete in 1990Q1, 1990Q3, 1991Q1"):
        table = tabulate(read_series(frame))
    assert str(table.index[0]) == "1990Q2"
    np.testing.assert_array_equal(table, [[3, 10], [np.nan, 11], [9, 12], [np.nan, 13]])


@pytest.mark.parametrize("frequency", ["D", "B", "W-WED"])
def test_only_complete_quarters_of_days_are_averaged(frequency):
    days = pd.date_range("1990-01-20", "1991-06-20", freq=frequency)
    days = days[(days < "1990-08-01") | (days > "1990-08-31")].drop("1990-12-25", errors="ignore")
    series = pd.Series(np.sqrt(np.arange(len(days))), days, name="rate")
    with pytest.warns(TinbergenWarning, match="incomplete in 1990Q1, 1990Q3, 1991Q2"):
        table = tabulate(read_series(series))
    means = series.groupby(days.to_period("Q")).mean()
    np.testing.assert_allclose(table["rate"], [means.iloc[1], np.nan, *means.iloc[3:5]])


def test_pandas_and_xarray_objects():
    stamped = EXPECTED.to_timestamp(how="end")
    dataset = stamped.to_xarray()
    labelled = EXPECTED.set_axis(EXPECTED.index.astype(str))
    for item in (EXPECTED, stamped, stamped.reset_index(), labelled, dataset):
        assert_expected(tabulate(read_series(item)))
    assert_expected(tabulate(read_series([dataset["gdp"], EXPECTED["gap"]])))
    assert_expected(tabulate(read_series(EXPECTED.to_dict("list"), start="1990Q1")))
    with pytest.raises(TinbergenError, match="ndarray"):
        read_series(EXPECTED.to_numpy())


def test_several_files_are_lined_up_by_date():
    pieces = [EXPECTED[["gdp"]][:3], EXPECTED[["gap"]][::-1], EXPECTED[["gdp"]][2:]]
    assert_expected(tabulate(read_series(pieces)))
    with pytest.raises(TinbergenError, match="'x' has no dates"):
        tabulate(read_series([EXPECTED, {"x": [1.0, 2.0]}]))


def test_workbooks(read):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        pd.DataFrame({"About": ["Quarterly series"]}).to_excel(
            book, sheet_name="README", index=False
        )
        EXPECTED.to_timestamp().to_excel(book, sheet_name="Quarterly", startrow=2, startcol=1)
    content = content.getvalue()
    assert_expected(read(content, "book.xlsx"))
    assert_expected(read(content, "book.xlsx", sheet=2))
    part = read(content, "book.xlsx", sheet="Quarterly", cell_range="C3:C5")
    assert part.to_dict("list") == {"gdp": [9358.25, 9392.5]}
    with pytest.raises(TinbergenError, match="Did you mean 'Quarterly'"):
        read(content, "book.xlsx", sheet="quartely")


def test_a_stray_cell_is_refused_before_its_sheet_is_loaded(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [HEADER, *ROWS]:
        book.active.append(row.split(","))
    book.active["XFD1048576"].number_format = "0.0"  # formatted, but empty
    stray = book.create_sheet("stray")
    stray["A1"], stray["ALL6000"] = 1, 2
    book.save(content)
    assert_expected(read(content.getvalue(), "data.xlsx", sheet=1))
    with pytest.raises(TinbergenError, match="ALL6000 the sheet 'stray' spans 6,000,000 cells"):
        read(content.getvalue(), "data.xlsx")


def test_opendocument(read):
    def row(*cells):
        empty = '<table:table-cell table:number-columns-repeated="1021"/>'
        return f"<table:table-row>{''.join(cells)}{empty}</table:table-row>"

    def cell(kind, attribute, value):
        typed = f'office:value-type="{kind}" office:{attribute}="{value}"' * pd.notna(value)
        return f"<table:table-cell {typed}/>"

    rows = [row(*(cell("string", "string-value", name) for name in HEADER.split(",")))] + [
        row(
            cell("date", "date-value", quarter.start_time.date()),
            *(cell("float", "value", value) for value in values),
        )
        for quarter, values in EXPECTED.iterrows()
    ]
    table = f'<table:table table:name="data">{"".join(rows)}</table:table>'
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{table}</office:spreadsheet>")
    assert_expected(read(content.getvalue(), "data.ods"))


def test_mat_files(read):
    def saved(variables):
        scipy.io.savemat(content := io.BytesIO(), variables)
        return content.getvalue()

    vectors = {name: column.to_numpy() for name, column in EXPECTED.items()}
    assert_expected(read(saved({**vectors, "T": 5}), "data.mat", start="1990Q1"))
    assert_expected(read(saved({"us": vectors, "INIT__": "1990Q1"}), "data.mat"))
    assert_expected(read(saved({**vectors, "time": 1990 + np.arange(5) / 4}), "data.mat"))
    with h5py.File(content := io.BytesIO(), "w", userblock_size=512) as file:
        file.update({name: vector[None] for name, vector in vectors.items()})
    assert_expected(read(b"MATLAB 7.3" + content.getvalue()[10:], "data.mat", start="1990Q1"))
    with pytest.raises(TinbergenError, match="save -v7"):
        read("# Created by Octave\n" * 10, "data.mat")


def test_m_files_are_parsed(read):
    script = """% US data
    clear all;
    INIT__ = '1990Q1';
    gdp = [9358.25, 9392.5, ... first half
           9.398125e3 9312.75 9269.5]';
    %{
    gdp = [0 0];
    %}
    raw = [0 0; 1 -1.5
           2 NaN  % a gap
           3 .25; 4 2; 5 -0.75];
    gap = raw(2:end, 2);
    raw = [];
    """
    assert_expected(read(script, "data.m"))


@pytest.mark.parametrize(
    "statement",
    ["y = hpfilter(y);", "y = log(-y);", "system('ls');", "y = y(0:1);", "load other"],
)
def test_m_files_beyond_the_subset_are_refused(read, statement):
    with pytest.raises(TinbergenError, match=r"(?s)line 2.*save -v7"):
        read(f"y = [1; 2];\n{statement}\n", "data.m")


def test_limits_on_size(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(TinbergenError, match="the limit is 50,000,000"):
        read_series(tmp_path / "huge.csv")
    monkeypatch.setattr(sheets, "MAX_CELLS", 10)
    with pytest.raises(TinbergenError, match="the limit is 10"):
        read(CLEAN)


def test_a_path_that_is_not_a_file(tmp_path):
    (tmp_path / "prices.csv").write_text(CLEAN)
    with pytest.raises(TinbergenError, match=r"Did you mean 'prices\.csv'"):
        read_series(tmp_path / "price.csv")
    with pytest.raises(TinbergenError, match="folder"):
        read_series(tmp_path)


def test_the_bundled_series():
    table = tabulate(bundled_series())
    assert (str(table.index[0]), str(table.index[-1]), table.shape[1]) == ("1947Q1", "2026Q2", 15)
    np.testing.assert_allclose(table["GDPDEF"], 100 * table["GDP"] / table["GDPC1"], rtol=1e-4)


def test_reading_does_not_import_jax():
    script = (
        "import sys, tinbergen.data.files.read, tinbergen.data.sample\n"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
