import pytest

from tinbergen import load_model

_SMALL = """var y; varexo e u; parameters a b;
{}
model(linear); y = a*y(-1) + b*e + u; end;
{}
"""


@pytest.fixture
def read(write_model):
    """Load a model from its text."""
    return lambda text, **options: load_model(write_model(text), **options)


@pytest.fixture
def small(read):
    """Load a one-equation model: ``before`` begins on line 2, and ``after`` follows the model."""
    return lambda before="a = 0.5; b = 1;", after="", **options: read(
        _SMALL.format(before, after), **options
    )
