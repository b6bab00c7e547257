"""The subset of MATLAB: its results against Octave's, its limits, and what it may open."""

import random
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from tinbergen import TinbergenError, TinbergenWarning
from tinbergen.data.files.mat import script_variables
from tinbergen.data.files.matlab import algebra

HERE = Path(__file__).parent
PROGRAMS = (HERE / "programs.m").read_text()


@pytest.fixture
def follow(tmp_path):
    (tmp_path / "data").mkdir()
    return lambda text: script_variables(text.encode(), str(tmp_path / "data" / "script.m"))


@pytest.fixture
def few_steps(monkeypatch):
    """Start near the limit, so that reaching it takes no time."""
    start = algebra.Algebra.__init__

    def nearly_spent(self):
        start(self)
        self.count(algebra._MOST_STEPS - 10_000)

    monkeypatch.setattr(algebra.Algebra, "__init__", nearly_spent)


def test_results_are_octaves(follow):
    actual = follow(PROGRAMS)
    stored = loadmat(HERE / "expected.mat")
    expected = {k: v for k, v in stored.items() if k[0] != "_" and v.dtype.kind in "fui"}
    del expected["ans"]
    assert len(expected) > 50
    for name, value in expected.items():
        assert actual[name].shape == value.shape, name
        np.testing.assert_allclose(actual[name], value, rtol=1e-9, atol=1e-12, err_msg=name)


def test_find_stops_after_a_count(follow):
    found = follow("v = [0 3 0 4 5]; a = find(v, 1); b = find(v', 2, 'last'); c = find(v, 9);")
    assert [found[name].tolist() for name in "abc"] == [[[2]], [[4], [5]], [[2, 4, 5]]]


def test_a_script_reads_the_files_beside_it(follow, tmp_path):
    folder = tmp_path / "data"
    (folder / "raw").mkdir()
    (folder / "raw" / "us.txt").write_text("% p q\n1 2\n3 4\n")
    (folder / "table.csv").write_text("date,x\n1990Q1,5\n1990Q2,6\n")
    savemat(folder / "more.mat", {"s": {"z": [[7], [8]]}, "p": 0})
    (folder / "halves.m").write_text("function [a, b] = halves(x)\na = x/2; b = -a;\nend")
    found = follow(
        "load raw/us.txt\np = us(:, 1); load('more', 's'); x = csvread('table.csv', 1, 1);\n"
        "[~, h] = halves(s.z); figure; plot(dates, p), title('it''s 5%')"
    )
    assert [found[name].ravel().tolist() for name in "pxh"] == [[1, 3], [5, 6], [-3.5, -4]]


@pytest.mark.parametrize(
    "code", ["load ../secret.txt", "cd ..; load secret.txt", "load {}", "load link"]
)
def test_no_other_folder_is_read(follow, tmp_path, code):
    (secret := tmp_path / "secret.txt").write_text("1 2")
    (tmp_path / "data" / "link").symlink_to(secret)
    with pytest.raises(TinbergenError, match="no other folder is read"):
        follow(code.format(secret))


def test_a_series_that_cannot_be_computed_never_keeps_its_old_value(follow):
    with pytest.warns(TinbergenWarning, match=r"line 2: 'hpfilter'.*y, z cannot be used"):
        found = follow("x = [1; 2]; y = x;\ny = y - hpfilter(y);\nif y(1) > 0, z = x; end")
    assert list(found) == ["x"]


@pytest.mark.usefixtures("few_steps")
@pytest.mark.parametrize(
    ("code", "unit"),
    [
        ("while true, end", "steps"),
        ("x = eye(2)^1e12;", "steps"),
        ("x = zeros(1e5);", "elements"),
        ("x = 1:1e15;", "elements"),
        ("x(1e9) = 1;", "elements"),
        ("x = (1:3000)'*(1:3000);", "elements"),
        ("x = 'ab'; while true, x = [x x]; end", "steps"),
        ("x = " + "(" * 99 + "1" + ")" * 99, "nested brackets"),
        ("x = " + "-" * 9999 + "1", "nested brackets"),
        ("c = 'eval(c)'; eval(c)", "nested MATLAB functions"),
        ("f = @(f) f(f); x = f(f);", "nested MATLAB functions"),
        ("x = fsolve(@(x) x, ones(999, 1));", "unknowns"),
    ],
    ids=range(12),
)
def test_limits(follow, code, unit):
    with pytest.raises(TinbergenError, match=f"line 1: the limit of .*{unit}"):
        follow(code)


@pytest.mark.usefixtures("few_steps")
@pytest.mark.filterwarnings("ignore")
def test_damaged_scripts_give_a_result_or_a_clear_error(follow):
    generator, refused = random.Random(0), 0
    lines = PROGRAMS.split("\n")
    tokens = (
        re.findall(r"\w+|\S", PROGRAMS) + ["\n", "1e308", "NaN", "[]", "{}", "''", "end", "@"] * 9
    )
    for _ in range(300):
        first = generator.randrange(5, len(lines))
        parts = re.findall(r"\w+|\s+|\S", "\n".join(lines[2:5] + lines[first : first + 2]))
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(parts))
            parts[at : at + generator.randint(0, 1)] = generator.sample(
                tokens, generator.randint(0, 2)
            )
        try:
            follow("".join(parts))
        except TinbergenError:
            refused += 1
    assert 15 < refused < 285
