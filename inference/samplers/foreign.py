"""Chains of a user's own NumPyro kernel, as the draws of a run."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import HMC, MCMC
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import log_density

from tinbergen.base.errors import TinbergenError
from tinbergen.base.progress import note
from tinbergen.inference.density import ChainDraws, Density, Geometry, Posterior, Records
from tinbergen.inference.samplers.numpyro import support_of
from tinbergen.inference.samplers.sampling import KeptDraws, scatter
from tinbergen.inference.settings import Settings

UserKernel: TypeAlias = MCMCKernel | Callable[..., MCMCKernel]
"""A kernel on ``numpyro_model``, or what makes one from a ``potential_fn``."""

_ARVIZ_NAMES = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "energy": "energy",
    "num_steps": "n_steps",
}
_USAGE = "Give numpyro.infer.NUTS, say, or numpyro.infer.NUTS(tb.numpyro_model(model, data))."
_PROBES = 8


def check_kernel(kernel: UserKernel | None) -> UserKernel:
    """The kernel, if it has a model or takes a potential."""
    if kernel is None:
        raise TinbergenError("the method 'numpyro' needs a `kernel`", _USAGE)
    if isinstance(kernel, MCMCKernel):
        if getattr(kernel, "model", None) is None:
            cause = "this kernel has no NumPyro model, so nothing says what its draws are of"
            raise TinbergenError(cause, _USAGE)
        return kernel
    try:
        inspect.signature(kernel).bind(potential_fn=None)
    except (TypeError, ValueError):
        cause = f"{kernel_name(kernel)} is no NumPyro kernel, and makes none from a potential_fn"
        raise TinbergenError(cause, _USAGE) from None
    return kernel


def kernel_name(kernel: UserKernel) -> str:
    """That of its class, or of the function that makes it."""
    maker = kernel.func if isinstance(kernel, partial) else kernel
    return getattr(maker, "__name__", type(maker).__name__)


def sample_with(
    kernel: UserKernel, density: Density, peaks: Sequence[Geometry], settings: Settings
) -> KeptDraws:
    """Run the kernel's chains in ``numpyro.infer.MCMC``, from points around the peaks."""
    coordinates, priors = density.coordinates, density.target.priors
    starts = np.array([point.position for point in scatter(density, peaks, settings)])
    if not isinstance(kernel, MCMCKernel):
        made = kernel(potential_fn=Posterior(density.target, peaks[0]).potential)
        z, records = _run(made, peaks[0].whiten(starts), settings)
        return _kept(density, peaks[0].position(np.asarray(z)), records)

    probes = scatter(density, peaks, settings, _PROBES)
    _check_model(
        kernel.model, density, coordinates.constrain(np.array([p.position for p in probes]))
    )
    columns = zip(priors.items(), coordinates.constrain(starts).T, strict=True)
    first = {name: biject_to(support_of(prior)).inv(values) for (name, prior), values in columns}
    samples, records = _run(kernel, first, settings)
    parameters = np.stack([samples[name] for name in priors], axis=-1)
    return _kept(density, coordinates.unconstrain(parameters), records)


def _kept(density: Density, positions: ChainDraws, records: Records) -> KeptDraws:
    """With the log density of each draw, which also shows a kernel that has gone astray."""
    values = np.asarray(density.unconstrained(positions.reshape(-1, len(density.names))).value)
    if invalid := np.sum(~np.isfinite(values)):
        raise TinbergenError(
            f"{invalid} of the kernel's {len(values)} draws have no posterior density",
            "A kernel must reject a proposal whose potential is infinite or not a number.",
        )
    return KeptDraws(positions, {**records, "lp": values.reshape(positions.shape[:2])})


def _check_model(program: Callable[[], None], density: Density, points: np.ndarray) -> None:
    """A run claims to be the posterior of its model and data, so the kernel's must be that one."""
    fix = (
        "Build it on tb.numpyro_model of the same model and data. With lower_bound, pandemic or "
        "exclude, give the kernel's class."
    )
    seeded = handlers.seed(program, 0)
    free: set[str] = set()

    def log_posterior(values: dict[str, Any]) -> jax.Array:
        value, sites = log_density(seeded, (), {}, values)
        free.update(k for k, v in sites.items() if v["type"] == "sample" and not v["is_observed"])
        return value

    evaluate = jax.jit(log_posterior)
    theirs = np.array([evaluate(dict(zip(density.names, x, strict=True))) for x in points])
    if differing := sorted(free ^ set(density.names)):
        cause = f"only one of the kernel and the model estimates {', '.join(differing)}"
        raise TinbergenError(cause, fix)
    if not np.ptp(theirs - density(points).value) < 1e-5:  # a constant does not matter
        raise TinbergenError("the kernel's posterior is not that of this model and data", fix)


def _run(kernel: MCMCKernel, starts: Any, settings: Settings) -> tuple[Any, Records]:
    """The samples and their statistics, by chain and draw."""
    if settings.chains == 1:
        starts = jax.tree.map(lambda x: x[0], starts)
    mcmc = MCMC(
        kernel,
        num_warmup=settings.warmup,
        num_samples=settings.draws,
        num_chains=settings.chains,
        chain_method=_chain_method(kernel, settings.chains),
        progress_bar=False,
    )
    note(f"Sampling with {kernel_name(kernel)}")
    key = jax.random.wrap_key_data(settings.keys(1, "chains", 1)[0])
    mcmc.run(key, init_params=starts, extra_fields=list(_ARVIZ_NAMES) * isinstance(kernel, HMC))
    fields = mcmc.get_extra_fields(group_by_chain=True)
    records = {_ARVIZ_NAMES.get(name, name): np.asarray(x) for name, x in fields.items()}
    scalars = {name: values for name, values in records.items() if values.ndim == 2}
    return mcmc.get_samples(group_by_chain=True), scalars


def _chain_method(kernel: MCMCKernel, chains: int) -> Any:
    """NumPyro's "sequential" would compile again for each chain."""
    if kernel.is_ensemble_kernel:
        return "vectorized"
    if chains <= jax.local_device_count():
        return "parallel"
    return lambda chain: partial(jax.lax.map, chain)
