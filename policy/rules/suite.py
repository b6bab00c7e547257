"""Several models at once: which runs belong together, and one table of their rule losses."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from tinbergen.base.errors import TinbergenError
from tinbergen.inference.runs.store import Run, check_run, distinct_names, run_model
from tinbergen.models.model import Model
from tinbergen.policy.rules.common import COMMON_TERMS, RuledRun, with_rule
from tinbergen.policy.scenarios.base import declared_loss
from tinbergen.policy.scenarios.choice import is_dsge_var
from tinbergen.policy.scenarios.evaluations import Runs


class Suite(NamedTuple):
    """Runs by model, all of which take the same rule.

    Attributes:
        members: For each model, what ``rule_losses`` takes.
        models: Each member's model.
        loss: The loss to evaluate the members with, if it is not the one that they declare.
    """

    members: dict[str, Runs]
    models: dict[str, Model]
    loss: str | None

    @property
    def first(self) -> Model:
        """The model whose grid, baseline and bounds hold for all."""
        return next(iter(self.models.values()))

    @property
    def rule(self) -> str:
        """The rule in common terms; empty if the models keep their own."""
        member = next(iter(self.members.values()))
        return member.rule if isinstance(member, RuledRun) else ""

    @property
    def shares_units(self) -> bool:
        """Whether the models' losses are one quantity, so that their levels can be compared."""
        losses = {declared_loss(model, self.loss) for model in self.models.values()}
        in_terms = all(dated.name in COMMON_TERMS for loss in losses for dated in loss.dated)
        return len(self.members) == 1 or (len(losses) == 1 and (in_terms or not self.rule))


def gather(runs: Any, loss: str | None = None, model: Model | None = None) -> Suite:
    """Sort runs by model. Different models that were given no common rule get the default one."""
    members = by_model(runs, model)
    models = {name: _model_of(member, model) for name, member in members.items()}
    rules = {m.rule if isinstance(m, RuledRun) else None for m in members.values()}
    if len(rules) > 1:
        fix = "Give all of them to one call of `with_rule`."
        raise TinbergenError("the runs do not all have the same rule", fix)
    first, *others = models.values()
    if rules == {None} and not all(_same_model(first, other) for other in others):
        return gather(with_rule(members, loss=loss, model=model))
    if loss == "own" and rules != {None}:
        fix = "Pass loss='own' to `with_rule`."
        raise TinbergenError("these runs no longer hold their models' own losses", fix)
    return Suite(members, models, None if loss == "own" else loss)


def case_names(scenarios: Mapping[str, Sequence[str]]) -> list[str]:
    """A label for each scenario of each model, which leaves out what all have in common."""
    if len(scenarios) == 1:
        return list(*scenarios.values())
    alike = len({name for names in scenarios.values() for name in names}) == 1
    return [
        model if alike else f"{model}, {name}" for model in scenarios for name in scenarios[model]
    ]


def stack_models(losses: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The results of ``rule_losses`` in several models, with each model as one more scenario.

    ``relative_regret`` is the regret as a fraction of the least loss there. What is by draw is
    left out, since the models' draws have nothing to do with one another.
    """
    names = case_names({model: part["scenario"].values.tolist() for model, part in losses.items()})
    alike = len({tuple(part["target"].values) for part in losses.values()}) == 1
    parts = [
        part.drop_dims("draw" if alike else ["draw", "target"]).assign_coords(
            {
                key: ("scenario", [part.attrs[key]] * part.sizes["scenario"])
                for key in ("cap", "loss")
            }
            | {"model": ("scenario", [model] * part.sizes["scenario"])}
        )
        for model, part in losses.items()
    ]
    stacked = xr.concat(
        parts,
        "scenario",
        coords="minimal",
        compat="override",
        join="outer",
        fill_value={"share": 0.0},
    ).assign_coords(scenario=names)
    stacked["relative_regret"] = (stacked["regret"] / stacked["expected_loss"].min("rule")).fillna(
        0
    )
    shared = {k: v for k, v in parts[0].attrs.items() if k not in ("cap", "loss")}
    stacked.attrs = {**shared, "model": ", ".join(losses)}
    return stacked


def by_model(runs: Any, model: Model | None) -> dict[str, Runs]:
    """A DSGE-VAR run joins the first state-space run of its model that has none yet."""
    if isinstance(runs, Mapping) and not isinstance(runs, Run):
        members = dict(runs)
    else:
        groups: list[list[Any]] = []
        for run in runs if isinstance(runs, list | tuple) else [runs]:
            partner = next((g for g in groups if len(g) == 1 and _pair(g[0], run, model)), None)
            if partner is None:
                groups.append([run])
            else:
                partner.append(run)
        names = distinct_names([_name(group[0]) for group in groups])
        members = {n: g if len(g) > 1 else g[0] for n, g in zip(names, groups, strict=True)}
    if not members:
        raise TinbergenError("no run is given", "Give at least one run or model.")
    return members


def _pair(one: Any, other: Any, model: Model | None) -> bool:
    if not (isinstance(one, Run) and isinstance(other, Run)):
        return False
    check_run(one)
    check_run(other)
    return is_dsge_var(one) != is_dsge_var(other) and _same_model(
        run_model(one, model), run_model(other, model)
    )


def _same_model(one: Model, other: Model) -> bool:
    declared = [(m.policy.loss, m.policy.rule_parameters) for m in (one, other)]
    return one.equations == other.equations and declared[0] == declared[1]


def _name(member: Any) -> str:
    if isinstance(member, Model | RuledRun):
        return _model_of(member, None).name
    check_run(member)
    return member.attrs["model_name"]


def _model_of(member: Any, model: Model | None) -> Model:
    if isinstance(member, Model):
        return member
    if isinstance(member, RuledRun):
        return member.model
    return run_model(member[0] if isinstance(member, list | tuple) else member, model)
