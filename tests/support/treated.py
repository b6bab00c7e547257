"""Models and data with a treatment, and their dense Gaussian twin."""

import numpy as np

import tinbergen as tb
from support.bound import FOLDER
from support.dense import Dense
from tinbergen.models.lower_bound import rule_cell

BOUND = -0.76875
SCALES = (2, 10, 8, 0.7)


def observed(**changes):
    return tb.load_model(FOLDER / "observed.mod", **changes)


def us_data(model, **options):
    return tb.load_data(model, FOLDER / "us.csv", **options)


def dense(model, data, *, rate, durations, bound, scales=None, excluded=(), start="stationary"):
    """Nothing is read from the model's treatment: the arguments say it again."""
    values, y = model.parameters, data.table
    y.loc[np.asarray(durations) > 0, rate] = np.nan
    y.loc[y.index.astype(str).isin(excluded)] = np.nan

    sizes = np.array([values[f"stderr {shock}"] for shock in model.shocks])
    correlation = np.eye(len(sizes))
    for name in (name for name in values if name.startswith("corr ")):
        i, j = (model.shocks.index(shock) for shock in name[5:].split(", "))
        correlation[i, j] = correlation[j, i] = values[name]
    covariances = []
    for date in data.dates:
        j, scale = 4 * (date.year - 2020) + date.quarter - 3, 1
        if scales and j >= -2:
            scale = scales[j + 2] if j < 0 else 1 + (scales[2] - 1) * scales[3] ** j
        stderr = sizes * [
            1 if shock == model.policy.policy_shock else scale for shock in model.shocks
        ]
        covariances.append(np.outer(stderr, stderr) * correlation)

    at_rest = np.zeros(len(model.equations.incidence.states))
    spells = [int(n) for n in durations], bound, *rule_cell(model)
    return Dense(model, {}, y.to_numpy(), start, covariances, at_rest, 0, spells)
