"""Our samplers as kernels of ``numpyro.infer.MCMC``."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree
from numpyro.distributions import biject_to
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import ParamInfo

from tinbergen.data.observations import Observations
from tinbergen.inference.density import Posterior
from tinbergen.inference.estimate import Estimation
from tinbergen.inference.samplers import gibbs, metropolis, nuts
from tinbergen.inference.samplers.chains import Sampler
from tinbergen.inference.samplers.numpyro import numpyro_model, support_of
from tinbergen.inference.settings import TARGET_ACCEPT, Request
from tinbergen.models.model import Model
from tinbergen.models.targets.dsge_var import DsgeVar

_STARTS = 64  # from which each chain's key picks one
_FLAGS = ("diverging", "hit_boundary", "reached_max_treedepth")


class KernelState(NamedTuple):
    """What ``extra_fields`` can ask for, under the names of NumPyro's own kernels.

    A field that a kernel does not have is None. ``chain`` is the state of the sampler itself.
    """

    z: Float[Array, " parameter"]
    accept_prob: Float[Array, ""]
    potential_energy: Float[Array, ""] | None
    energy: Float[Array, ""] | None
    num_steps: Int[Array, ""] | None
    diverging: Bool[Array, ""] | None
    hit_boundary: Bool[Array, ""] | None
    reached_max_treedepth: Bool[Array, ""] | None
    chain: PyTree
    rng_key: PRNGKeyArray


class _Kernel(MCMCKernel):
    """Making one finds the posterior's peak, whose Hessian shapes the steps. Warm-up sizes them.

    Chains start scattered around that peak, or at ``init_params``, which as always in NumPyro are
    the unconstrained values of the sites of ``model``.
    """

    sample_field = "z"

    def __init__(
        self, model: Model | DsgeVar, data: Observations | None, request: Request, sampler: Sampler
    ) -> None:
        estimation = Estimation(model, data, request)
        geometry, self._starts = estimation.starting_points(_STARTS)
        self.model = numpyro_model(model, data)
        self._coordinates, self._geometry = estimation.density.coordinates, geometry
        self._posterior = Posterior(estimation.target, geometry)
        self._kernel = sampler.kernel(self._posterior, *sampler.options)
        self._thin = sampler.thin(len(geometry.centre))

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: Mapping[str, Array] | None = None,
        model_args: object = (),
        model_kwargs: object = None,
    ) -> KernelState:
        start = partial(self._start, num_warmup)
        is_vectorised = jax.random.key_data(rng_key).ndim > 1
        return jax.jit(jax.vmap(start) if is_vectorised else start)(rng_key, init_params)

    def sample(self, state: KernelState, model_args: object, model_kwargs: object) -> KernelState:
        return jax.vmap(self._draw)(state) if state.z.ndim > 1 else self._draw(state)

    def postprocess_fn(
        self, model_args: object, model_kwargs: object
    ) -> Callable[[Array], dict[str, Array]]:
        return self._posterior.parameters

    def get_diagnostics_str(self, state: KernelState) -> str:
        return f"steps of size {float(state.chain.tuning.step):.2e}"

    def _start(
        self, warmup: int, key: PRNGKeyArray, given: Mapping[str, Array] | None
    ) -> KernelState:
        key, choice_key = jax.random.split(key)
        z = jax.random.choice(choice_key, self._starts) if given is None else self._z_of(given)
        point = ParamInfo(z, *jax.value_and_grad(self._posterior.potential)(z))
        return self._public(self._kernel.start(key, point, warmup * self._thin))

    def _z_of(self, unconstrained: Mapping[str, Array]) -> Array:
        target, (centre, scale) = self._posterior.target, self._geometry
        values = [
            biject_to(support_of(p))(unconstrained[name]) for name, p in target.priors.items()
        ]
        position = self._coordinates.unconstrain(jnp.array(values), jnp)
        return jnp.linalg.solve(scale, position - centre)

    def _draw(self, state: KernelState) -> KernelState:
        chain = state.chain._replace(rng_key=state.rng_key)  # MCMC replaces it after warm-up
        return self._public(self._kernel.advance(chain, self._thin))

    def _public(self, chain: PyTree) -> KernelState:
        record = self._kernel.record(chain)
        potential = -record["lp"] if "lp" in record else None
        of_nuts = map(record.get, ("energy", "n_steps", *_FLAGS))
        fields = chain.z, record["acceptance_rate"], potential, *of_nuts, chain, chain.rng_key
        return KernelState._make(fields)


class NutsKernel(_Kernel):
    """The No-U-Turn sampler of ``estimate``, for ``numpyro.infer.MCMC``.

    Unlike NumPyro's own, it starts with the posterior's Hessian as its mass matrix, and it tells a
    trajectory that is ``diverging`` from one that has ``hit_boundary`` of determinacy.

    Example:
        >>> mcmc = numpyro.infer.MCMC(tb.NutsKernel(model, data), num_warmup=200, num_samples=1000)
        >>> mcmc.run(jax.random.key(0))
    """

    default_fields = ("z", *_FLAGS)

    def __init__(
        self,
        model: Model | DsgeVar,
        data: Observations | None = None,
        *,
        target_accept: float = TARGET_ACCEPT,
    ) -> None:
        request = Request("nuts", target_accept=target_accept)
        super().__init__(model, data, request, nuts.sampler(request.settings()))


class MetropolisKernel(_Kernel):
    """The random walk of ``estimate``, for ``numpyro.infer.MCMC``.

    With d parameters each sample, of warm-up too, is 3(d + 1) steps.

    Example:
        >>> kernel = tb.MetropolisKernel(model, data)
    """

    def __init__(self, model: Model | DsgeVar, data: Observations | None = None) -> None:
        super().__init__(model, data, Request("metropolis"), metropolis.METROPOLIS)


class GibbsKernel(_Kernel):
    """The Gibbs sampler of ``estimate`` for a DSGE-VAR, for ``numpyro.infer.MCMC``.

    With d parameters each sample is 6(d + 1) sweeps. The VAR is the extra field ``chain.var``.

    Example:
        >>> kernel = tb.GibbsKernel(tb.DsgeVar(model, lambda_=1), data)
    """

    def __init__(self, model: DsgeVar, data: Observations | None = None) -> None:
        super().__init__(model, data, Request("gibbs"), gibbs.GIBBS)
