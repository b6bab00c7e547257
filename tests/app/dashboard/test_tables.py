import csv
import io

import numpy as np
import pandas as pd
import pytest

from tinbergen.views.table import Table, number


def cells(table):
    return list(csv.reader(io.StringIO(table.csv())))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_a_spreadsheet_takes_no_text_for_a_formula(text):
    heading, cell = cells(Table("t", pd.DataFrame({text: [text]})))
    assert heading == cell == ["'" + text.replace("\t", " ").replace("\r", " ")]


def test_a_formula_cannot_start_after_a_semicolon():
    assert cells(Table("t", pd.DataFrame({"a": ["x;=1; y"]})))[1] == ["x;'=1; y"]


def test_csv_has_every_row_and_digit_and_negative_numbers_stay_numbers():
    frame = pd.DataFrame({"a": [-1 / 3, np.nan, 1e-300], "b": ['x,"y"', "", "z"]})
    table = Table("t", frame, shown=1)
    read = pd.read_csv(io.StringIO(table.csv()))
    pd.testing.assert_frame_equal(read.fillna({"b": ""}), frame, rtol=1e-15, atol=0)


def test_latex_takes_no_text_for_a_command():
    frame = pd.DataFrame({"a_b (%)": [r"\input{x} & $y^2$", "[1]\n#~<λΣ"], "n": [-1.5, np.inf]})
    assert Table("two\nlines", frame).latex().splitlines() == [
        "% two lines",
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"a\_b (\%) & n \\",
        r"\midrule",
        r"\textbackslash{}input\{x\} \& \$y\textasciicircum{}2\$ & $-$1.50 \\",
        r"{[}1{]} \#\textasciitilde{}\textless{}$\lambda$$\Sigma$ & $\infty$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.5, "0.500"),
        (-0.0, "0"),
        (99.96, "100"),
        (12345.6, "12,346"),
        (7, "7"),
        (2e-7, "2.00e-07"),
    ],
)
def test_numbers_have_three_significant_digits(value, text):
    assert number(value) == text
