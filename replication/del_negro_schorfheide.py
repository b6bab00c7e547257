"""Del Negro and Schorfheide (2005), and its 2007 appendix: their tables and figures.

    python replication/del_negro_schorfheide.py [FOLDER]

prints Tables 2 to 4 beside ours, as Markdown, and saves Figures 2 to 6 and the appendix's Figure 1
in FOLDER. Estimates are saved there too, and reused. Only public functions are used.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import tinbergen as tb
from tinbergen import plot

# Lambda: log marginal data density and posterior odds. None is the state-space model.
TABLE_2 = {
    0.25: (-283.34, 0.002),
    0.5: (-277.18, 1.0),
    0.75: (-277.22, 0.968),
    1.0: (-278.46, 0.278),
    1.5: (-281.23, 0.017),
    2.0: (-283.70, 0.001),
    5.0: (-291.28, 7e-7),
    10.0: (-297.16, 2e-9),
    None: (-305.44, 5e-13),
}
# Mean and 90% interval: of the prior, of the DSGE-VAR at lambda = 0.5, of the state-space model.
TABLE_3 = {
    "psi1": (1.56, 1.00, 2.07, 2.19, 1.68, 2.71, 1.90, 1.43, 2.37),
    "psi2": (0.20, 0.05, 0.35, 0.15, 0.07, 0.23, 0.18, 0.11, 0.26),
    "rho_R": (0.50, 0.18, 0.83, 0.83, 0.79, 0.88, 0.80, 0.75, 0.85),
    "r_a": (1.00, 0.37, 1.61, 0.86, 0.36, 1.34, 0.88, 0.47, 1.27),
    "pi_a": (3.00, -0.31, 6.26, 3.10, 2.46, 3.71, 3.02, 2.44, 3.59),
    "g_share": (0.15, 0.07, 0.23, 0.15, 0.07, 0.23, 0.13, 0.06, 0.20),
    "h": (0.70, 0.54, 0.86, 0.73, 0.59, 0.89, 0.92, 0.87, 0.96),
    "nu_l": (2.00, 0.78, 3.12, 1.55, 0.72, 2.35, 1.19, 0.76, 1.60),
    "zeta_p": (0.75, 0.59, 0.92, 0.66, 0.54, 0.78, 0.59, 0.46, 0.71),
    "s2": (4.00, 1.61, 6.30, 4.39, 1.95, 6.77, 8.15, 5.09, 11.15),
    "a2": (0.20, 0.08, 0.32, 0.22, 0.10, 0.34, 0.23, 0.11, 0.35),
    "rho_z": (0.80, 0.72, 0.88, 0.83, 0.76, 0.90, 0.83, 0.78, 0.88),
    "rho_g": (0.80, 0.72, 0.88, 0.83, 0.75, 0.90, 0.89, 0.86, 0.93),
    "sigma_z": (0.71, 0.16, 1.24, 0.83, 0.47, 1.18, 0.85, 0.59, 1.09),
    "sigma_g": (0.53, 0.12, 0.93, 0.37, 0.27, 0.47, 0.66, 0.56, 0.76),
    "sigma_R": (0.36, 0.08, 0.63, 0.13, 0.10, 0.16, 0.16, 0.13, 0.18),
}
RULES = ("S1", "S2", "S3", "S4", "T I", "T II", "T III", "T IV", "LW B", "LW M")
# Differences from the baseline under the ten rules, by variable and scenario.
TABLE_4 = {
    "obs_R": {
        1: (0.13, 0.03, -1.38, -0.23, 1.02, 0.50, 9.48, 10.31, 3.42, 1.20),
        2: (0.07, -0.34, -1.16, -0.48, 1.79, 1.56, 8.31, 11.13, 5.89, 2.49),
        4: (2.53, 0.49, 3.80, -2.76, 1.50, 5.91, 3.56, 6.43, 5.55, 6.19),
    },
    "obs_pi": {
        1: (-0.80, -0.66, 0.39, 0.42, -1.61, -0.92, 2.85, 3.44, -0.86, -0.81),
        2: (-0.89, -1.12, -0.12, -0.23, -1.79, -1.01, 2.73, 4.77, -0.54, -0.70),
        4: (0.04, -0.78, 4.76, -0.67, -0.16, 6.75, 1.66, 3.71, 3.92, 6.18),
    },
    "obs_gap": {
        1: (0.01, 0.04, 0.05, 0.04, -0.02, -0.07, -0.02, -0.08, -0.08, -0.08),
        2: (0.06, 0.12, 0.05, 0.05, 0.14, 0.03, -0.11, -0.18, -0.01, 0.01),
        4: (1.16, -0.76, 3.45, -1.68, 3.10, 6.98, 0.57, 2.37, 4.51, 6.48),
    },
    "weighted": {
        1: (-0.77, -0.64, 0.05, 0.37, -1.36, -0.81, 5.21, 6.00, -0.02, -0.53),
        2: (-0.86, -1.17, -0.40, -0.34, -1.31, -0.61, 4.78, 7.50, 0.93, 0.07),
        4: (0.62, -0.72, 4.79, -1.46, 0.35, 6.85, 2.51, 5.10, 4.64, 6.54),
    },
}
# The notes to Figure 2: the baseline's loss. Then the rule that each scenario prefers.
BASELINE = {1: 2.46, 2: 2.54, 3: 20.13, 4: 4.77}
PREFERRED = {1: (3, 0.188, 0.8), 2: (3, 0, 0.8), 3: (3, 0.188, 0.95), 4: (1.75, 0.062, 0.8)}
NUMBER = {
    "trust_model": 1,
    "prior_misspecification": 2,
    "prior_covariance": 2,
    "invariant_coefficients": 3,
    "conditional": 4,
}
DEFLATOR = {"obs_pi": "400*dlog(GDP/GDPC1)"}
DRAWS = 2000  # with 200, the one draw in a hundred that explodes decides the best rule
TAU = 0.1  # the risk sensitivity in Figure 6, which the paper does not state


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |")


def saved_run(path: Path, model: tb.Model | tb.DsgeVar, data: tb.Observations) -> xr.DataTree:
    return tb.load_run(path) if path.exists() else tb.estimate(model, data, out=path)


def saved_table(path: Path, make: Callable[[], xr.Dataset]) -> xr.Dataset:
    if not path.exists():
        make().to_netcdf(path, engine="h5netcdf")
    return xr.load_dataset(path, engine="h5netcdf")


def table_2(cpi: xr.Dataset, deflator: xr.Dataset) -> None:
    def ours(grid: xr.Dataset, value: float | None) -> list[float]:
        if value is None:
            return [float(grid[f"state_space_{name}"]) for name in ("log_evidence", "se", "odds")]
        row = grid.sel({"lambda": value})
        return [float(row[name]) for name in ("log_evidence", "se", "posterior_odds")]

    rows = []
    for value, (published, published_odds) in TABLE_2.items():
        evidence, error, odds = ours(cpi, value)
        label, other = f"{value:g}" if value else "state space", ours(deflator, value)[0]
        rows.append(
            [label, published, f"{published_odds:.3g}", evidence, error, f"{odds:.3g}", other]
        )
    show("Table 2", ["lambda", "published", "odds", "ours", "se", "odds", "deflator"], rows)


def table_3(relaxed: xr.DataTree, trusted: xr.DataTree) -> None:
    def shortest(draws: np.ndarray) -> str:
        """The mean and the shortest 90% interval, which is the kind that the paper reports."""
        ordered = np.sort(draws.ravel())
        inside = int(0.9 * len(ordered))
        first = np.argmin(ordered[inside:] - ordered[:-inside])
        return interval(ordered.mean(), ordered[first], ordered[first + inside])

    def interval(mean: float, lower: float, upper: float) -> str:
        return f"{mean:.2f} [{lower:.2f}, {upper:.2f}]"

    determinate = trusted["sample_stats_prior/valid"].to_numpy()
    rows = []
    for name, published in TABLE_3.items():
        prior = trusted["prior"][name].to_numpy()[determinate]
        ours = (prior, *(run["posterior"][name].to_numpy() for run in (relaxed, trusted)))
        row = [f"`{name}`"]
        for theirs, draws in zip(np.reshape(published, (3, 3)), ours, strict=True):
            row += [interval(*theirs), shortest(draws)]
        rows.append(row)
    header = ["", "prior", "ours", "lambda = 0.5", "ours", "state space", "ours"]
    show("Table 3", header, rows)


def differences(losses: xr.Dataset, variable: str) -> list[float]:
    """The ten rules' differences from the baseline, which comes last."""
    if variable == "weighted":
        return losses["difference"].to_numpy()[:-1].tolist()
    return losses["variance_difference"].sel(target=variable).to_numpy()[:-1].tolist()


def table_4(named: xr.Dataset) -> None:
    for variable, published in TABLE_4.items():
        rows = []
        for number, values in published.items():
            rows.append([f"{number}, published", *values])
            for name in (name for name in NUMBER if NUMBER[name] == number):
                rows.append([f"`{name}`", *differences(named.sel(scenario=name), variable)])
        show(f"Table 4: {variable}", ["scenario", *RULES], rows)
    explosive = named["share"].sel(status="explosive", scenario="conditional").to_numpy()[:-1]
    errors = named["difference_mc_se"].max("rule").to_series().round(2).to_dict()
    print(f"\nExplosive under conditional: {explosive.round(2)}. Largest errors: {errors}")


def preferred_rules(grid: xr.Dataset, model: tb.Model) -> None:
    rows = []
    for name, number in NUMBER.items():
        losses = grid.sel(scenario=name)
        base, best = losses.sel(rule=losses["name"] == "Baseline").squeeze(), tb.best_rule(losses)
        rule = tuple(float(best[key]) for key in model.policy.rule_parameters)
        rules = (", ".join(f"{x:g}" for x in values) for values in (PREFERRED[number], rule))
        share = f"{float(base['share'].sel(status='explosive')):.0%}"
        rows.append([f"`{name}`", BASELINE[number], float(base["expected_loss"]), share, *rules])
    header = ["scenario", "published loss", "ours", "explosive", "published choice", "ours"]
    show("The baseline's loss and the preferred rule", header, rows)


def technology_shock() -> None:
    """Scenario 1 at Table 3's state-space means, which are the catalog's calibration."""
    rows = []
    for scale in (1.0, 0.6):
        model = tb.load_model("nk_capital", set={"z_scale": scale})
        losses = tb.rule_losses(model, dict(model.policy.rules))
        gaps = [np.subtract(differences(losses, v), TABLE_4[v][1]) for v in model.observables]
        rows.append([scale, float(losses["expected_loss"][-1]), np.sqrt(np.mean(np.square(gaps)))])
    show("The scale of sigma_z", ["z_scale", "baseline loss", "RMSE over Table 4"], rows)


def figures(runs: list[xr.DataTree], grid: xr.Dataset, model: tb.Model) -> dict[str, Figure]:
    """Figures 2 to 6, from the runs of the model and of its DSGE-VAR, and the grid's losses."""
    losses = grid.drop_sel(scenario="prior_covariance")
    drawn = {
        "2": plot.loss_surface(losses, x="psi1", y="psi2", model=model),
        "3": plot.loss_curves(
            losses, x="psi1", by="rho_R", at={"psi2": 0.188}, targets=True, model=model
        ),
    }

    baseline = dict(model.policy.baseline)
    for number, varied in (("4", {"psi1": [1.25, 2, 2.75]}), ("5", {"rho_R": [0.7, 0.8, 0.95]})):
        rules = {name: [value] for name, value in baseline.items()} | varied
        for scenario, run in zip((1, 4), runs, strict=True):
            responses = tb.impulse_responses(run, rules, scenario=scenario, draws=200)
            drawn[f"{number}_scenario_{scenario}"] = plot.impulse_responses(responses, model=model)

    rules = dict(model.policy.grid) | {"rho_R": [0.8]}
    averse = tb.rule_losses(runs, rules, scenario=[1, "prior_covariance"], tau=TAU, draws=DRAWS)
    drawn["6"] = plot.loss_curves(averse, x="psi1", by="psi2", at={"rho_R": 0.8}, model=model)
    return drawn


def appendix_figure(run: xr.DataTree) -> Figure:
    """How well a VAR with four lags mimics the model, at the estimates of its DSGE-VAR."""
    responses = tb.impulse_responses(run, horizon=16).sel(law=["dsge", "dsge_var_infinity"])
    return plot.impulse_responses(responses, variables=responses["variable"].values.tolist())


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    model = tb.load_model("nk_capital")
    data, deflated = tb.load_data(model), tb.load_data(model, observe=DEFLATOR)
    trusted = saved_run(folder / "nk_capital.nc", model, data)
    relaxed = saved_run(folder / "nk_capital_var_0.5.nc", tb.DsgeVar(model, lambda_=0.5), data)
    table_2(
        saved_table(
            folder / "nk_capital_lambda_grid.nc",
            lambda: tb.lambda_grid(model, data, state_space=trusted),
        ),
        saved_table(
            folder / "nk_capital_deflator_grid.nc",
            lambda: tb.lambda_grid(model, deflated, method="mode"),
        ),
    )
    table_3(relaxed, trusted)

    runs, scenarios = [trusted, relaxed], list(NUMBER)
    table_4(tb.rule_losses(runs, dict(model.policy.rules), scenario=scenarios, draws=DRAWS))
    grid = tb.rule_losses(runs, dict(model.policy.grid), scenario=scenarios, draws=DRAWS)
    preferred_rules(grid, model)
    technology_shock()

    for number, figure in figures(runs, grid, model).items():
        figure.savefig(folder / f"figure_{number}.png")
    wages = tb.DsgeVar(tb.load_model("nk_wages"), lambda_=0.75)
    run = saved_run(folder / "nk_wages_var_0.75.nc", wages, tb.load_data(wages))
    appendix_figure(run).savefig(folder / "appendix_figure_1.png")


if __name__ == "__main__":
    tb.configure()
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "replication-runs"))
