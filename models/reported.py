"""Variances and responses as the options of a file's ``stoch_simul`` ask for them."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from tinbergen.base.errors import Place, warn
from tinbergen.models.model import Model, scale_columns
from tinbergen.models.specs import ReportSpec
from tinbergen.numerics.law import LawOfMotion


def filtered_variances(law: LawOfMotion, spec: ReportSpec) -> Float[np.ndarray, " output"]:
    """The variances of the outputs' cycles. A filter also removes a unit root at frequency zero.

    With ``z = exp(iw)``, the outputs respond to shocks of frequency ``w`` by
    ``R = D + C (z I - A)^-1 B``. A filter of gain ``g`` leaves the variance ``mean(g^2 R R*)``,
    where the mean is over evenly spaced frequencies, as in Dynare.
    """
    transition, impact, loading, direct = map(np.asarray, law)
    frequencies = 2 * np.pi * np.arange(spec.frequencies) / spec.frequencies
    identity, total = np.eye(len(transition)), np.zeros(len(loading))
    for frequency, gain in zip(frequencies, _gain(frequencies, spec), strict=True):
        if gain:
            try:
                states = np.linalg.solve(np.exp(1j * frequency) * identity - transition, impact)
            except np.linalg.LinAlgError:
                return np.full(len(loading), np.nan)
            total += gain**2 * (np.abs(direct + loading @ states) ** 2).sum(axis=1)
    return total / spec.frequencies


def _gain(frequencies: np.ndarray, spec: ReportSpec) -> np.ndarray:
    if spec.passband:
        shortest, longest = spec.passband
        low, high = 2 * np.pi / longest, 2 * np.pi / max(shortest, 2)
        within = (frequencies >= low) & (frequencies <= high)
        mirrored = (frequencies <= 2 * np.pi - low) & (frequencies >= 2 * np.pi - high)
        return (within | mirrored).astype(float)
    roughness = 4 * spec.hp_filter * (1 - np.cos(frequencies)) ** 2
    return roughness / (1 + roughness)


def relative_sizes(model: Model) -> Float[np.ndarray, " shock"]:
    """What turns the response to each orthogonalised shock into that to 100 of its own units."""
    factor = scale_columns(jnp.eye(len(model.shocks)), model.shocks, model.parameters)
    sizes = np.diagonal(np.asarray(factor))
    return np.divide(100.0, sizes, out=np.zeros_like(sizes), where=sizes > 0)


def described(spec: ReportSpec) -> dict[str, str]:
    """The attributes by which a result says that it is filtered or rescaled."""
    words = {}
    if spec.passband:
        words["variance_filter"] = "bandpass_filter=[{:g} {:g}]".format(*spec.passband)
    elif spec.hp_filter:
        words["variance_filter"] = f"hp_filter={spec.hp_filter:g}"
    if spec.relative_irf:
        words["irf_scale"] = "relative_irf"
    return words


def warn_if_only_in_solve(model: Model, attribute: str) -> None:
    """Name the option behind this attribute, for a result to which it does not apply."""
    if option := described(model.report).get(attribute):
        warn(f"{option} applies to what solve reports, and not to this result", Place(model.name))
