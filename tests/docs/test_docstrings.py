"""Each public function documents its own arguments, and its example gives the numbers it shows."""

import doctest
import inspect
import re
from operator import attrgetter

import pytest

import tinbergen as tb

NAMES = [*tb.__all__, *(f"plot.{name}" for name in tb.plot.__all__)]

each_function = pytest.mark.parametrize(
    "name", [name for name in NAMES if inspect.isfunction(attrgetter(name)(tb))]
)


@each_function
def test_it_has_its_arguments_and_an_example(name):
    function = attrgetter(name)(tb)
    text = inspect.getdoc(function)
    described = re.findall(r"^    (\w+): ", text, re.MULTILINE)
    arguments = inspect.signature(function).parameters.values()
    named = [argument.name for argument in arguments if argument.kind != argument.VAR_KEYWORD]
    assert [argument for argument in named if argument not in described] == []
    assert "\nExample:\n    >>> " in text


@pytest.mark.examples
@pytest.mark.filterwarnings("ignore::tinbergen.TinbergenWarning")
@each_function
def test_its_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TINBERGEN_QUICK", raising=False)
    text = inspect.getdoc(attrgetter(name)(tb))
    example = doctest.DocTestParser().get_doctest(text, {"tb": tb}, name, None, 0)
    failures = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=failures.append)
    assert not result.failed, "".join(failures)
    assert result.attempted
