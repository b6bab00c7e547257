"""Dennis, Leitemo and Söderström (2006), "Methods for robust control": its tables and figures.

    python replication/dennis_leitemo_soderstrom.py [FOLDER]

prints Tables 2, C.1 and C.2 and the multipliers as Markdown, and saves Figures 1 to 8 in FOLDER.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import tinbergen as tb
from tinbergen import plot

# The paper's multipliers, by form and regime.
MULTIPLIERS = {
    ("state-space", "commitment"): 54.5,
    ("structural", "commitment"): 94.5,
    ("state-space", "discretion"): 57.5,
    ("structural", "discretion"): 70.0,
}
# The numbers of the figures for a shock to inflation. Those for a shock to output are two higher.
FIGURES = dict(zip(MULTIPLIERS, (1, 2, 5, 6), strict=True))
VARIABLES = ["pi", "y", "i"]

Results = dict[tuple[str, str], xr.Dataset]


def show(title: str, rows: dict[str, pd.Series]) -> None:
    table = pd.DataFrame(rows).T.fillna(0)
    table = table.loc[:, table.abs().max() >= 0.0005]
    print(f"\n### {title}\n\n| | {' | '.join(table.columns)} |")
    print("| --- " * (table.shape[1] + 1) + "|")
    for label, row in table.iterrows():
        print(f"| {label} | {' | '.join(f'{value:z.3f}' for value in row)} |")


def table_2(results: Results) -> None:
    rows = {}
    for (form, regime), result in results.items():
        table = result["variance"].sel(variable=VARIABLES).to_pandas()
        table["loss"] = result["loss"].to_pandas()
        rows |= {f"{form}, {regime}, {name}": row for name, row in table.iterrows()}
    show("Table 2: variances and loss", rows)


def table_c(title: str, results: Results, form: str) -> None:
    """The instrument's rule, and the distortions', on the arguments that the paper reports."""
    rows = {}
    for regime in ("commitment", "discretion"):
        result = results[form, regime]
        rule = result["rule"].sel(variable="i")
        for name in ("rational", "worst_case"):
            rows[f"{regime}, i, {name}"] = rule.sel(equilibrium=name).to_pandas()
        for shock, row in result["distortion_rule"].to_pandas().iterrows():
            rows[f"{regime}, distortion of {shock}"] = row
    shared = results[form, "discretion"]["argument"].values  # all but the promises
    show(title, {label: row[shared] for label, row in rows.items()})


def multipliers(model: tb.Model, results: Results) -> None:
    rows = {}
    for (form, regime), result in results.items():
        ours = tb.optimal_policy(model, regime=regime, form=form, detection_error=0.1)
        rows[f"{form}, {regime}"] = pd.Series(
            {
                "paper's multiplier": MULTIPLIERS[form, regime],
                "ours for 0.10": float(ours["multiplier"]),
                "probability at the paper's": float(result["detection_error"]),
                "breakdown": float(result["breakdown"]),
            }
        )
    show("Multipliers", rows)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    model = tb.load_model("rudebusch")
    results = {
        (form, regime): tb.optimal_policy(model, regime=regime, form=form, multiplier=multiplier)
        for (form, regime), multiplier in MULTIPLIERS.items()
    }
    table_2(results)
    table_c("Table C.1: the state-space form", results, "state-space")
    table_c("Table C.2: the structural form", results, "structural")
    multipliers(model, results)
    for case, number in FIGURES.items():
        for shock, offset in (("eps_pi", 0), ("eps_y", 2)):
            figure = plot.impulse_responses(
                results[case], shocks=[shock], variables=VARIABLES, distortions=True, model=model
            )
            figure.savefig(folder / f"figure_{number + offset}.png")


if __name__ == "__main__":
    tb.configure()
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "replication-runs"))
