"""Data files and model files are decoded alike, however little text there is to go by."""

import codecs

import pytest

from tinbergen import load_data, load_model
from tinbergen.data.files.numbers import tidy
from tinbergen.data.files.read import read_series

UNICODE = ["π", "é", "Österreich", "\N{MINUS SIGN}x", "€"]
CASES = [
    *((name, "utf-8") for name in UNICODE),
    *((name, "utf-8-sig") for name in UNICODE),
    *((name, "utf-16-le") for name in UNICODE),
    *((name, "utf-16-be") for name in UNICODE),
    *((name, "cp1252") for name in ["é", "Österreich", "€", "a\N{EN DASH}b", "ÉÈÀ"]),
    *((name, "latin-1") for name in ["é", "Österreich", "ñ°"]),
]
MARKS = {"utf-16-le": codecs.BOM_UTF16_LE, "utf-16-be": codecs.BOM_UTF16_BE}
MODEL = "var y (long_name='{}'); varexo e; model; y = e; end; varobs y;"


def saved(path, text, encoding):
    path.write_bytes(MARKS.get(encoding, b"") + text.encode(encoding))
    return path


@pytest.mark.parametrize(("name", "encoding"), CASES)
def test_a_short_file_keeps_its_names(tmp_path, name, encoding):
    assert load_model(saved(tmp_path / "m.mod", MODEL.format(name), encoding)).labels["y"] == name
    table = read_series(saved(tmp_path / "d.csv", f"date,{name}\n1990Q1,1\n1990Q2,2\n", encoding))
    assert list(table.columns) == [tidy(name)]


def test_a_typographic_minus_is_a_sign(tmp_path):
    model = load_model(saved(tmp_path / "m.mod", MODEL.format("y"), "utf-8"))
    file = saved(tmp_path / "d.csv", "date,y\n1990Q1,\N{MINUS SIGN}1.5\n1990Q2,2\n", "utf-8")
    assert load_data(model, file).table["y"].tolist() == [-1.5, 2]


def test_a_comment_in_another_code_page_does_no_harm(tmp_path):
    text = f"// für Österreich\n{MODEL.format('y')}"  # here ü is a byte that Windows-1252 lacks
    assert load_model(saved(tmp_path / "m.mod", text, "cp850")).variables == ("y",)
