"""``tinbergen rules``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from tinbergen.cli.options import (
    NO_CHANGES,
    Device,
    Json,
    ModelOptions,
    SchedulerAddress,
    Seed,
    read_number,
    read_pairs,
    use_device,
)
from tinbergen.cli.output import print_json, say
from tinbergen.cli.ranking import describe_ranking, print_ranking
from tinbergen.data.errors import Place, TinbergenError

if TYPE_CHECKING:
    from tinbergen.models.model import Model
    from tinbergen.policy.design.suite import Suite


def rules(
    runs: list[str],
    /,
    *,
    scenario: tuple[str, ...] = (),
    grid: tuple[str, ...] = (),
    candidate: tuple[str, ...] = (),
    baseline: str | None = None,
    rule: str | None = None,
    loss: str | None = None,
    cap: str | None = None,
    tau: float | None = None,
    policy_shock: bool = False,
    draws: int | None = None,
    seed: Seed = 0,
    out: Path | None = None,
    device: Device = None,
    scheduler: SchedulerAddress = None,
    changes: ModelOptions = NO_CHANGES,
    json: Json = False,
) -> None:
    """Rank policy rules by their expected loss, in each scenario and each model.

    Args:
        runs: Saved runs. A catalog name or a .mod file stands for that model's calibration.
        scenario: A name, or the paper's number. Repeatable. By default all that the runs admit.
        grid: Values to combine, as 'psi1=1.5,2,3' or 'psi1=1:0.25:3'. Repeatable.
        candidate: One more rule, as 'Hawk = psi1: 3, rho_R: 0.8'. Repeatable.
        baseline: The rule to compare with, as 'psi1=2,rho_R=0.8'.
        rule: A rule in common terms for every model, as 'rate = a*rate(-1) + b*inflation(+1)',
            with the values of its coefficients in --baseline.
        loss: A quadratic, as 'pi^2 + 0.5*y^2'; with a common rule, in common terms or 'own'.
        cap: The most that a draw can lose, and the loss of a draw with no stable solution.
        tau: Rank by the risk-sensitive loss log(E exp(tau loss)) / tau.
        policy_shock: Keep the estimated policy shock, which is otherwise switched off.
        draws: Use at most this many draws, evenly spaced. By default all.
        out: Save the results to this netCDF file.
    """
    use_device(device)
    from tinbergen.inference.files import check_writable, write_atomically
    from tinbergen.policy.losses import rule_losses

    if out:
        check_writable(out)
    reference = _read_rule(baseline, "--baseline") if baseline else {}
    suite = _suite([changes.model_or_run(name) for name in runs], rule, reference, loss)
    losses = rule_losses(
        suite.members,
        _read_grid(suite.first, grid, candidate),
        scenario=[part for text in scenario for part in text.split(",")] or "all",
        baseline=reference,
        loss=suite.loss,
        cap=None if cap is None else read_number(cap, "--cap"),
        tau=tau,
        policy_shock=policy_shock,
        draws=draws,
        seed=seed,
        scheduler=scheduler,
    )
    if out:
        write_atomically(out, losses.to_netcdf(engine="h5netcdf"))
    if json:
        print_json(describe_ranking(losses) | {"common_rule": suite.rule or None})
        return
    if suite.rule:
        say(f"In place of each model's own rule: {suite.rule}\n")
    print_ranking(losses)


def _suite(runs: list[Any], rule: str | None, values: dict[str, float], loss: str | None) -> Suite:
    from tinbergen.policy.design.common import with_rule
    from tinbergen.policy.design.suite import gather

    return gather(runs, loss) if rule is None else gather(with_rule(runs, rule, values, loss=loss))


def _read_rule(text: str, option: str) -> dict[str, float]:
    """Read ``a=1, b=2``; a colon may stand for the equals sign."""
    pairs = read_pairs(text.replace(":", "=").split(","), option)
    return {name: read_number(value, option) for name, value in pairs.items()}


def _read_grid(
    model: Model, axes: tuple[str, ...], named: tuple[str, ...]
) -> dict[str, Any] | None:
    """Axes replace the declared grid and rules; single rules join whichever is used."""
    from tinbergen.models.declarations import read_values

    values = read_pairs(axes, "--grid")
    grid: dict[str, Any] = {k: read_values(model, v, Place("--grid")) for k, v in values.items()}
    if named and not grid:
        grid = {**model.policy.grid, **model.policy.rules}
    for name, text in read_pairs(named, "--candidate").items():
        if name in model.parameter_names:
            fix = "Name it first: 'Hawk = psi1: 3, rho_R: 0.8'."
            raise TinbergenError("the rule has no name", fix, Place("--candidate"))
        grid[name] = _read_rule(text, "--candidate")
    return grid or None
