import numpy as np
import pytest

import tinbergen as tb
from support import keynesian


@pytest.fixture
def var_run_on_other_data(tmp_path):
    """The path of a DSGE-VAR run that does not belong with the shared model's own."""
    run = keynesian.run("var_estimated")
    observed = run["observed_data"].to_dataset()
    run["observed_data"].dataset = observed.map(lambda series: series + 0.01, keep_attrs=True)
    tb.save_run(run, tmp_path / "other.nc")
    return tmp_path / "other.nc"


@pytest.fixture(scope="session")
def keynesian_loss():
    """The shared model's loss under a rule, by summing squared impulse responses at each draw."""

    def at_point(values):
        irf = tb.solve(keynesian.model(), values, horizon=400)["irf"].drop_sel(shock="e_i")
        inflation, gap, rate = (irf.sel(variable=name).values for name in ("inflation", "x", "i"))
        change = 4 * np.diff(rate, prepend=0)
        return (inflation**2 + gap**2 + 0.5 * change**2).sum()

    def by_draw(run, rule):
        draws = run["posterior"].to_dataset()[["kappa", "stderr e_u"]].to_dataframe()
        return np.array([at_point(draw | rule) for draw in draws.to_dict("records")])

    return by_draw
