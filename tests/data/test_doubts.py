"""Files that could be misread in silence are read right, or the doubt is named."""

import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tinbergen import TinbergenError, TinbergenWarning
from tinbergen.data.files import sheets, workbooks
from tinbergen.data.files.read import read_series
from tinbergen.data.frequency import Frequency

QUARTERS = pd.period_range("2000Q1", periods=12, freq="Q", name="date")
GDP = 100.5 + np.arange(12.0) ** 2
STARTS, ENDS = QUARTERS.to_timestamp(), QUARTERS.to_timestamp(how="end").normalize()
RELEASES = ENDS + pd.Timedelta(days=28)
ROMAN = np.array(["I", "II", "III", "IV"])[QUARTERS.quarter - 1]
COLUMNS = {"gdp": GDP, "rate": GDP / 10}


@pytest.fixture
def read(tmp_path):
    """The series of a file, and all that was said while it was read."""

    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", TinbergenWarning)
            table = read_series(tmp_path / name, **options)
        ours = [str(each.message) for each in said if each.category is TinbergenWarning]
        return table, "\n".join(text.split(": ", 1)[1] for text in ours)

    return read


def text(columns, separator=",", order=1):
    return pd.DataFrame(columns)[::order].to_csv(index=False, sep=separator)


def assert_gdp(table, name="gdp"):
    pd.testing.assert_series_equal(table[name].values, pd.Series(GDP, QUARTERS), check_names=False)


def assert_says(said, words):
    assert words in said if words else said == ""


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("dates", "taken"),
    [
        ({"realtime_start": RELEASES, "realtime_end": "9999-12-31", "date": STARTS}, "'date'"),
        ({"date": RELEASES, "period": QUARTERS}, "'period'"),
        ({"Vintage": (QUARTERS + 1).to_timestamp(), "Quartal": QUARTERS}, "'Quartal'"),
        ({"julkaistu": RELEASES, "neljännes": ENDS}, "'neljännes'"),
        ({"uitgave": QUARTERS + 1, "kwartaal": QUARTERS}, "'kwartaal'"),
        ({"released": RELEASES, "year": QUARTERS.year, "quarter": QUARTERS.quarter}, "'year and"),
        ({"fecha": RELEASES, "año": QUARTERS.year, "trim": ROMAN}, "'año and trim'"),
        ({"published": RELEASES, "yq": QUARTERS.strftime("%Y%q")}, "'yq'"),
        ({"release": [".", *RELEASES[1:].date], "date": STARTS}, "'date'"),
    ],
)
def test_of_two_calendars_that_of_the_observations_is_taken(read, dates, taken, order):
    table, said = read(text({**dates, "gdp": GDP}, order=order))
    assert_gdp(table)
    assert f"dated by {taken}" in said


@pytest.mark.parametrize(
    "dates",
    [
        {"LAST UPDATE": "15/03/24 23:00:00", "TIME_PERIOD": QUARTERS.strftime("%Y-Q%q")},
        {"start": STARTS, "end": ENDS},
        {"year": QUARTERS.year, "date": STARTS},
        {"date": STARTS, "year": QUARTERS.year, "quarter": QUARTERS.quarter},
        {"date": STARTS, "year": QUARTERS.year, "q": GDP / 100},
    ],
)
def test_calendars_that_agree_leave_no_choice(read, dates):
    table, said = read(text({**dates, "gdp": GDP}))
    assert_gdp(table)
    assert said == ""


def test_dates_that_may_only_be_those_of_releases_are_doubted(read):
    assert "when the values were published" in read(text({"Release Date": RELEASES, "y": GDP}))[1]
    unknown = [f"{q.year} kv. {q.quarter}" for q in QUARTERS]
    assert "not by 'tid'" in read(text({"dag": RELEASES, "tid": unknown, "y": GDP}))[1]


@pytest.mark.parametrize(
    "names", [("realtime_start_date", "observation_date"), ("Fassung", "Zeit"), ("date", "period")]
)
def test_vintages_are_not_averaged_as_months(read, names):
    vintages = pd.date_range("2000-04-01", periods=36, freq="MS")
    columns = dict(zip(names, (vintages, STARTS.repeat(3)), strict=True))
    with pytest.raises(TinbergenError, match=r"(?s)a second row for 2000Q1.*vintages"):
        read(text({**columns, "gdp": GDP.repeat(3)}))


@pytest.mark.parametrize("turned", [False, True])
def test_a_real_time_table_has_a_series_for_each_vintage(read, turned):
    vintages = pd.date_range("2000-04-28", periods=60, freq=pd.DateOffset(months=1))
    triangle = pd.DataFrame(
        {str(day.date()): np.where(day > ENDS, GDP, np.nan) for day in vintages}
    )
    triangle.index = QUARTERS.strftime("%Y:Q%q")
    table, said = read((triangle.T if turned else triangle).to_csv(na_rep="#N/A"))
    assert_gdp(table, "2005-03-28")
    assert "from 2000-01-01 on, are taken as those of the observations" in said


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "dates",
    [
        {"ano": QUARTERS.year, "trimestre": QUARTERS.quarter},
        {"kwartał": ROMAN, "rok": QUARTERS.year},
        {"år": QUARTERS.year, "kvartal": QUARTERS.strftime("K%q")},
        {"Jahr": QUARTERS.year, "Zeit": QUARTERS.strftime("%q. Quartal")},
        {"anno": QUARTERS.year, "mese": ENDS.month},
        {"Jahr": QUARTERS.year, "Monat": ["März", "Juni", "September", "Dezember"] * 3},
        {"nr": range(1, 13), "periodo": QUARTERS.strftime("%Y%q")},
        {"obs": range(1, 13), "tid": QUARTERS.year + (QUARTERS.quarter - 1) / 4},
    ],
)
def test_dates_under_foreign_headings_order_the_rows(read, dates, order):
    table, said = read(text({**dates, "gdp": GDP}, ";", order).replace(".5\n", ",5\n"))
    assert_gdp(table)
    assert said == ""


@pytest.mark.parametrize(
    "labels",
    [
        {"rok": QUARTERS.year},
        {"nr": QUARTERS.asi8 + 40},
        {"jaar": QUARTERS.year % 100, "kw": QUARTERS.quarter},
        {"tid": [f"{q.year} kv. {q.quarter}" for q in QUARTERS]},
        {"dag": (STARTS + pd.Timedelta(days=45)).strftime("%Y%m%d")},
    ],
)
def test_undated_rows_that_count_down_are_doubted(read, labels):
    assert read(text({"gdp": GDP, **labels}))[1] == ""
    assert "newest first" in read(text({"gdp": GDP, **labels}, order=-1))[1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Quartal,gdp,rate\n,Dollars,Prozent", ""),
        (",gdp,rate\n,Mrd. Euro,in %", ""),
        (",gdp,rate\nUnité,volume,taux", ""),
        (",Real GDP,Policy rate\n,gdp,rate", ""),
        ("Title,Output,Rate\nCDID,gdp,rate\nUnit,m,pc\nRelease date,28-03-2024,28-03-2024", ""),
        ("Source: SDW,,\n,gdp,rate\n,Real GDP,The rate\nPeriod\\Unit:,[Euro],[Percent]", ""),
        (",gdp,rate\ndate,billions,percent", "not that with 'billions, percent'"),
        ("kwartaal,gdp,rate\n,mld,pc", "not that with 'mld, pc'"),
        (",gdp,rate\n,miljoen,procent", "not that with 'miljoen, procent'"),
        (",output,interest\n,gdp,rate", "not that with 'output, interest'"),
    ],
)
def test_units_and_notes_are_not_the_heading(read, rows, words):
    table, said = read(f"{rows}\n{pd.DataFrame(COLUMNS, STARTS).to_csv(header=False)}")
    assert_gdp(table)
    assert_says(said, words)


def test_units_are_not_the_heading_of_undated_rows(read):
    table, said = read(text(COLUMNS).replace("rate\n", "rate\nDollars,Prozent\n"))
    assert (list(table.columns), said) == (["gdp", "rate"], "")


@pytest.mark.parametrize(
    ("days", "origin", "words"),
    [
        (STARTS, "1899-12-30", ""),
        (ENDS, "1899-12-30", "as in spreadsheets"),
        (STARTS + pd.Timedelta(days=45), "1899-12-30", "as in spreadsheets"),
        (STARTS, "1960-01-01", "as in Stata and SAS"),
        (ENDS, "1960-01-01", "as in Stata and SAS"),
        (STARTS, "1970-01-01", "as in R"),
        (ENDS, "1970-01-01", "as in R"),
        (ENDS, "1904-01-01", "as in Excel's 1904 system"),
    ],
)
def test_day_numbers_have_the_origin_that_fits(read, days, origin, words):
    table, said = read(text({"date": (days - pd.Timestamp(origin)).days, "gdp": GDP}))
    assert_gdp(table)
    assert_says(said, words)


@pytest.mark.parametrize("heading", ["qdate", "date_q", "tq", "yq"])
@pytest.mark.parametrize("step", [1, -1])
def test_stata_counts_quarters_from_1960(read, heading, step):
    table, said = read(text({heading: np.arange(160, 172)[::step], "gdp": GDP[::step]}))
    assert_gdp(table)
    assert "Stata's count of quarters" in said


def test_stata_months_before_1960_and_counts_under_other_headings(read):
    months = text({"mdate": np.arange(-3, 9), "gdp": GDP})
    table, said = read(months, frequency=Frequency.MONTHLY)
    assert table["gdp"].values.index[0] == pd.Period("1959-10")
    assert "-3 is 1959M10" in said
    table, said = read(text({"date": np.arange(160, 172), "gdp": GDP}))
    assert not table["gdp"].is_dated
    assert "from 2000Q1 on, head it 'qdate'" in said
    table, said = read(text({"date": np.arange(1, 13), "ym": GDP}))
    assert (list(table.columns), said) == (["ym"], "")


def test_day_numbers_before_their_origin_and_those_that_fit_two(read):
    early = pd.date_range("1958-01-01", periods=12, freq="QS")
    table, _ = read(text({"date": (early - pd.Timestamp("1960")).days, "gdp": GDP}))
    assert table["gdp"].values.index.equals(early.to_period("Q"))
    _, said = read(text({"date": (STARTS - pd.Timestamp("1904")).days, "gdp": GDP}))
    assert "35064 is 1995-12-31" in said


@pytest.mark.parametrize("flag", [" p", " bep", " (e)", "[r]"])
@pytest.mark.parametrize("turned", [False, True])
def test_flags_are_passed_over(read, flag, turned):
    cells = {"gdp": [f"{x}{flag}" for x in GDP], "late": [": c", ": ", *GDP[2:]]}
    frame = pd.DataFrame(cells, QUARTERS.strftime("%Y-Q%q "))
    table, said = read((frame.T if turned else frame).to_csv(sep="\t"), "data.tsv")
    assert_gdp(table)
    assert table["late"].values.count() == 10
    assert f"'100.5{flag}' are passed over as flags" in said


def test_no_series_of_a_turned_sheet_vanishes(read):
    frame = pd.DataFrame({"gdp": GDP, "starred": [f"{x}*" for x in GDP]}, QUARTERS)
    with pytest.raises(TinbergenError, match=r"'100.5\*' is not a finite number"):
        read(frame.T.to_csv())[0]["starred"]


def test_dynares_labels_of_undated_rows_are_not_years(read):
    table, said = read(",y\n" + "".join(f"{row}Y,0.5\n" for row in range(1, 2501)))
    assert (table["y"].is_dated, len(table["y"].values), said) == (False, 2500, "")


def test_years_along_a_row(read):
    content = "Country,Code,1990,1991,1992,1993\nReal output,gdp,1.5,2.5,..,4\n"
    table, _ = read(content, frequency=Frequency.ANNUAL)
    assert table["gdp"].values.dropna().rename(str).to_dict() == {
        "1990": 1.5,
        "1991": 2.5,
        "1993": 4,
    }


def test_thousands_that_only_other_columns_suggest_are_doubted(read):
    assert "'5.250' is ambiguous" in read("date;a;b\n2001Q1;1,5;5.250\n2001Q2;2,25;4.875")[1]
    assert "'5,250' is ambiguous" in read("date;a;b\n2001Q1;1.5;5,250\n2001Q2;2.25;4,875")[1]
    assert read("date;a;b\n2001Q1;1,5;987\n2001Q2;2,25;1.012")[1] == ""


def workbook(rate_format="General", epoch=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    book.active.append(["date", "gdp", "rate"])
    for row, (day, gdp) in enumerate(zip(STARTS, GDP, strict=True), 2):
        book.active.append([day, gdp, 0.055])
        book.active.cell(row, 3).number_format = rate_format
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    ("number_format", "is_percent"),
    [("0.00%", True), ("0.0 %;[Red]-0.0 %", True), ('0.000"%"', False), ("0.000", False)],
)
def test_cells_shown_in_per_cent_are_read_as_stored_and_named(read, number_format, is_percent):
    table, said = read(workbook(number_format), "data.xlsx")
    assert set(table["rate"].values) == {0.055}
    assert_says(said, "in column 'rate', cells shown in per cent" * is_percent)


def test_per_cent_in_an_old_workbook(read):
    """The file holds the cells of ``workbook("0.00%")``, written by xlwt 1.3."""
    table, said = read(Path(__file__).with_name("percent.xls").read_bytes(), "data.xls")
    assert_gdp(table)
    assert "in column 'rate', cells shown in per cent" in said


def test_per_cent_in_opendocument(read):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(kind, value):
        attribute = "string-value" if kind == "string" else "value"
        return f'<table:table-cell office:value-type="{kind}" office:{attribute}="{value}"/>'

    rows = [row(*(cell("string", name) for name in ("date", "gdp", "rate")))] + [
        row(cell("string", date), cell("float", gdp), cell("percentage", 0.055))
        for date, gdp in zip(QUARTERS, GDP, strict=True)
    ]
    empty = '<table:table-row table:number-rows-repeated="1048563"><table:table-cell '
    empty += 'table:number-columns-repeated="1024"/></table:table-row>'
    table = f'<table:table table:name="data">{"".join(rows)}{empty}</table:table>'
    xml = f'<office:spreadsheet xmlns:office="o" xmlns:table="t">{table}</office:spreadsheet>'
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", xml)
    table, said = read(content.getvalue(), "data.ods")
    assert_gdp(table)
    assert "in column 'rate', cells shown in per cent" in said


def test_date_cells_in_the_1904_system(read):
    table, said = read(workbook(epoch=CALENDAR_MAC_1904), "data.xlsx")
    assert_gdp(table)
    assert said == ""


def test_empty_rows_of_a_text_file_are_not_kept(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 20_000)
    clean = text({"date": QUARTERS, "gdp": GDP} | dict.fromkeys("abcdefgh", GDP))
    table, said = read(clean + ",,,,,,,,,\r\n" * 10_000 + "Source: the statistics office")
    assert_gdp(table)
    assert said == ""
    with pytest.raises(TinbergenError, match="line 2014"):
        read(clean + "\n" * 2000 + "2003Q,1,1,1,1,1,1,1,1,1")


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="ZZ{0}" s="1"/>',
        '<c r="ZZ{0}" t="str"><f>IF(A{0}="","",1)</f><v></v></c>',
        '<c r="ZZ{0}" t="inlineStr"><is><t xml:space="preserve"> </t></is></c>',
        '<c r="ZZ{0}" t="e"><v>#N/A</v></c>',
    ],
)
def test_empty_rows_of_a_workbook_are_not_loaded(read, monkeypatch, cell):
    monkeypatch.setattr(workbooks, "_CHUNK", 1 << 15)
    rows = "".join(f'<row r="{n}">{cell.format(n)}</row>' for n in range(14, 9_000)).encode()
    original, content = zipfile.ZipFile(io.BytesIO(workbook())), io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as longer:
        for name in original.namelist():
            xml = original.read(name).replace(b"</sheetData>", rows + b"</sheetData>")
            longer.writestr(name, xml)
    assert_gdp(read(content.getvalue(), "data.xlsx")[0])  # with them, 6 million cells
