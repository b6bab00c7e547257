"""The joint density of data and VAR, and the conditional draws of the paper's Gibbs sampler.

Appendix A.1 of Del Negro and Schorfheide (2005) gives them. The unknowns beside theta are Psi, the
coefficients of the free equations, and Sigma. The work is done on ``(x, e, y2)``, where the
innovations have the covariance Omega.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import multigammaln
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from tinbergen.models.equations import Parameters
from tinbergen.models.targets.dsge_var.conjugate import Noise, draw_var
from tinbergen.models.targets.dsge_var.target import DsgeVarTarget, chi_squares
from tinbergen.models.targets.dsge_var.var import (
    Layout,
    Rule,
    Var,
    shifted,
    to_observed,
    to_structural,
    with_rule,
)
from tinbergen.numerics.kernels.lanes import Factor
from tinbergen.numerics.kernels.linalg import cholesky, factorise, inverse


class Conditionals(NamedTuple):
    """All that the VAR's distributions need of one parameter point.

    Attributes:
        prior: The log of the diagonal of the model's Cholesky factor.
        posterior: The factor of the prior's and the data's moments, per unit of ``weight``.
        offset: What the likelihood gains, so that the priors of missing values cancel.
    """

    mean: Float[Array, " observable"]
    rule: Rule | None
    prior: Float[Array, " z"]
    posterior: Factor
    weight: Float[Array, ""]
    offset: Float[Array, ""]
    valid: Bool[Array, ""]


class CovarianceStep(NamedTuple):
    """The VAR after a Metropolis step on Sigma, and that step's chance of acceptance."""

    var: Var
    acceptance: Float[Array, ""]


def conditionals(target: DsgeVarTarget, parameters: Parameters) -> Conditionals:
    """Solve the model once for this parameter point."""
    population, weight = target.population(parameters), target.weight(parameters)
    return Conditionals(
        population.mean,
        population.rule,
        jnp.log(jnp.diagonal(population.factor.lower)),
        target.updated(parameters, population, 1 / weight),
        weight,
        target.gaps.without_device(jnp.zeros(()), parameters),
        target.is_valid(population.status, weight),
    )


def central_var(target: DsgeVarTarget, given: Conditionals) -> Var:
    """A VAR in the middle of its conditional posterior, from which to start."""
    layout = target.layout
    var = draw_var(layout, given.rule, given.posterior, Noise.none(layout))
    share = given.weight / (given.weight + target.quarters)
    return shifted(layout, var._replace(covariance=share * var.covariance), given.mean)


def log_joint(target: DsgeVarTarget, given: Conditionals, var: Var) -> Float[Array, ""]:
    """``ln p(Y, Psi, Sigma | theta, lambda)``: the VAR's likelihood times equation 31's prior.

    Only the free equations of ``var`` are read; the instrument's follows from the rule. There are
    k regressors, n observables and m free equations. Given Sigma, the prior of Psi is normal with
    precision ``lambda T (B2 Sigma^-1 B2') x Gxx``; that of Sigma is ``IW(lambda T Sigma*, nu)``,
    with ``nu = lambda T - k``.
    """
    layout, count, weight = target.layout, target.quarters, given.weight
    k, n, m = layout.regressors, layout.size, len(layout.private)
    omega = factorise(_omega(layout, given, var))
    log_pivots = jnp.log(jnp.diagonal(omega.lower))
    freedom = weight - k

    whitened = _residual_root(layout, given, var) @ omega.inverse.T
    value = (
        -weight * jnp.sum(whitened**2) / 2  # the squared residuals of the data and of the prior
        - (count + freedom + n + 1) * log_pivots.sum()  # the powers of |Sigma|
        - k * log_pivots[n - m :].sum()  # the determinant of Psi's precision: Sigma's part,
        + m * (given.prior[:k].sum() + k * jnp.log(weight) / 2)  # and that of Gxx
        + freedom * (given.prior[k:].sum() + n * jnp.log(weight / 2) / 2)  # the Wishart's scale
        - multigammaln(freedom / 2, n)
        - (n * count + k * m) * math.log(2 * math.pi) / 2
        + given.offset
    )
    return jnp.where(given.valid & jnp.isfinite(value), value, -jnp.inf)


def draw_coefficients(
    key: PRNGKeyArray, target: DsgeVarTarget, given: Conditionals, var: Var
) -> Var:
    """An exact draw of Psi given Sigma, which is normal."""
    layout = target.layout
    lower, lower_inverse = given.posterior
    k, free = layout.regressors, slice(int(layout.restricted), None)
    root = cholesky(_omega(layout, given, var))
    centre = lower[layout.given :, :k].T
    if layout.restricted:
        # Sigma fixes the response of the free equations to the policy shock: take that part out.
        centre -= jnp.outer(lower[k, :k], root[1:, 0] / root[0, 0])
    noise = jax.random.normal(key, centre.shape) @ root[free, free].T / jnp.sqrt(given.weight)
    private = lower_inverse[:k, :k].T @ (centre + noise)
    drawn = var._replace(coefficients=with_rule(layout, given.rule, private))
    return shifted(layout, drawn, given.mean)


def step_covariance(
    key: PRNGKeyArray, target: DsgeVarTarget, given: Conditionals, var: Var
) -> CovarianceStep:
    """A Metropolis step on Sigma given Psi, with the paper's inverse Wishart proposal.

    The ratio is that of the policy shock's variances to the power ``k / 2``. Without a rule the
    proposal is the conditional posterior itself.
    """
    layout, size = target.layout, target.layout.size
    normal_key, square_key, accept_key = jax.random.split(key, 3)
    squares = chi_squares(square_key, given.weight + target.quarters - np.arange(size))
    below = jnp.tril(jax.random.normal(normal_key, (size, size)), -1)
    residual = _residual_root(layout, given, var)
    scale_root = cholesky(given.weight * residual.T @ residual)
    bartlett = below + jnp.diag(jnp.sqrt(squares))
    omega_root = scale_root @ inverse(bartlett).T

    ratio = jnp.sum(omega_root[0] ** 2) / _omega(layout, given, var)[0, 0]
    acceptance = jnp.minimum(ratio ** (layout.restricted * layout.regressors / 2), 1.0)
    root = to_observed(layout, given.rule) @ omega_root
    accepted = jax.random.uniform(accept_key) < acceptance
    covariance = jnp.where(accepted, root @ root.T, var.covariance)
    return CovarianceStep(var._replace(covariance=covariance), acceptance)


def _omega(layout: Layout, given: Conditionals, var: Var) -> Float[Array, "n n"]:
    forward = to_structural(layout, given.rule)
    return forward @ var.covariance @ forward.T


def _residual_root(layout: Layout, given: Conditionals, var: Var) -> Float[Array, "z n"]:
    """``R`` such that ``weight R'R`` sums the squared residuals of the prior and of the data."""
    private = shifted(layout, var, -given.mean).coefficients[:, layout.private]
    coefficients = jnp.pad(private, ((0, 0), (int(layout.restricted), 0)))
    return given.posterior.lower.T @ jnp.vstack([-coefficients, np.eye(layout.size)])
