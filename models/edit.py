"""Editing a model that has been read: its policy rule, further variables, and other names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from immutabledict import immutabledict

from tinbergen.base.errors import Lacking
from tinbergen.base.expression import (
    Call,
    Expression,
    Number,
    Symbol,
    fold,
    parse_expression,
    unparse,
)
from tinbergen.models.discretion import reopened
from tinbergen.models.equations import Dated, Equations, Linearisation, Parameters, helper_chain
from tinbergen.models.forms import LinearForm
from tinbergen.models.model import Model
from tinbergen.models.specs import DataSpec
from tinbergen.numerics.solver.system import Incidence, LinearSystem


def follows_a_rule(model: Model) -> bool:
    """Whether the file's own equations close the model, and no planner's conditions."""
    equations = reopened(model).equations
    return len(equations.names) == len(equations.variables) and not equations.multipliers


def rule_equations(model: Model) -> tuple[int, ...]:
    """The positions of the equations that set the instruments; none if the model has no rule.

    They are those tagged ``[name='rule']`` (``rule_NAME`` with several instruments). Untagged, the
    rule is the one equation that holds the instrument and the policy shock or its process.
    """
    equations, policy = reopened(model).equations, model.policy
    tags = {"rule", *(f"rule_{name}" for name in policy.instruments)}
    if tagged := tuple(row for row, name in enumerate(equations.names) if name in tags):
        return tagged
    if len(equations.names) < len(equations.variables):
        return ()
    if len(policy.instruments) == 1 and policy.policy_shock:
        incidence = equations.incidence
        has_instrument = incidence.current[:, model.positions(policy.instruments)[0]]
        has_shock = incidence.shock[:, model.shocks.index(policy.policy_shock)]
        if not (has_shock & has_instrument).any():
            # The shock drives a process, and the rule holds that.
            process = incidence.current[has_shock].any(axis=0)
            has_shock = incidence.current @ process
        found = np.flatnonzero(has_shock & has_instrument)
        if len(found) == 1:
            return (int(found[0]),)
    raise Lacking.of(
        model,
        "rule",
        "cannot tell which equation is the policy rule",
        "Write [name='rule'] before it; with several instruments, [name='rule_NAME'] before each.",
    )


def replace_rule(
    model: Model, rule: LinearForm | None, parameters: Mapping[str, float] | None = None
) -> Model:
    """The model with the equation ``rule = 0`` in place of its own rule, or with no rule.

    ``parameters`` are the new rule's own, with their values. The steady state stays the model's.
    """
    forms = {"rule": rule} if rule else {}
    equations = _edited(reopened(model).equations, rule_equations(model), (), forms)
    values = {**model.parameters, **(parameters or {})}
    return replace(
        model,
        equations=equations,
        parameter_names=tuple(values),
        values=np.array([*values.values()], float),
        source=None,
    )


def add_variables(model: Model, definitions: Mapping[str, LinearForm]) -> Model:
    """The model with further variables, each defined as a form in deviations from steady state.

    They follow the existing ones in ``model.equations.variables``. A name need not be an
    identifier, so the text of a form will do; one that is already a variable is left as it is.
    """
    forms = {
        name: _defining(name, form.terms)
        for name, form in definitions.items()
        if name not in model.equations.variables
    }
    if not forms:
        return model
    return replace(model, equations=_edited(model.equations, (), tuple(forms), forms), source=None)


def _defining(name: str, terms: Sequence[tuple[Dated, Expression]]) -> LinearForm:
    """The form that is zero where the variable ``name`` is the sum of these terms."""
    return LinearForm(name, ((Dated(name, 0), Number(-1.0)), *terms))


def _within_a_quarter(
    forms: Mapping[str, LinearForm], old_helpers: Mapping[str, Dated]
) -> tuple[dict[str, LinearForm], dict[str, Dated]]:
    """The forms with one lead and one lag, then the equations of new helpers; and those helpers."""
    rows = dict(forms)
    helpers: dict[str, Dated] = {}

    def carried(dated: Dated) -> Dated:
        chain, step = helper_chain(dated)
        carrier = dated.name
        for held in chain:
            # Not x(-1): that may be the text of a target, and so the name of an added variable.
            helper = f"{held.name}[{held.shift:+d}]"
            if helper not in old_helpers:
                helpers[helper] = held
                rows[helper] = _defining(helper, [(Dated(carrier, step), Number(1.0))])
            carrier = helper
        return Dated(carrier, step)

    for name, form in forms.items():
        terms = tuple((carried(dated), weight) for dated, weight in form.terms)
        rows[name] = replace(form, terms=terms)
    return rows, helpers


def _edited(
    old: Equations, drop: Sequence[int], new: Sequence[str], forms: Mapping[str, LinearForm]
) -> Equations:
    """Drop equations, and append the variables ``new`` and the equations ``form = 0``."""
    rows, helpers = _within_a_quarter(forms, old.helpers)
    variables = (*old.variables, *new, *helpers)
    kept = np.array([row for row in range(len(old.names)) if row not in drop], int)

    # The lagged, current and led coefficients are stacked: [date, equation, variable].
    more_rows = (0, len(rows))
    more_columns = (0, len(variables) - len(old.variables))
    padding = ((0, 0), more_rows, more_columns)
    cells = []
    for row, form in enumerate(rows.values(), start=len(kept)):
        cells += [(shift + 1, row, variables.index(name)) for name, shift in form.dated]
    new_cells = tuple(np.array(cells, int).reshape(-1, 3).T)

    before = old.incidence
    masks = np.pad(np.stack([before.lagged, before.current, before.led])[:, kept], padding)
    masks[new_cells] = True
    shock_mask = np.pad(before.shock[kept], (more_rows, (0, 0)))
    units = None if before.units is None else np.pad(before.units, more_columns, constant_values=1)
    incidence = Incidence(masks[0], masks[1], masks[2], shock_mask, units)

    def linearise(parameters: Parameters) -> Linearisation:
        steady_state, system = old.linearise(parameters)
        blocks = jnp.pad(jnp.stack([system.lagged, system.current, system.led])[:, kept], padding)
        if rows:
            weights = jnp.concatenate([form.coefficients(parameters) for form in rows.values()])
            blocks = blocks.at[new_cells].add(weights)
        shock = jnp.pad(system.shock[kept], (more_rows, (0, 0)))
        edited = LinearSystem(blocks[0], blocks[1], blocks[2], shock, incidence)
        return Linearisation(jnp.pad(steady_state, more_columns), edited)

    return replace(
        old,
        variables=variables,
        names=(*(old.names[row] for row in kept), *rows),
        incidence=incidence,
        key=(old.key, tuple(drop), variables, tuple(rows.items())),
        linearise=linearise,
        before_discretion=None,
        on_host=None,
        helpers=immutabledict({**old.helpers, **helpers}),
    )


def spare_names(model: Model, wanted: Collection[str]) -> dict[str, str]:
    """A new name for each of the model's own that is wanted for something else."""
    variables = (model.equations.held_by(name).name for name in model.equations.variables)
    own = {*variables, *model.parameter_names, *model.shorthands}
    taken = {*own, *wanted}
    spare = {}
    for name in sorted(own.intersection(wanted)):
        new = f"{name}_own"
        while new in taken:
            new += "_"
        spare[name] = new
        taken.add(new)
    return spare


def renamed(model: Model, names: Mapping[str, str]) -> Model:
    """The same economy under these names, for policy alone: it has no priors or observables."""
    model = reopened(model)
    policy = model.policy

    def new(name: str) -> str:
        return names.get(name, name)

    def new_text(text: str) -> str:
        before = parse_expression(text)
        after = _renamed_expression(before, names)
        return text if after == before else unparse(after)

    shorthands = {
        new(name): _renamed_expression(expression, names)
        for name, expression in model.shorthands.items()
    }
    discount, bound = policy.discount, policy.lower_bound
    return Model(
        name=model.name,
        values=model.values,
        equations=_renamed_equations(model, names),
        variables=tuple(map(new, model.variables)),
        parameter_names=tuple(map(new, model.parameter_names)),
        shorthands=immutabledict(shorthands),
        data_spec=DataSpec(frequency=model.data_spec.frequency),
        policy=replace(
            policy,
            instrument=tuple(map(new, policy.instruments)),
            loss=policy.loss and new_text(policy.loss),
            discount=new_text(discount) if isinstance(discount, str) else discount,
            lower_bound=new_text(bound) if isinstance(bound, str) else bound,
            terms={term: new_text(text) for term, text in policy.terms.items()},
        ),
    )


def _renamed_equations(model: Model, names: Mapping[str, str]) -> Equations:
    old = model.equations
    variables, helpers = [], {}
    for variable in old.variables:
        held = old.held_by(variable)
        stem = names.get(held.name, held.name)
        variables.append(stem + variable.removeprefix(held.name))  # x(-1) follows x
        if variable in old.helpers:
            helpers[variables[-1]] = Dated(stem, held.shift)

    def under_old_names(values: Mapping) -> dict:
        return {name: values[names.get(name, name)] for name in model.parameter_names}

    return replace(
        old,
        variables=tuple(variables),
        key=(old.key, tuple(names.items())),
        linearise=lambda values: old.linearise(under_old_names(values)),
        on_host=None,
        check=lambda values: old.check(under_old_names(values)),
        helpers=immutabledict(helpers),
    )


def _renamed_expression(expression: Expression, names: Mapping[str, str]) -> Expression:
    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if isinstance(node, Symbol):
            return Symbol(names.get(node.name, node.name), node.shift)
        return Call(node.function, tuple(arguments)) if isinstance(node, Call) else node

    return fold(expression, visit)
