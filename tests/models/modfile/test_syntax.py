"""Mistakes get their line, limits hold, and no text makes the reader crash."""

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.first_order import linearised
from tinbergen import TinbergenError, TinbergenWarning, load_model
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText

REFERENCE = Path(__file__).parent / "reference"
GOOD = """var y r;
varexo e;
parameters a b;
a = 0.5;
b = 2;
model(linear);
y = a*y(-1) + e;
r = b*y;
end;
shocks;
var e; stderr 1;
end;
varobs y;
"""


@pytest.mark.parametrize("line", range(1, 14))
def test_every_missing_semicolon_is_called_that(read, line):
    lines = GOOD.split("\n")
    lines[line - 1] = lines[line - 1].removesuffix(";")
    with pytest.raises(TinbergenError, match="semicolon") as refusal:
        read("\n".join(lines))
    assert refusal.value.place.line in (line, line + 1)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("e;\nr", "e\n-r", 7, "missing semicolon"),
        ("e;\nr", "e\n(1 + a)*r", 7, "missing semicolon"),
        ("e;\nr", "e\n[name='rule'] r", 7, "missing semicolon"),
        ("b*y", "b*(y", 8, "unclosed parenthesis"),
        ("b*y", "b y", 8, "missing operator"),
        ("b*y", "y^a^b", 8, "do not chain"),
        ("b*y", "B*y", 8, "unknown name 'B'"),
        ("b*y", "b(y + 1)", 8, r"write the '\*'"),
        ("b*y", "mine(y)", 8, "unknown function 'mine'"),
        ("b*y", "max(y)", 8, "takes 2"),
        ("b*y", "y(-5000)", 8, "limit of 1,000 periods"),
        ("r = b*y", "a = b", 8, "holds no variable"),
        ("r = b*y", "y = b*y(+1)", 1, "'r' appears in none"),
        ("r = b*y;", "r = b*y; r = y;", 6, "3 equations for 2 variables"),
        ("a b;", "a;", 8, "add it to 'parameters'"),
        ("a b;", "a b y;", 3, "already declared as a variable"),
        ("b = 2", "b = 2*c", 5, "unknown name 'c'"),
        ("b = 2", "b = log(-1)", 5, "not a number"),
        ("b = 2", "y = 2", 5, "is a variable"),
        ("y;\nend;", "y;", 6, "never closed"),
        ("var e; stderr 1", "var e = -1", 11, "variance is -1"),
        ("var e; stderr 1", "var r = 1", 11, "not observed"),
        ("varobs y", "varobs x", 13, "unknown variable 'x'"),
        ("varobs y", "/* varobs y", 13, "comment is never closed"),
        ("varobs y", "change_type(var) a", 13, "not supported"),
        ("b = 2;", "b = @{two};", 5, "unknown macro variable 'two'"),
        ("b = 2;", "@#if 1", 5, "never closed"),
        ("b = 2;", "@#endfor", 5, "no directive to belong to"),
        ("b = 2;", "@#define s = 'a'", 5, "double quotes"),
        ("b = 2;", '@#define s = "a" + 1', 5, "does not apply"),
        ("b = 2;", '@#include "absent.mod"', 5, "cannot find"),
        ("b = 2;", '@#error "choose a rule"', 5, "choose a rule"),
    ],
)
def test_a_mistake_gets_its_line(read, old, new, line, message):
    with pytest.raises(TinbergenError, match=message) as refusal:
        read(GOOD.replace(old, new))
    assert refusal.value.place.line == line


def test_a_mistake_in_an_included_file_is_placed_there(read, write_model):
    part = write_model("// first\nb = 2 +;", "part.mod")
    with pytest.raises(TinbergenError) as refusal:
        read(GOOD.replace("b = 2;", '@#include "part.mod"'))
    assert (refusal.value.place.source, refusal.value.place.line) == (str(part), 2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    named = "// Galí… a = 3; @{\nVAR y $\\tilde{y};$ (long_name='Écart; 100%'), r;"
    (tmp_path / "m.mod").write_bytes(
        GOOD.replace("var y r;", named).replace("\n", newline).encode(encoding)
    )
    model = load_model(tmp_path / "m")
    assert (model.variables, model.labels) == (("y", "r"), {"y": "Écart; 100%"})


def test_an_unknown_model_gets_a_suggestion():
    with pytest.raises(TinbergenError, match="Did you mean 'nk_capital'"):
        load_model("nk_captial")


def test_defines(read):
    text = GOOD.replace("b = 2;", "@#ifndef size\n@#define size = 2\n@#endif\nb = @{size};")
    assert read(text, defines={"size": 3}).parameters["b"] == 3
    assert read(text, defines={"size": "a"}).parameters["b"] == 0.5
    with pytest.warns(TinbergenWarning, match="does not use it"):
        read(text, defines={"sise": 3})
    with pytest.warns(TinbergenWarning, match="replaces the value given"):
        assert read("@#define size = 4\n" + text, defines={"size": 3}).parameters["b"] == 4


@pytest.mark.parametrize(
    "text",
    [
        " " * 5_000_001,
        "@#for i in 1:1e9\n@#endfor",
        "@#for i in 1:2000\n@#for j in 1:2000\n@#endfor\n@#endfor",
        "@#for i in 1:9000\n" + "x" * 1000 + "\n@#endfor",
        '@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor',
        "@#define f(x) = f(x)\n@{f(1)}",
        '@#include "model.mod"',
        "@#if 1\n" * 60,
        GOOD.replace("b*y", "(" * 1001 + "y" + ")" * 1001),
        GOOD.replace(
            "b*y", " + ".join(f"{v}({s})" for v in "yre" for s in (-1000, 1000)) + " + z(-1000)"
        ).replace("varexo e", "varexo e z"),
    ],
    ids=lambda text: re.sub(r"\W+", " ", text[:30]),
)
def test_limits(read, text):
    with pytest.raises(TinbergenError, match="the limit of"):
        read(text)


def test_a_sum_of_thousands_of_terms(read):
    model = read(GOOD.replace("b*y", " + ".join(f"b*{i}*y" for i in range(1500))))
    assert linearised(model).system.current[1, 0] == -2 * sum(range(1500))


SEEDS = [
    re.findall(r"\w+|\s+|.", re.sub("//.*", "", (REFERENCE / name).read_text()))
    for name in ("targets.mod", "estimated.mod", "traps/t10.mod", "traps/t11.mod")
]
PIECES = [*"()[]{};,=#'\"$%^*-+.\n0", "end", "var", "model", "if", "stderr", "1e999", "(-1)", "/*"]


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    tokens = list(data.draw(st.sampled_from(SEEDS)))
    for _ in range(data.draw(st.integers(1, 3))):
        position = data.draw(st.integers(0, len(tokens) - 1))
        tokens[position] = data.draw(st.sampled_from(["", *PIECES]) | st.sampled_from(tokens))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(TinbergenError):
        model = model_from_source(ModelText("".join(tokens)), "damaged")
        assert len(model.equations.names) == len(model.equations.variables)
        model.equations.check(model.parameters)


@given(
    st.lists(
        st.sampled_from([" ", "\n", "\t", " /* ; end; */ ", " // ' ;\n", " % a = 1;\n"]), min_size=8
    )
)
def test_comments_and_layout_change_nothing(gaps):
    parts = re.split(r"(?<=[;*+=])", GOOD)
    text = "".join(part + gaps[i % len(gaps)] for i, part in enumerate(parts))
    plain, spaced = (model_from_source(ModelText(t), "m") for t in (GOOD, text))
    assert spaced.equations == plain.equations
    np.testing.assert_array_equal(spaced.values, plain.values)


def test_a_model_knows_every_file_that_it_needs(write_model):
    needed = [
        write_model("@#define RHO = 0.5", "macros.inc"),
        write_model("a 0.5", "values.txt"),
        write_model("y\n1\n2\n", "us.csv"),
        write_model("function ys = m_steadystate()\nys = 0;", "m_steadystate.m"),
        write_model(
            '@#include "macros.inc"\nvar y; varexo e; parameters a; model; y = a*y(-1) + e; end;'
            "load_params_and_steady_state('values.txt'); varobs y; estimation(datafile=us);",
            "m.mod",
        ),
    ]
    assert set(load_model(needed[-1]).source.files) == set(needed)
