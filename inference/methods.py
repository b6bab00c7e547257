"""The methods of estimation: the one list that the settings, commands and report read.

It imports neither JAX nor NumPy, so that ``--help`` does not wait for them.
"""

from typing import TYPE_CHECKING, Literal, NamedTuple

from tinbergen.base.errors import TinbergenError, suggest

_CHAINS = ("chains", "warmup", "draws")


class Method(NamedTuple):
    """A way to estimate a target.

    Attributes:
        title: What its result is called in a heading.
        sampler: Where to find the function that makes its ``Sampler`` from the ``Settings``, as
            ``module:name``. A method that runs no chains of ours has none.
        options: Those of ``estimate`` that it uses, beside ``seed`` and ``starts``.
        uses_prior: Whether the priors' densities count. Only then is there an evidence.
        draws_var: Whether it draws a DSGE-VAR's VAR, and so needs one with a finite lambda.
        tempers: Whether it carries particles from the prior to the posterior, and runs no chains.
        hands_over: Whether it leaves a posterior with several peaks to the method that tempers.
        is_foreign: Whether it runs the user's own NumPyro kernel, which no command can take.
    """

    name: str
    title: str
    sampler: str | None = None
    options: tuple[str, ...] = ()
    uses_prior: bool = True
    draws_var: bool = False
    tempers: bool = False
    hands_over: bool = False
    is_foreign: bool = False

    @property
    def is_point(self) -> bool:
        return self.sampler is None and not (self.tempers or self.is_foreign)


METHODS = {
    method.name: method
    for method in (
        Method(
            "nuts",
            "posterior by NUTS",
            sampler="tinbergen.inference.samplers.nuts:sampler",
            options=(*_CHAINS, "target_accept"),
            hands_over=True,
        ),
        Method(
            "smc",
            "posterior by sequential Monte Carlo",
            options=("chains", "draws"),
            tempers=True,
        ),
        Method(
            "gibbs",
            "posterior by Gibbs sampling",
            sampler="tinbergen.inference.samplers.gibbs:sampler",
            options=_CHAINS,
            draws_var=True,
        ),
        Method(
            "metropolis",
            "posterior by random-walk Metropolis",
            sampler="tinbergen.inference.samplers.metropolis:sampler",
            options=_CHAINS,
        ),
        Method("numpyro", "posterior by a NumPyro kernel", options=_CHAINS, is_foreign=True),
        Method("mode", "posterior mode"),
        Method("ml", "maximum likelihood", uses_prior=False),
    )
}

POINT_METHODS = tuple(name for name, method in METHODS.items() if method.is_point)
_OWN = [method for method in METHODS.values() if not method.is_foreign]
MODEL_METHODS = tuple(method.name for method in _OWN if not method.draws_var)
EVIDENCE_METHODS = tuple(method.name for method in _OWN if method.uses_prior)

# The choices of the commands' --method. A type checker cannot follow a Literal that is computed.
if TYPE_CHECKING:
    ModelMethod = str
    EvidenceMethod = str
else:
    ModelMethod = Literal[MODEL_METHODS]
    EvidenceMethod = Literal[EVIDENCE_METHODS]


def find_method(name: str) -> Method:
    """The method of this name."""
    if not isinstance(name, str) or name not in METHODS:
        raise TinbergenError(f"unknown method '{name}'", suggest(str(name), METHODS))
    return METHODS[name]
