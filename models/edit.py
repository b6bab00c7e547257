"""Finding, removing and replacing a model's policy rule, and adding variables to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from tinbergen.base.errors import Place, TinbergenError
from tinbergen.base.expression import Number
from tinbergen.models.equations import Equations, Linearisation, Parameters
from tinbergen.models.forms import Dated, LinearForm
from tinbergen.models.model import Model
from tinbergen.numerics.solver.system import Incidence, LinearSystem


def rule_equations(model: Model) -> tuple[int, ...]:
    """The positions of the equations that set the instruments; none if the model has no rule.

    They are those tagged ``[name='rule']`` (``rule_NAME`` with several instruments). Untagged, the
    rule is the one equation that holds the instrument and the policy shock or its process.
    """
    equations, policy = model.equations, model.policy
    tags = {"rule", *(f"rule_{name}" for name in policy.instruments)}
    if tagged := tuple(row for row, name in enumerate(equations.names) if name in tags):
        return tagged
    if len(equations.names) < len(equations.variables):
        return ()
    if len(policy.instruments) == 1 and policy.policy_shock:
        incidence = equations.incidence
        sets_instrument = incidence.current[:, model.positions(policy.instruments)[0]]
        shocked = incidence.shock[:, model.shocks.index(policy.policy_shock)]
        if not (shocked & sets_instrument).any():
            shocked = incidence.current @ incidence.current[shocked].any(axis=0)
        if len(found := np.flatnonzero(shocked & sets_instrument)) == 1:
            return (int(found[0]),)
    raise TinbergenError(
        "cannot tell which equation is the policy rule",
        "Write [name='rule'] before it; with several instruments, [name='rule_NAME'] before each.",
        Place(model.name),
    )


def replace_rule(
    model: Model, rule: LinearForm | None, parameters: Mapping[str, float] | None = None
) -> Model:
    """The model with the equation ``rule = 0`` in place of its own rule, or with no rule.

    ``parameters`` are the new rule's own, with their values. The steady state stays the model's.
    """
    edited = _edit(model.equations, rule_equations(model), (), {"rule": rule} if rule else {})
    added = {k: v for k, v in (parameters or {}).items() if k not in model.parameter_names}
    return replace(
        model,
        equations=edited,
        parameter_names=(*model.parameter_names, *added),
        values=np.concatenate([model.at(_without(parameters, added)).values, [*added.values()]]),
        source=None,
    )


def add_variables(model: Model, definitions: Mapping[str, LinearForm]) -> Model:
    """The model with further variables, each defined as a form in deviations from steady state.

    They follow the existing ones in ``model.equations.variables``. A name need not be an
    identifier, so the text of a form will do; one that is already a variable is left as it is.
    """
    rows = {
        name: LinearForm(name, ((Dated(name, 0), Number(-1.0)), *form.terms))
        for name, form in definitions.items()
        if name not in model.equations.variables
    }
    if not rows:
        return model
    return replace(model, equations=_edit(model.equations, (), tuple(rows), rows), source=None)


def _without(values: Mapping[str, float] | None, names: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in (values or {}).items() if name not in names}


def _edit(
    old: Equations, drop: Sequence[int], new: Sequence[str], forms: Mapping[str, LinearForm]
) -> Equations:
    """Drop equations, and append variables and the equations ``form = 0``."""
    variables, rows = [*old.variables, *new], dict(forms)

    def within_a_quarter(dated: Dated) -> Dated:
        """Carry a longer lead or lag through a chain of helper variables."""
        name, step = dated.name, 1 if dated.shift > 0 else -1
        for shift in range(step, dated.shift, step):
            helper = f"{dated.name}[{shift:+d}]"
            if helper not in variables:
                variables.append(helper)
                link = ((Dated(helper, 0), Number(-1.0)), (Dated(name, step), Number(1.0)))
                rows[helper] = LinearForm(helper, link)
            name = helper
        return Dated(name, step if dated.shift else 0)

    for name, form in forms.items():
        rows[name] = replace(form, terms=tuple((within_a_quarter(d), w) for d, w in form.terms))
    kept = np.array([row for row in range(len(old.names)) if row not in drop], int)
    cells = [
        (dated.shift + 1, len(kept) + row, variables.index(dated.name))
        for row, form in enumerate(rows.values())
        for dated in form.dated
    ]
    where = tuple(np.array(cells, int).reshape(-1, 3).T)
    grow = ((0, 0), (0, len(rows)), (0, len(variables) - len(old.variables)))
    before = old.incidence
    masks = np.pad(np.stack([before.lagged, before.current, before.led])[:, kept], grow)
    masks[where] = True
    incidence = Incidence(
        masks[0], masks[1], masks[2], np.pad(before.shock[kept], (grow[1], (0, 0)))
    )

    def linearise(parameters: Parameters) -> Linearisation:
        steady_state, system = old.linearise(parameters)
        blocks = jnp.pad(jnp.stack([system.lagged, system.current, system.led])[:, kept], grow)
        if rows:
            weights = jnp.concatenate([form.coefficients(parameters) for form in rows.values()])
            blocks = blocks.at[where].add(weights)
        shock = jnp.pad(system.shock[kept], (grow[1], (0, 0)))
        edited = LinearSystem(blocks[0], blocks[1], blocks[2], shock, incidence)
        return Linearisation(jnp.pad(steady_state, grow[2]), edited)

    return replace(
        old,
        variables=tuple(variables),
        names=(*(old.names[row] for row in kept), *rows),
        incidence=incidence,
        key=(old.key, tuple(drop), tuple(variables), tuple(rows.items())),
        linearise=linearise,
    )
