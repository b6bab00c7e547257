"""Simulate the data and estimate the runs. The tests' stored numbers are those of these files."""

import os

import pandas as pd

import tinbergen as tb
from support import keynesian

os.environ["TINBERGEN_QUICK"] = "1"

# The data's cost push is less persistent than the model allows, so the model is a little wrong.
truth = {"rho_u": 0.4, "stderr e_u": 0.2, "mean_p": 3.0}
simulated = tb.simulate(keynesian.model(), quarters=50, parameters=truth, seed=1)
dates = pd.period_range("1990Q1", periods=50, freq="Q", name="date")
table = simulated["observed"].squeeze("path", drop=True).to_pandas().set_axis(dates)
table.round(3).to_csv(keynesian.DATA)

for name in keynesian.RUNS:
    tb.save_run(keynesian.estimate(name), keynesian.path(name))
