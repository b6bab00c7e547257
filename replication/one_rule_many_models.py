"""Print the tables of docs/one-rule-many-models.md, as Markdown.

    python replication/one_rule_many_models.py [FOLDER]

Estimates are saved in FOLDER and reused from there. Only public functions are used.
"""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import xarray as xr

import tinbergen as tb

MODELS = ("nk_capital", "rudebusch", "three_equation", "smets_wouters")
LABELS = {"optimized": "**One rule**", "baseline": "Taylor (1993)"}
DRAWS = 512


def saved_run(folder: Path, name: str) -> xr.DataTree:
    if (path := folder / f"{name}.nc").exists():
        return tb.load_run(path)
    model = tb.load_model(name)
    return tb.estimate(model, tb.load_data(model), out=path)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in [columns, ["---"] + ["--:"] * (len(columns) - 1), *rows]:
        print(f"| {' | '.join(row)} |")
    print()


def print_tables(runs: Mapping[str, xr.DataTree | tb.Model]) -> None:
    """The rules, their regrets and their losses, with a column for each model."""
    result = tb.optimize_rule(tb.with_rule(runs), draws=DRAWS)
    rules = {LABELS.get(k, k): result.sel(rule=k) for k in result["rule"].values.tolist()}

    def table(columns: Sequence[str], cells: Callable[[xr.Dataset], list[str]]) -> None:
        print_table(["rule", *columns], ([name, *cells(rule)] for name, rule in rules.items()))

    def loss(rule: xr.Dataset) -> list[str]:
        pairs = zip(rule["expected_loss"].values, rule["mc_se"].values, strict=True)
        return [f"{mean:.2f} ({error:.2f})" for mean, error in pairs]

    def regret(rule: xr.Dataset) -> list[str]:
        pairs = zip(rule["relative_regret"].values, rule["share_invalid"].values, strict=True)
        cells = [f"{x:.0%}" + (f" [{invalid:.1%}]" if invalid else "") for x, invalid in pairs]
        return [*cells, f"{rule['criterion']:.0%}"]

    table(result["parameter"].values, lambda rule: [f"{x:.2f}" for x in rule["coefficient"].values])
    table([*runs, "worst"], regret)
    table([*runs], loss)
    wins = result["probability_better"].sel(rule="optimized", rival="baseline").values
    rows = [["probability of beating Taylor (1993)", *(f"{x:.0%}" for x in wins)]]
    print_table(["", *runs], [*rows, ["cap", *(f"{x:g}" for x in result["cap"].values)]])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print_tables({name: saved_run(folder, name) for name in MODELS})


if __name__ == "__main__":
    tb.configure()
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "replication-runs"))
