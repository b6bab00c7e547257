import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tinbergen import load_data, load_model
from tinbergen.inference.runs.store import new_run
from tinbergen.models.load import model_from_source
from tinbergen.models.model import ModelText
from tinbergen.models.targets import target_of

REFERENCE = Path(__file__).with_name("reference")
TRENDING = """
var growth level idle; varexo e; parameters rho drift;
rho = 0.8; drift = 0.5;
model(linear);
growth - drift = rho*(growth(-1) - drift) + e;
level = level(-1) + growth - drift;
idle = level - level(-1) - growth;
end;
steady_state_model; growth = drift; level = 0; idle = -drift; end;
shocks; var e; stderr 0.6; end;
varobs growth;
"""


@pytest.fixture(scope="package")
def dynare():
    return json.loads((REFERENCE / "dynare.json").read_text())


@pytest.fixture(scope="package")
def small():
    return load_model(REFERENCE / "small.mod")


@pytest.fixture(scope="package")
def data(small):
    with pytest.warns(UserWarning, match="missing"):
        return load_data(small, REFERENCE / "small.csv")


@pytest.fixture(scope="package")
def trending():
    """An observed AR(1), its unobserved sum, and a variable whose terms cancel."""
    return model_from_source(ModelText(TRENDING), "trending")


@pytest.fixture(scope="package")
def run(small, data):
    """Three valid draws, and one at which the rule is too weak."""
    draws = {"kappa": [0.15, 0.1, 0.15, 0.3], "phi": [1.6, 2.0, 0.5, 1.3]}
    posterior = xr.Dataset({n: (("chain", "draw"), np.array([v])) for n, v in draws.items()})
    return new_run(target_of(small, data), {"posterior": posterior}, method="nuts", settings={})


@pytest.fixture(scope="package")
def valid_draws():
    return [{"kappa": k, "phi": p} for k, p in [(0.15, 1.6), (0.1, 2.0), (0.3, 1.3)]]
