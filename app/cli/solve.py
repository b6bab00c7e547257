"""``tinbergen solve``."""

from tinbergen.cli.options import NO_CHANGES, Json, ModelName, ModelOptions
from tinbergen.cli.output import print_json, print_table, say


def solve(
    model: ModelName,
    /,
    *,
    horizon: int = 40,
    changes: ModelOptions = NO_CHANGES,
    json: Json = False,
) -> None:
    """Solve a model to first order at its calibration.

    Args:
        horizon: The number of quarters in each impulse response.
    """
    from tinbergen.models import point

    loaded = changes.load(model)
    solution = point.solve(loaded, horizon=horizon)
    names, irf = loaded.variables, solution["irf"].to_numpy()
    steady_state, variance = solution["steady_state"].to_numpy(), solution["variance"].to_numpy()
    if json:
        responses = zip(loaded.shocks, irf, strict=True)
        print_json(
            {
                "steady_state": dict(zip(names, steady_state, strict=True)),
                "variance": dict(zip(names, variance, strict=True)),
                "irf": {shock: dict(zip(names, paths, strict=True)) for shock, paths in responses},
                "skipped": loaded.skipped,
            }
        )
        return
    impact = irf[:, :, 0].T
    impact = impact * (abs(impact) > 1e-12 * abs(impact).max(axis=0, initial=0))  # rounding
    print_table(
        ["variable", "steady state", "variance", *loaded.shocks],
        ([*row[:3], *row[3]] for row in zip(names, steady_state, variance, impact, strict=True)),
        f"{loaded.name}: a unique stable solution",
    )
    say("Under each shock stands the impact of one standard deviation; --json gives the paths.")
    if solution["variance"].isnull().any():
        say("A variable with a unit root has no variance.")
    for statement in loaded.skipped:
        say(f"Skipped: {statement}")
