"""The closed forms of section 4 of the 2007 appendix."""

import numpy as np
import pytest

import tinbergen as tb

BETA, KAPPA, RHO, SIGMA_Z, SIGMA_R = 0.99, 0.1, 0.8, 0.5, 0.2
DECAY = RHO ** np.arange(8)


def responses(**rule):
    return tb.solve(tb.load_model("nk_simple"), rule, horizon=8)["irf"]


@pytest.mark.parametrize("psi2", [0.05, 0.125, 1.0])
def test_equations_38_and_40(psi2):
    irf, slope, impulse = responses(psi2=psi2), KAPPA / BETA, np.eye(8)[0]
    persistent, passing = 1 - RHO + psi2 + slope, 1 + psi2 + slope
    expected = {
        ("e_z", "y"): slope / persistent * SIGMA_Z * DECAY,
        ("e_R", "y"): -SIGMA_R / passing * impulse,
        ("e_z", "infl"): -KAPPA
        * (1 - RHO + psi2)
        / persistent
        / (1 - BETA * RHO)
        * SIGMA_Z
        * DECAY,
        ("e_R", "infl"): -KAPPA * SIGMA_R / passing * impulse,
    }
    for (shock, variable), path in expected.items():
        np.testing.assert_allclose(irf.sel(shock=shock, variable=variable), path, atol=1e-10)


@pytest.mark.parametrize(("psi1", "psi2"), [(1.5, 0.0), (1.5, 0.5), (3.0, 0.125)])
def test_equation_49(psi1, psi2):
    drag = 1 - RHO + psi2
    impact = -KAPPA * drag / ((1 - BETA * RHO) * drag + (psi1 - RHO) * KAPPA) * SIGMA_Z
    irf = responses(psi1=psi1, psi2=psi2).sel(shock="e_z", variable="infl")
    np.testing.assert_allclose(irf, impact * DECAY, atol=1e-10)
