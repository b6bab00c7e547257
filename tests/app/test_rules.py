"""``tinbergen rules`` against closed forms, and what it says of doubtful runs."""

import re
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar

from support import keynesian, textbook

B, KAPPA, RHO, W = 0.99, 0.2, 0.6, 0.1
TEXT = (
    textbook.TEXT.replace("w = 0.5", f"w = {W}")
    + """
//% discount = b
//% bounds phi = 1.1, 50
//% term rate = 4*i
//% term inflation = 4*p
//% term gap = x
"""
)


def rows(text, title):
    """The cells of the table whose title starts like this, by the first cell of each row."""
    table = next(part for part in text.split("\n\n") if part.strip().startswith(title))
    _, head, _, *body = (re.split(" {3,}", line.strip()) for line in table.strip().splitlines())
    return {cells[0]: dict(zip(head, cells, strict=False)) for cells in body}


def commitment_loss():
    """The plan is x = d x(-1) - c u, with p = -(w / kappa) (x - x(-1)); so x is an AR(2)."""
    a = W / (W * (1 + B) + KAPPA**2)
    d = (1 - np.sqrt(1 - 4 * B * a**2)) / (2 * a * B)
    c = KAPPA * d / (W * (1 - d * B * RHO))
    quarters = np.arange(500)
    x = -0.5 * c * np.convolve(d**quarters, RHO**quarters)[:500]
    p = -W / KAPPA * np.diff(x, prepend=0)
    return (p**2 + W * x**2).sum()


def test_a_common_rule_replaces_each_models_own(cli, write_model):
    persistence = {"slow": 0.6, "fast": 0.3}
    files = [
        write_model(TEXT.replace("rho = 0.6", f"rho = {rho}"), f"{name}.mod")
        for name, rho in persistence.items()
    ]
    command = ("rules", *files, "--rule", "rate = a*inflation", "--baseline", "a=2")
    command += ("--grid", "a=1.5,2,8", "--loss", "inflation^2 + gap^2")
    result = cli(*command, "--json").json

    slopes = [1.5, 2, 8]
    expected = np.array(
        [[textbook.variances(a, rho) @ [16, 1] for a in slopes] for rho in persistence.values()]
    )
    for name, losses in zip(persistence, expected, strict=True):
        assert [row["mean"] for row in result["losses"][name]] == pytest.approx(losses, rel=1e-9)
    worst_regret = (expected / expected.min(axis=1, keepdims=True) - 1).max(axis=0)
    assert result["best_rule"] == {"a": slopes[worst_regret.argmin()]}

    table = rows(cli(*command).out, "slow, fast: expected loss of 3 rules")
    assert [float(row["a"]) for row in list(table.values())[:3]] == [
        slopes[position] for position in worst_regret.argsort()
    ]
    assert table["3"]["worst regret"] == f"{worst_regret.max():.1%}"


def test_the_committee_gets_the_optimum_commitment_and_the_frontier(cli, write_model, tmp_path):
    finished = cli("rules", write_model(TEXT), "--committee", "--out", tmp_path / "all.nc")
    assert finished.status == 0, finished.err
    with xr.open_dataset(tmp_path / "all.nc", group="optimum", engine="h5netcdf") as saved:
        result = saved.isel(scenario=0).load()

    # A rule makes -x / p equal (phi - rho) / (1 - rho), and kappa / (w (1 - b rho)) is best.
    best = RHO + (1 - RHO) * KAPPA / (W * (1 - B * RHO))
    assert result["optimum"].item() == pytest.approx(best, rel=1e-3)
    excess = textbook.variances(best) @ [1, W] - commitment_loss()
    above = rows(finished.out, f"Loss above commitment's (trust_model {commitment_loss():.4g})")
    assert float(above["optimized"]["trust_model"]) == pytest.approx(excess, rel=1e-3)

    moved = result["moved"].values[0]
    is_determinate = moved > 1
    losses = [textbook.variances(phi) @ [1, W] for phi in moved[is_determinate]]
    assert result["tolerance"].values[0, is_determinate] == pytest.approx(losses, rel=1e-8)

    def frontier_loss(phi):
        """The rate is 4 phi p, and p is an AR(1)."""
        of_p, of_x = textbook.variances(phi)
        return 16 * of_p + 0.125 * of_x + 0.5 * 16 * phi**2 * of_p * 2 * (1 - RHO)

    phi = minimize_scalar(frontier_loss, bounds=(1.1, 50), options={"xatol": 1e-9}).x
    point = result["frontier"].sel(gap_weight=0.125, term=["inflation", "gap"], quantile=0.5)
    assert point.values == pytest.approx(textbook.variances(phi) * [16, 1], rel=5e-3)
    assert re.search(rf"trust_model +0.125 +{point[0]:.3g} +{point[1]:.3g} ", finished.out)


def test_a_dsge_var_run_on_other_data_is_pointed_out(cli, var_run_on_other_data):
    finished = cli("rules", keynesian.path("posterior"), var_run_on_other_data)
    assert finished.status == 0, finished.err
    assert finished.err.count("were estimated on different data") == 1
    assert finished.err.count("DSGE-VAR run of keynesian: THE CHAINS HAVE NOT CONVERGED") == 1


def test_a_runs_warning_is_repeated_once_though_two_analyses_give_it(cli):
    finished = cli("rules", keynesian.path("posterior"), "--optimize")
    assert finished.err.count("THE CHAINS HAVE NOT CONVERGED") == 1


@pytest.mark.parametrize(
    "arguments",
    [
        (keynesian.path("posterior"), "--grid", "psi=1:1:1000"),
        (keynesian.path("posterior"), "--grid", "psi=1:1:1000", "--optimize"),
        (keynesian.MODEL, "--grid", "psi=1:1:1000", "--json"),
    ],
)
def test_a_grid_too_large_for_memory_is_refused_before_it_is_built(cli, monkeypatch, arguments):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=16 * 10**9))
    tracemalloc.start()
    try:
        finished = cli("rules", *arguments, "--grid", "phi=1:1:10000")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert "10,000,000 rules" in finished.err
    assert peak < 8 * 10**7  # one column of the grid
