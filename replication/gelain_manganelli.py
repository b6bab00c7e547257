"""Gelain and Manganelli (2020), "Monetary policy with judgment": Table 1 and Figures 1 to 5.

    python replication/gelain_manganelli.py FOLDER

prints the tables of docs/replication-gelain-manganelli.md and saves the runs and the figures
in FOLDER. The paper's runs are used again if they are already there.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import tinbergen as tb
from tinbergen import plot

RULES = {
    "baseline": "three_equation",
    "rule 19": "three_equation_rule19",
    "rule 20": "three_equation_rule20",
}
AS_DESCRIBED = {"dy_obs": "demean(100*dlog(GDPC1))"}
WIDER_SIGMA = {"sigma": "normal(1.5, 0.375)"}
# The paper prints no priors for these. They are those of Smets and Wouters (2007).
OTHER_PRIORS = {
    "xi_p": "beta(0.5, 0.1)",
    "phi_pi": "normal(1.5, 0.25)",
    "rho": "beta(0.75, 0.1)",
    "phi_y": "normal(0.125, 0.05)",
    "phi_dy": "normal(0.125, 0.05)",
    "beta_rate": "gamma(0.25, 0.1)",
}
SUMMARIES = ["share_deviating", "largest_deviation", "largest_deviation_date", "mean_deviation"]


def estimated(
    path: Path,
    name: str,
    method: str,
    priors: dict[str, str],
    observe: dict[str, str] | None = None,
) -> xr.DataTree:
    """The run saved at ``path``, which is made if it is not there."""
    if path.exists():
        return tb.load_run(path)
    model = tb.load_model(name, priors=priors)
    return tb.estimate(model, tb.load_data(model, observe=observe), method=method, out=path)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def summaries(results: dict[str, xr.Dataset]) -> pd.DataFrame:
    rows = {}
    for label, result in results.items():
        rows[label] = {name: result[name].item() for name in SUMMARIES}
    return pd.DataFrame.from_dict(rows, orient="index")


def maximum_likelihood(folder: Path) -> dict[str, xr.DataTree]:
    """On output per head, which reproduces the paper, and on the data that the paper describes."""
    settings = RULES["baseline"], "ml", WIDER_SIGMA
    return {
        "per head": estimated(folder / "ml.nc", *settings),
        "as described": estimated(folder / "ml_as_described.nc", *settings, AS_DESCRIBED),
    }


def judged_both_ways(runs: dict[str, xr.DataTree]) -> dict[str, xr.Dataset]:
    results = {}
    for data, run in runs.items():
        for reading in ("paper", "live"):
            results[f"{data}, {reading}"] = tb.judge(run, reading=reading)
    return results


def baseline(folder: Path) -> list[Figure]:
    """Table 1 and Figures 1 to 4."""
    runs = maximum_likelihood(folder)
    ml, described = runs["per head"], runs["as described"]
    posterior = estimated(folder / "posterior.nc", RULES["baseline"], "nuts", WIDER_SIGMA)
    table = (
        ml["optimum"]
        .to_dataset()[["estimate", "se_hessian", "se_sandwich"]]
        .assign(
            as_described=described["optimum/estimate"],
            its_se_hessian=described["optimum/se_hessian"],
            mode=posterior["optimum/estimate"],
            q05=posterior["summary/q05"],
            q95=posterior["summary/q95"],
        )
    )
    show("Table 1", table.to_dataframe())

    results = judged_both_ways(runs)
    show("The decision with judgment", summaries(results))

    judged = results["per head, paper"]
    bayesian = tb.bayesian_decision(posterior, reading="paper")
    implied = tb.prior_decision(posterior, reading="paper")
    rows = {
        f"{over}, {average}": {
            "lowest": rates.min().item(),
            "highest": rates.max().item(),
            "correlation with observed": xr.corr(rates, judged.observed).item(),
            "with judgment": xr.corr(rates, judged.decision).item(),
            "mean distance from it": abs(rates - judged.decision).mean().item(),
        }
        for over, result in {"posterior": bayesian, "prior": implied}.items()
        for average, rates in {"weighted": result.decision, "plain": result["mean"]}.items()
    }
    show("The Bayesian and the prior-implied decision", pd.DataFrame(rows).T)
    paths = {"With judgment": judged, "Bayesian": bayesian}
    return [
        plot.judgment_test(judged),
        plot.judgment(judged),
        plot.decision_paths(paths),
        plot.decision_paths(paths | {"Implied by the priors": implied}),
    ]


def other_rules(folder: Path) -> Figure:
    """Section 5 and Figure 5."""
    modes, results = {}, {}
    for rule, name in RULES.items():
        known = tb.load_model(name).parameters
        priors = WIDER_SIGMA | {k: v for k, v in OTHER_PRIORS.items() if k in known}
        modes[rule] = estimated(folder / f"{name}_mode.nc", name, "mode", priors)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this run is Bayesian")
            results[rule] = tb.judge(modes[rule], reading="paper")
    evidence = tb.compare_evidence(modes)[["log_evidence", "log_bayes_factor"]]
    show("Log evidence (Laplace), all parameters estimated", evidence.to_dataframe())
    show("The decision with judgment at those modes", summaries(results))
    decisions = pd.DataFrame({rule: result.decision for rule, result in results.items()})
    show("Correlations of the decisions", decisions.corr())
    return plot.judgment({rule: results[rule] for rule in ("rule 19", "rule 20")})


def samples(folder: Path) -> None:
    """What the lower bound and 2020 do, in three samples of the same length."""
    model, rows = tb.load_model(RULES["baseline"]), {}
    for sample in ("1965Q1:2007Q3", "1977Q2:2019Q4", "1979Q2:2021Q4"):
        path = folder / f"ml_to_{sample[-6:]}.nc"
        run = tb.estimate(model, tb.load_data(model, sample=sample), method="ml", out=path)
        rows[sample] = run["optimum/estimate"].to_series()[["stderr e_g", "sigma", "nu"]].to_dict()
        try:
            result = tb.judge(run)
        except tb.TinbergenError as error:
            print(f"{sample}: {error.cause}")
            continue
        shared = result.sel(date=slice("1979Q2", "2007Q3"))
        rows[sample] |= {
            "share deviating, shared quarters": (shared.deviation != 0).mean().item(),
            "their mean se": shared.se.mean().item(),
            "lowest optimal": result.optimal.min().item(),
            "lowest decision": result.decision.min().item(),
        }
    show("Later samples, live reading", pd.DataFrame(rows).T)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    tb.configure()
    destination = Path(sys.argv[1])
    destination.mkdir(parents=True, exist_ok=True)
    figures = baseline(destination)
    samples(destination)
    for number, figure in enumerate([*figures, other_rules(destination)], start=1):
        figure.savefig(destination / f"figure_{number}.png")
