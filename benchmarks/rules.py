"""Solve a model and compute its loss at every rule x draw point, beside a loop in Dynare."""

from collections.abc import Iterator

import numpy as np

import tinbergen as tb
from benchmarks import peers
from benchmarks.harness import Bench, Row, agree, timed
from tinbergen.models.model import Model
from tinbergen.numerics.status import Status
from tinbergen.policy.problem import PolicyModel
from tinbergen.policy.rules.rules import candidates
from tinbergen.policy.rules.surface import surface
from tinbergen.policy.scenarios.base import Draw, Evaluation, TrustModel

SPREAD = 0.005
USUAL_WAY = "th_autocovariances"
DYNARE_WAYS = (USUAL_WAY, "disclyap_fast")

# The peer takes a loss in current variables, and the catalog's has the change in the rate.
LOSSES = {"smets_wouters": "loss = (4*r)^2/4 + (4*infl)^2 + (y - y_f)^2/4"}


def scattered_draws(model: Model, count: int) -> dict[str, np.ndarray]:
    """Points near the starting values, which stand in for a posterior."""
    noise = np.random.default_rng(0).uniform(-SPREAD, SPREAD, (len(model.priors), count))
    return {
        name: model.start[name] * (1 + row) for name, row in zip(model.priors, noise, strict=True)
    }


def target_matrix(scenario: TrustModel) -> np.ndarray:
    """The targets of the loss as combinations of the model's variables."""
    model = scenario.model
    matrix = np.zeros((len(scenario.policy.targets), len(model.variables)))
    for row, target in zip(matrix, scenario.policy.targets, strict=True):
        columns = [model.variables.index(name) for name in target.names]
        row[columns] = target.coefficients(model.parameters)
    return matrix


def point_rows(bench: Bench, name: str, count: int, target: float) -> Iterator[Row]:
    """The model's declared rules at ``count`` draws. Dynare takes a sample of those points."""
    model = tb.load_model(name, declare=LOSSES.get(name))
    scenario = TrustModel.of(PolicyModel.of(model, policy_shock=True))
    draws, grid = scattered_draws(model, count), candidates(model, None, None, model.parameters)
    rules = grid.by_name(grid.values)
    evaluation = Evaluation(scenario, Draw(draws, {}))
    outcome, seconds, compiling = timed(lambda: surface(evaluation, rules), bench.seconds)
    note = bench.same_as_before(
        f"rules-{name}", outcome.variance[outcome.status == Status.OK], 1e-8
    )
    row = Row(f"`{name}`, a rule x draw point", seconds / outcome.loss.size, compiling, note=note)

    chosen = np.random.default_rng(0).integers(outcome.loss.size, size=bench.size(200, 20))
    rule, draw = np.unravel_index(chosen, outcome.loss.shape)
    points = {k: v[draw] for k, v in draws.items()} | {k: v[rule] for k, v in rules.items()}
    request = {
        "names": peers.dynare_names(points),
        "points": np.column_stack(list(points.values())),
        "variables": peers.dynare_names(model.variables),
        "targets": target_matrix(scenario),
    }
    text = f"{peers.source_text(model)}\nstoch_simul(order=1, irf=0, nomoments, noprint);\n"
    if not (dynare := peers.ask_dynare(bench, name, "time_variances", text, request)):
        yield row
        return
    solved = outcome.status[rule, draw] == Status.OK
    ways = zip(DYNARE_WAYS, np.array(dynare["variances"]), dynare["seconds"], strict=True)
    for way, theirs, seconds in ways:
        if not np.array_equal(solved, np.isfinite(theirs[:, 0])):
            raise AssertionError("Dynare finds a unique stable solution at other points than we do")
        note = agree(outcome.variance[rule, draw][solved], theirs[solved], 1e-7)
        aim = target if way == USUAL_WAY else None
        yield row.beside(f"{dynare['peer']}, {way}", seconds, aim, note)


def rules(bench: Bench) -> Iterator[Row]:
    yield from point_rows(bench, "nk_capital", bench.size(1000, 2), target=450)
    yield from point_rows(bench, "smets_wouters", bench.size(100, 2), target=130)
