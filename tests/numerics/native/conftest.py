import pytest

from tinbergen.numerics.native.calls import using
from tinbergen.numerics.native.library import load, supported_widths


@pytest.fixture(params=supported_widths())
def library(request):
    """Each width of vector that this machine has, as the path in use."""
    with using(request.param):
        yield load(request.param)
