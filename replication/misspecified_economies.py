"""Print the experiments of docs/any-model.md, as Markdown.

    python replication/misspecified_economies.py [SAMPLES [DRAWS [SLOPES]]]
    python replication/misspecified_economies.py long

A three-equation model with an unobserved gap is estimated on 160 quarters simulated from economies
that it does not describe. Each scenario then chooses among 100 rules, and the true economy scores
that choice. SAMPLES is the number of data sets for each economy (10), DRAWS that of each of two
chains (500), and SLOPES is "true", "free" or "true,free". With "long" there is one data set of
8,000 quarters, and the posterior's mode stands for it, so that neither luck nor mixing has a part.
Only public functions are used.
"""

import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

import tinbergen as tb

QUARTERS, LONG, LAGS = 160, 8000, 4
SCENARIOS = ("trust_model", "var_history", "free_shocks")

PUSH, TECHNOLOGY = {"push_1": 1.1, "push_2": -0.45}, {"tech_1": 1.4, "tech_2": -0.55}
ECONOMIES = {
    "nothing that the model lacks": {},
    "an AR(2) cost push": PUSH,
    "AR(2) technology": TECHNOLOGY,
    "both": PUSH | TECHNOLOGY,
    "indexation": {"indexation": 0.6},
    "habits": {"habit": 0.7},
    "indexation and habits": {"indexation": 0.6, "habit": 0.7},
}
PRIORS = {
    "push_1": "beta(0.6, 0.2)",
    "tech_1": "beta(0.7, 0.15)",
    "stderr e_push": "gamma(0.15, 0.1)",
    "stderr e_tech": "gamma(0.6, 0.4)",
    "stderr e_rate": "gamma(0.2, 0.1)",
}
SLOPES = {"true": {}, "free": {"kappa": "gamma(0.1, 0.05)", "elasticity": "gamma(1, 0.4)"}}

# Output is observed, and the gap is output less technology.
MODEL = """
var inflation output rate gap push tech;
varexo e_push e_tech e_rate;
parameters kappa elasticity push_1 tech_1 on_inflation on_gap smoothing
    push_2 tech_2 indexation habit;
kappa = 0.1; elasticity = 1; push_1 = 0.6; tech_1 = 0.85;
on_inflation = 1.5; on_gap = 0.125; smoothing = 0.75;
push_2 = 0; tech_2 = 0; indexation = 0; habit = 0;  // what the estimated model leaves out
model(linear);
inflation - indexation*inflation(-1) = 0.99*(inflation(+1) - indexation*inflation)
    + kappa*gap + push;
output - habit*output(-1) = output(+1) - habit*output
    - elasticity*(1 - habit)*(rate - inflation(+1));
rate = smoothing*rate(-1) + (1 - smoothing)*(on_inflation*inflation + on_gap*gap) + e_rate;
gap = output - tech;
push = push_1*push(-1) + push_2*push(-2) + e_push;
tech = tech_1*tech(-1) + tech_2*tech(-2) + e_tech;
end;
shocks; var e_push; stderr 0.12; var e_tech; stderr 0.6; var e_rate; stderr 0.2; end;
varobs output inflation rate;
//% instrument = rate
//% policy_shock = e_rate
//% rule_parameters = on_inflation, on_gap, smoothing
//% grid on_inflation = 1.25, 1.5, 2, 3, 5
//% grid on_gap = 0, 0.125, 0.25, 0.5, 1
//% grid smoothing = 0, 0.5, 0.75, 0.9
//% loss = 16*inflation^2 + 0.5*gap^2 + 8*(rate - rate(-1))^2
//% cap = 500
"""


def build(priors: Mapping[str, str]) -> tb.Model:
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "economy.mod").write_text(MODEL)
        return tb.load_model(path, priors=priors)


def on_grid(losses: xr.Dataset) -> np.ndarray:
    return losses["expected_loss"].isel(rule=losses["on_grid"].values).to_numpy()


def estimate(
    model: tb.Model, truth: tb.Model, quarters: int, seed: int, **settings: Any
) -> list[xr.DataTree]:
    """The runs of the model, of its DSGE-VAR and with free shocks, on the true economy's data."""
    names = list(model.observables)
    simulated = tb.simulate(truth, quarters=quarters + LAGS, variables=names, seed=seed)
    values = simulated["value"].squeeze().transpose(..., "variable")
    data = tb.Observations.from_array(values, names, presample=LAGS)
    subjects = model, tb.DsgeVar(model, lags=LAGS), tb.free_shocks(model, lags=2)
    return [tb.estimate(each, data, seed=seed, **settings) for each in subjects]


def score(runs: list[xr.DataTree], model: tb.Model, truth: tb.Model, draws: int) -> np.ndarray:
    """By scenario: how much more than the best rule its choice truly loses, and its mean error."""
    believed = on_grid(tb.rule_losses(runs, scenario=SCENARIOS, draws=draws, model=model))
    true = on_grid(tb.rule_losses(truth))
    excess = 100 * (true[believed.argmin(axis=1)] / true.min() - 1)
    return np.column_stack([excess, np.abs(np.log(believed / true)).mean(axis=1)])


def score_cells(scores: np.ndarray) -> list[str]:
    return [f"{excess:.1f} ({error:.2f})" for excess, error in scores]


def in_a_long_sample(model: tb.Model, truth: tb.Model) -> list[str]:
    runs = estimate(model, truth, LONG, 0, method="mode", starts=2)
    return score_cells(score(runs, model, truth, 16))


def in_short_samples(model: tb.Model, truth: tb.Model, samples: int, draws: int) -> list[str]:
    length = {"draws": draws, "warmup": min(draws, 240), "chains": 2, "starts": 1}
    scores, gains, shares, r_hats = [], [], [], []
    for seed in range(samples):
        runs = estimate(model, truth, QUARTERS, seed, **length)
        own, _, free = tb.compare_evidence(runs)["log_evidence"].values
        scores.append(score(runs, model, truth, 64))
        gains.append(free - own)
        shares.append(tb.shock_faults(runs[2], model=model)["predictable"].sel(quantile=0.5).values)
        r_hats += [float(run["summary/r_hat"].max()) for run in runs]
    return [
        *score_cells(np.mean(scores, axis=0)),
        f"{np.mean(gains):+.1f}",
        ", ".join(f"{share:.0%}" for share in np.mean(shares, axis=0)),
        f"{max(r_hats):.2f}",
    ]


def tabulate(
    cells: Callable[[tb.Model, tb.Model], list[str]], slopes: str, more_columns: list[str]
) -> None:
    columns = ["the true economy has", "slopes", *SCENARIOS, *more_columns]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for kind in slopes.split(","):
        model = build(PRIORS | SLOPES[kind])
        for name, values in ECONOMIES.items():
            print(f"| {name} | {kind} | {' | '.join(cells(model, model.at(values)))} |", flush=True)


def main(samples: str = "10", draws: str = "500", slopes: str = "true,free") -> None:
    warnings.simplefilter("ignore", tb.TinbergenWarning)  # the largest R-hat is printed instead
    if samples == "long":
        tabulate(in_a_long_sample, slopes, [])
    else:
        cells = partial(in_short_samples, samples=int(samples), draws=int(draws))
        tabulate(cells, slopes, ["evidence", "predictable", "R-hat"])


if __name__ == "__main__":
    main(*sys.argv[1:])
