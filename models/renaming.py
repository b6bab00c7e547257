"""Moving a model's own names out of the way of names that a rule brings in."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from immutabledict import immutabledict

from tinbergen.base.expression import Call, Expression, Symbol, fold, parse_expression, unparse
from tinbergen.models.equations import Linearisation, Parameters
from tinbergen.models.model import Model


def spare_names(model: Model, wanted: Collection[str]) -> dict[str, str]:
    """A new name for each of the model's own that is wanted for something else."""
    stems = (_stem(model, name) for name in model.equations.variables)
    own = {*stems, *model.parameter_names, *model.shorthands}
    spare: dict[str, str] = {}
    for name in sorted(own.intersection(wanted)):
        new = f"{name}_own"
        while new in own or new in wanted or new in spare.values():
            new += "_"
        spare[name] = new
    return spare


def renamed(model: Model, names: Mapping[str, str]) -> Model:
    """The same economy under these names, for policy alone: it has no priors or observables."""
    old, policy = model.equations, model.policy

    def new(each: Sequence[str]) -> tuple[str, ...]:
        return tuple(names.get(name, name) for name in each)

    def variable(name: str) -> str:
        stem = _stem(model, name)
        return names.get(stem, stem) + name.removeprefix(stem)

    def text(original: str) -> str:
        before = parse_expression(original)
        after = _rewritten(before, names)
        return original if after == before else unparse(after)

    def linearise(values: Parameters) -> Linearisation:
        return old.linearise(
            {name: values[names.get(name, name)] for name in model.parameter_names}
        )

    def check(values: Mapping[str, float]) -> None:
        old.check({name: values[names.get(name, name)] for name in model.parameter_names})

    key, variables = (old.key, tuple(names.items())), tuple(map(variable, old.variables))
    return Model(
        name=model.name,
        values=model.values,
        equations=replace(old, variables=variables, key=key, linearise=linearise, check=check),
        variables=new(model.variables),
        parameter_names=new(model.parameter_names),
        shorthands=immutabledict(
            {names.get(k, k): _rewritten(value, names) for k, value in model.shorthands.items()}
        ),
        policy=replace(
            policy,
            instrument=new(policy.instruments),
            loss=policy.loss and text(policy.loss),
            discount=text(policy.discount) if isinstance(policy.discount, str) else policy.discount,
            terms={term: text(definition) for term, definition in policy.terms.items()},
        ),
    )


def _stem(model: Model, variable: str) -> str:
    """The helper ``x(-1)``, which carries a longer lag, is named after ``x``."""
    return variable if variable in model.variables else variable.partition("(")[0]


def _rewritten(expression: Expression, names: Mapping[str, str]) -> Expression:
    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if isinstance(node, Symbol):
            return Symbol(names.get(node.name, node.name), node.shift)
        return Call(node.function, tuple(arguments)) if isinstance(node, Call) else node

    return fold(expression, visit)
