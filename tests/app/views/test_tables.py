import csv
import io

import numpy as np
import pandas as pd
import pytest

from support.latex import compile_tables
from tinbergen.views.table import Column, Labelled, Table, percent


def cells(table):
    return list(csv.reader(io.StringIO(table.render("csv"))))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_a_spreadsheet_takes_no_text_for_a_formula(text):
    heading, cell = cells(Table("t", [Column(text, [text])]))
    assert heading == cell == ["'" + text.replace("\t", " ").replace("\r", " ")]


def test_a_formula_cannot_start_after_a_semicolon():
    assert cells(Table("t", [Column("a", ["x;=1; y"])]))[1] == ["x;'=1; y"]


def test_csv_has_every_row_and_digit_and_negative_numbers_stay_numbers():
    frame = pd.DataFrame({"a": [-1 / 3, np.nan, 1e-300], "b": ['x,"y"', "", "z"]})
    table = Table("t", [Column("a", frame["a"], ".1f"), Column("b", frame["b"])], shown=slice(1))
    read = pd.read_csv(io.StringIO(table.render("csv")))
    pd.testing.assert_frame_equal(read.fillna({"b": ""}), frame, rtol=1e-15, atol=0)


def test_latex_takes_no_text_for_a_command():
    columns = [
        Column("a_b (%)", [r"\input{x} & $y^2$", "[1]\n#~<λΣ"]),
        Column("n", [-1.5, np.inf]),
    ]
    assert Table("two\nlines", columns).render("latex").splitlines() == [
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
def test_printed_numbers_have_three_significant_digits(value, text):
    assert f'<td class="n">{text}</td>' in Table("t", [Column("a", [value])]).render("html")


MIXED = Table(
    "A title",
    [
        Column("case", [Labelled("trust", "<Trusted>"), "日本\n", "hidden"]),
        Column("invalid", [1 / 3, 12345.6, 0]),
        Column("invalid", [0.0001, np.nan, 0], percent),
        Column("extra", [1, 2, 3], is_detail=True),
    ],
    "A note.",
    shown=np.array([True, True, False]),
)


def test_text_is_aligned_and_each_column_keeps_its_own_format():
    assert MIXED.render("text").splitlines() == [
        "A title",
        "case    invalid   invalid",
        "─────────────────────────",
        "trust    0.3333     <0.1%",
        "日本     12,346         -",
        "A note.",
    ]


def test_html_has_the_labels_escaped_and_the_details():
    html = MIXED.render("html")
    assert "<td>&lt;Trusted&gt;</td>" in html
    assert '<th scope="col" class="n">extra</th>' in html
    assert "hidden" not in html


def test_csv_has_the_names_and_the_shares_as_fractions():
    assert cells(MIXED)[:2] == [
        ["case", "invalid", "invalid", "extra"],
        ["trust", repr(1 / 3), "0.0001", "1"],
    ]


def test_latex_gives_other_scripts_in_latin_letters_only_to_pdflatex():
    row = Table("", [Column("", ["Ставка, é"])]).render("latex").splitlines()[5]
    assert row == r"\ifdefined\Umathcode{Ставка}\else{Stavka}\fi{}, é \\"


@pytest.mark.examples
def test_latex_compiles_whatever_the_script(tmp_path):
    codes = [*range(0x700), *range(0x1E00, 0x2300), *range(0x3040, 0x3100), 0x7269, 0x1F4C8]
    names = ["".join(map(chr, codes[at : at + 16])) for at in range(0, len(codes), 16)]
    table = Table("Инфляция 物価", [Column("τιμές", names), Column("%", np.ones(len(names)))])
    compile_tables([table.render("latex")], tmp_path)
