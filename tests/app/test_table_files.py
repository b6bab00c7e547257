"""``--out FILE.csv`` and ``--out FILE.xlsx``, read back by pandas and openpyxl."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from support import keynesian
from tinbergen.views.spreadsheet import write_tables
from tinbergen.views.table import Column, Table

HOSTILE = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=A1}", "<r><t>x</t></r>", "https://example.org"]


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_both_files_hold_every_digit_of_the_tables(cli, tmp_path, form):
    expected = cli("solve", keynesian.MODEL, "--json").json
    csv, book = tmp_path / "a.csv", tmp_path / "a.xlsx"
    assert cli("solve", keynesian.MODEL, "--out", csv, f"--out={book}", *form).status == 0

    rows = pd.read_csv(csv)
    sheets = pd.read_excel(book, None, engine="openpyxl")
    assert list(sheets)[-1] == "Notes"
    for table in rows[rows["table"] == "Impulse responses"], sheets["2 Impulse responses"]:
        responses = table[table["shock"] == "e_u"]["p"]
        np.testing.assert_allclose(responses, expected["irf"]["e_u"]["p"], rtol=1e-12)


def test_text_stays_text(tmp_path):
    table = Table("=A1 [x]/?'", [Column("=B1", HOSTILE), Column("n", [np.inf, np.nan, *range(5)])])
    for name in "a.csv", "a.xlsx":
        write_tables(tmp_path / name, [table, "=C1"])

    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert not any(cell.hyperlink for cell in cells)
    assert [cell.value.strip() for cell in book.worksheets[0]["A"][1:]] == HOSTILE
    text = pd.read_csv(tmp_path / "a.csv", header=None).iloc[:, :2].to_numpy().ravel()
    assert not any(cell.startswith(tuple("=+-@")) for cell in text)


def test_only_an_untouched_file_of_tables_is_replaced(cli, tmp_path):
    csv, book = tmp_path / "a.csv", tmp_path / "a.xlsx"
    for _ in range(2):
        assert cli("data", keynesian.DATA, "--out", csv, "--out", book).status == 0
    assert "it is the input" in cli("data", csv, "--out", csv).err

    pd.read_csv(csv).assign(mine=1).to_csv(csv, index=False)
    openpyxl.load_workbook(book).save(book)
    for path in csv, book:
        before, finished = path.read_bytes(), cli("data", keynesian.DATA, "--out", path)
        assert (finished.status, finished.out, path.read_bytes()) == (1, "", before)
        assert "will not replace" in finished.err


def test_a_models_datafile_is_an_input(cli, tmp_path, write_model):
    cli("data", keynesian.DATA, "--out", tmp_path / "series.csv")
    model = write_model(keynesian.MODEL.read_text() + "estimation(datafile='series.csv');")
    assert "it is the input" in cli("solve", model, "--out", tmp_path / "series.csv").err


def test_another_ending_is_the_commands_own_or_a_mistake(cli, tmp_path):
    assert ".csv or .xlsx" in cli("solve", keynesian.MODEL, "--out", tmp_path / "a.txt").err
    files = tmp_path / "policy.nc", tmp_path / "policy.csv"
    assert cli("rules", keynesian.MODEL, "--out", files[0], "--out", files[1], "--json").json
    assert all(file.exists() for file in files)
