"""Runs of the textbook model, whose losses have a closed form at every draw."""

import numpy as np
import pytest
import xarray as xr

import tinbergen as tb
from support import textbook
from tinbergen import Observations
from tinbergen.inference.runs.store import new_run
from tinbergen.models.targets import target_of

ESTIMATED = """
parameters unused; unused = 1; varobs p i; estimated_params; rho, beta_pdf, 0.6, 0.1; end;
//% discount = b
//% term rate = i
//% term inflation = p
//% term gap = x
"""


@pytest.fixture(scope="session")
def make_run(tmp_path_factory):
    """A run whose draws of the persistence are ``rho``, in two chains."""
    path = tmp_path_factory.mktemp("design") / "textbook.mod"

    def make(rho, *, w=0.1, kappa=0.2, log_evidence=0.0, data=1.0, text=textbook.TEXT):
        path.write_text(text + ESTIMATED)
        model = tb.load_model(path, set={"w": w, "kappa": kappa})
        target = target_of(model, Observations.from_array(np.full((8, 2), data), ("p", "i")))
        groups = {
            "posterior": xr.Dataset({"rho": (("chain", "draw"), np.reshape(rho, (2, -1)))}),
            "evidence": xr.Dataset({"log_evidence": log_evidence}, attrs={"estimator": "bridge"}),
        }
        return new_run(target, groups, method="nuts", settings={})

    return make
