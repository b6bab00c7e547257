"""Prior distributions, stated as Dynare states them or as text such as ``beta(0.5, 0.2)``."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from tinbergen.base.errors import Place, TinbergenError, suggest
from tinbergen.models.parameters import stacked

DYNARE_TAIL = 1e-10
"""The default of ``prior_trunc``: the probability that Dynare cuts from each tail of a prior."""

_FAMILIES = ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma2", "weibull", "flat")
# What unnamed arguments stand for.
_MOMENTS = ("mean", "sd")
_ENDS = {"uniform": ("start", "end"), "flat": ("lower", "upper")}


@dataclass(frozen=True)
class Prior:
    """The density of ``location + scale * z``, cut to ``bounds`` and, as in Dynare, not rescaled.

    ``z`` is standard normal, Beta(a, b), or generalised gamma with density proportional to
    ``z^(a b - 1) exp(-z^b)``. The last covers the gamma (b = 1), the inverse gamma of a variance
    (b = -1) and of a standard deviation (b = -2), and the Weibull (a = 1). A flat prior has log
    density zero inside its bounds, and serves maximum likelihood.
    """

    text: str
    kernel: Literal["normal", "beta", "gamma", "flat"]
    location: float = 0.0
    scale: float = 1.0
    a: float = 1.0
    b: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def flat(cls, lower: float = -math.inf, upper: float = math.inf) -> "Prior":
        """No prior, only bounds."""
        return cls("flat()", "flat").bounded(lower, upper)

    @classmethod
    def from_dynare(
        cls,
        shape: str,
        mean: float | None,
        sd: float | None,
        third: float | None = None,
        fourth: float | None = None,
        place: Place | None = None,
    ) -> "Prior":
        """The prior of an ``estimated_params`` line; ``third`` and ``fourth`` move its support."""
        family = _family(shape, place)
        if family == "uniform" and third is not None and fourth is not None:
            return _build(family, {"start": third, "end": fourth}, place)
        given = {"mean": mean, "sd": sd}
        if family == "normal":
            given |= {"lower": third, "upper": fourth}
        elif family != "uniform":
            given |= {"start": third, "end": fourth if family == "beta" else None}
        return _build(family, {k: float(v) for k, v in given.items() if v is not None}, place)

    def bounded(self, lower: float, upper: float, place: Place | None = None) -> "Prior":
        """The same density, zero outside ``[lower, upper]``."""
        cut = replace(self, bounds=(max(lower, self.bounds[0]), min(upper, self.bounds[1])))
        if not cut.support[0] < cut.support[1]:
            cause = f"the bounds [{lower:g}, {upper:g}] leave nothing of the prior {self}"
            raise TinbergenError(cause, "Give the lower bound first, or widen the bounds.", place)
        return cut

    @property
    def is_proper(self) -> bool:
        """Whether this is a probability distribution, which Bayesian estimation needs."""
        return self.kernel != "flat"

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the interval in which the density is positive."""
        lower = self.location if self.kernel in ("beta", "gamma") else -math.inf
        upper = self.location + self.scale if self.kernel == "beta" else math.inf
        return max(lower, self.bounds[0]), min(upper, self.bounds[1])

    @property
    def mass(self) -> float:
        """What the bounds leave of the probability."""
        lower, upper = self._levels_of_bounds()
        return float(upper - lower)

    @property
    def mean(self) -> float:
        """The mean before the cut to the bounds; NaN for a flat prior."""
        if self.kernel == "flat":
            return math.nan
        if self.kernel == "normal":
            unit = 0.0
        elif self.kernel == "beta":
            unit = self.a / (self.a + self.b)
        else:  # E z = Gamma(a + 1/b) / Gamma(a)
            shifted = self.a + 1 / self.b
            unit = math.exp(math.lgamma(shifted) - math.lgamma(self.a)) if shifted > 0 else math.inf
        return self.location + self.scale * unit

    def log_density(self, x: ArrayLike) -> Float[Array, "..."]:
        """Minus infinity outside the support, with a finite gradient everywhere."""
        return self._terms().log_density(jnp.asarray(x, float))

    def _terms(self) -> "_Terms":
        a, b, constant = self.a, self.b, -math.log(self.scale)
        terms = _Terms(self.location, self.scale, *self.support, constant)
        if self.kernel == "normal":
            return terms._replace(constant=constant - math.log(2 * math.pi) / 2, is_normal=True)
        if self.kernel == "gamma":
            constant += math.log(abs(b)) - math.lgamma(a)
            return terms._replace(constant=constant, p=a * b - 1, b=b, is_gamma=True)
        if self.kernel == "beta" and (a, b) != (1, 1):
            constant += math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
            return terms._replace(constant=constant, p=a - 1, q=b - 1, is_beta=True)
        return terms

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """Quantiles within the bounds. On the host: this cannot be traced."""
        if self.kernel == "flat":
            raise TinbergenError("a flat prior has no draws", "Give the parameter a prior.")
        (_, inverse), (lower, upper) = self._distribution(), self._levels_of_bounds()
        with np.errstate(divide="ignore", over="ignore"):
            z = inverse(lower + np.asarray(probability) * (upper - lower))
        return self.location + self.scale * z

    def central_interval(self, tail: float) -> tuple[float, float]:
        """The quantiles ``tail`` and ``1 - tail`` before any bounds, each from its own end."""
        from scipy import special

        a, b = self.a, self.b
        if self.kernel == "normal":
            ends = [special.ndtri(tail), -special.ndtri(tail)]
        elif self.kernel == "beta":
            ends = [special.betaincinv(a, b, tail), 1 - special.betaincinv(b, a, tail)]
        else:  # z^b has the gamma distribution with shape a.
            powers = [special.gammaincinv(a, tail), special.gammainccinv(a, tail)]
            with np.errstate(divide="ignore", over="ignore"):
                ends = sorted(np.power(powers, 1 / b))
        lower, upper = (self.location + self.scale * float(end) for end in ends)
        return lower, upper

    def sample(
        self, generator: np.random.Generator, size: int | tuple[int, ...] = ()
    ) -> np.ndarray:
        """Draws within the bounds. On the host, so that nothing is compiled."""
        return self.quantile(generator.uniform(size=size))

    def _levels_of_bounds(self) -> np.ndarray:
        cdf, _ = self._distribution()
        with np.errstate(divide="ignore", over="ignore"):
            return cdf((np.array(self.support) - self.location) / self.scale)

    def _distribution(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The distribution function of z and its inverse. ``scipy.stats`` is slow to import."""
        from scipy import special

        a, b = self.a, self.b
        if self.kernel == "normal":
            return special.ndtr, special.ndtri
        if self.kernel == "beta":
            return lambda z: special.betainc(a, b, z.clip(0, 1)), partial(special.betaincinv, a, b)
        cdf = special.gammainc if b > 0 else special.gammaincc
        inverse = special.gammaincinv if b > 0 else special.gammainccinv
        return lambda z: cdf(a, z**b), lambda level: inverse(a, level) ** (1 / b)

    def __str__(self) -> str:
        """Text from which ``parse_prior`` makes the same prior."""
        family, arguments = self.text[:-1].split("(")
        ends = zip(("lower", "upper"), self.bounds, strict=True)
        cuts = [f"{end}={_show(value)}" for end, value in ends if math.isfinite(value)]
        return f"{family}({', '.join(filter(None, [arguments, *cuts]))})"


class _Terms(NamedTuple):
    """All families in one formula, for one prior or, with a vector in each field, for many.

    The log density is ``constant + p log z + q log(1 - z)``, less ``z^b`` for a gamma and
    ``z^2 / 2`` for a normal.
    """

    location: Any
    scale: Any
    lower: Any
    upper: Any
    constant: Any
    p: Any = 0.0
    q: Any = 0.0
    b: Any = 0.0
    is_normal: Any = False
    is_gamma: Any = False
    is_beta: Any = False

    def log_density(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        z = (x - self.location) / self.scale
        is_positive = self.is_gamma | self.is_beta
        beyond_an_end = (is_positive & (z <= 0)) | (self.is_beta & (z >= 1))
        inside = (x >= self.lower) & (x <= self.upper) & ~beyond_an_end

        # A term that does not apply is taken at a harmless point, so that its gradient is finite.
        log_z = jnp.log(jnp.where(inside & is_positive, z, 1.0))
        log_rest = jnp.log1p(-jnp.where(inside & self.is_beta, z, 0.0))
        value = self.constant + self.p * log_z + self.q * log_rest
        value -= self.is_gamma * jnp.exp(self.b * log_z)
        value -= jnp.where(inside & self.is_normal, z, 0.0) ** 2 / 2
        return jnp.where(inside, value, -jnp.inf)


def log_densities(priors: Collection[Prior], x: Float[Array, " prior"]) -> Float[Array, " prior"]:
    """Each prior's log density at its entry of ``x``, as one expression that compiles once.

    A subclass, such as the default prior of lambda, keeps its own density.
    """
    if not priors:
        return x
    plain = [prior if type(prior) is Prior else Prior.flat() for prior in priors]
    columns = zip(*(prior._terms() for prior in plain), strict=True)
    values = _Terms(*map(np.array, columns)).log_density(x)
    for index, prior in enumerate(priors):
        if type(prior) is not Prior:
            values = jnp.where(np.arange(len(x)) == index, prior.log_density(x[index]), values)
    return values


@partial(jax.jit, static_argnums=0)
def log_densities_by_draw(
    priors: tuple[Prior, ...], draws: Float[ArrayLike, "draw prior"]
) -> Float[Array, "draw prior"]:
    """``log_densities`` at each row."""
    return jax.vmap(partial(log_densities, priors))(jnp.asarray(draws))


def log_prior(priors: Mapping[str, Prior], parameters: Mapping[str, ArrayLike]) -> Float[Array, ""]:
    """The joint log density of independent priors, not rescaled to the region of determinacy."""
    return log_densities(priors.values(), stacked(parameters, tuple(priors))).sum()


def parse_prior(text: str, place: Place | None = None) -> Prior:
    """Read ``gamma(2, 0.75)``, ``inv_gamma(s=0.4, nu=2)`` or ``normal(1, 0.5, lower=0)``.

    Unnamed arguments are the mean and the standard deviation, but the ends for ``uniform`` and
    ``flat``. ``lower`` and ``upper`` cut the density; ``start`` and ``end`` move its support.
    """
    fix = "Write it as beta(0.5, 0.2), uniform(0, 1) or inv_gamma(s=0.4, nu=2)."
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\)|,(.*))\s*", text)
    if not match:
        raise TinbergenError(f"cannot read the prior '{text}'", fix, place)
    family = _family(match[1], place)
    is_dynares = match[1].lower().endswith("_pdf")  # whose uniform_pdf takes the moments too
    unnamed = iter(_MOMENTS if is_dynares else _ENDS.get(family, _MOMENTS))
    arguments: dict[str, float] = {}
    for argument in filter(str.strip, (match[2] or match[3] or "").split(",")):
        name, _, value = argument.rpartition("=")
        try:
            arguments[name.strip() or next(unnamed)] = float(value)
        except (ValueError, StopIteration):
            cause = f"cannot read '{argument.strip()}' in the prior '{text}'"
            raise TinbergenError(cause, fix, place) from None
    return _build(family, arguments, place)


def _family(shape: str, place: Place | None) -> str:
    family = shape.lower().removesuffix("_pdf").replace("inv_gamma1", "inv_gamma")
    if family not in _FAMILIES:
        raise TinbergenError(f"unknown prior '{shape}'", suggest(family, _FAMILIES), place)
    return family


def _build(family: str, arguments: Mapping[str, float], place: Place | None) -> Prior:
    given = dict(arguments)
    lower, upper = given.pop("lower", -math.inf), given.pop("upper", math.inf)
    if family == "uniform" and given.keys() <= {"start", "end"}:
        start, end = given.get("start", lower), given.get("end", upper)
        if not -math.inf < start < end < math.inf:
            cause = "a uniform prior needs finite ends, the lower one first"
            raise TinbergenError(cause, "Write it as uniform(0, 1).", place)
        whole = Prior(f"uniform({_show(start)}, {_show(end)})", "beta", start, end - start)
        return whole.bounded(lower, upper, place) if given else whole
    listed = ", ".join(f"{name}={_show(value)}" for name, value in given.items())
    text = f"{family}({listed})"
    try:
        return _standardise(family, text, given).bounded(lower, upper, place)
    except _Impossible as error:
        raise TinbergenError(f"there is no prior {text}", str(error), place) from None


class _Impossible(Exception):
    """No member of the family has these arguments; the message is the fix."""


def _standardise(family: str, text: str, given: dict[str, float]) -> Prior:
    start = given.pop("start", 0.0) if family not in ("normal", "uniform", "flat") else 0.0
    end = given.pop("end", 1.0) if family == "beta" else math.inf
    if family == "flat" and not given:
        return Prior(text, "flat")
    if family == "inv_gamma" and set(given) == {"s", "nu"}:
        s, nu = given["s"], given["nu"]
        if not (0 < s < math.inf and 0 < nu < math.inf):
            raise _Impossible("Give a positive s and nu.")
        return Prior(text, "gamma", start, s * math.sqrt(nu / 2), nu / 2, -2.0)
    if set(given) != {"mean", "sd"} or family == "flat":
        raise _Impossible("Give a mean and a standard deviation; inv_gamma also takes s and nu.")
    mean, sd = given["mean"] - start, given["sd"]
    is_sd_allowed = sd > 0 and (sd < math.inf or family.startswith("inv_gamma"))
    if not (math.isfinite(mean) and is_sd_allowed):
        raise _Impossible("Give a finite mean and a positive, finite standard deviation.")
    if family == "normal":
        return Prior(text, "normal", mean, sd)
    if family == "uniform":
        return Prior(text, "beta", mean - math.sqrt(3) * sd, math.sqrt(12) * sd)
    if not 0 < mean < end - start:
        raise _Impossible(f"The mean must lie between {start:g} and {end:g}.")
    if family == "beta":
        width = end - start
        size = mean * (width - mean) / sd**2 - 1  # a + b
        if size <= 0:
            most = math.sqrt(mean * (width - mean))
            raise _Impossible(f"With this mean the standard deviation must be below {most:.4g}.")
        return Prior(text, "beta", start, width, size * mean / width, size * (1 - mean / width))
    a, b = _gamma_shapes(family, sd / mean)
    return Prior(text, "gamma", start, mean / _moment(a, b, 1), a, b)


def _gamma_shapes(family: str, variation: float) -> tuple[float, float]:
    """The generalised gamma's (a, b) that solve ``E z^2 / (E z)^2 = 1 + variation^2``."""
    if family == "gamma":
        return variation**-2, 1.0
    if family == "inv_gamma2":
        return 2 + variation**-2, -1.0
    if family == "weibull":
        ratio = lambda b: _moment(1, b, 2) / _moment(1, b, 1) ** 2  # noqa: E731
        return 1.0, _root(lambda b: ratio(b) - 1 - variation**2, 0.02, 1e6)
    if variation > 1e7:  # a = 1 + 1/(pi variation^2) to first order, which rounds to 1
        return 1.0, -2.0
    # Solve for a - 1, the reciprocal of the second moment: it is tiny in the usual diffuse priors.
    spread = 1 + variation**2
    excess = _root(lambda d: d * _moment(1 + d, -2, 1) ** 2 * spread - 1, 1e-16, 1e12)
    return 1 + excess, -2.0


def _moment(a: float, b: float, order: int) -> float:
    """The generalised gamma's ``E z^k = Gamma(a + k/b) / Gamma(a)``."""
    from scipy.special import poch

    return float(poch(a, order / b))


def _root(function: Callable[[float], float], lower: float, upper: float) -> float:
    """Bisection on a log scale, to the last digit. Importing SciPy's would take longer."""
    rising = function(upper) > 0
    if (function(lower) > 0) == rising:
        raise _Impossible("The standard deviation is too extreme beside the mean.")
    for _ in range(64):
        middle = math.sqrt(lower * upper)
        if (function(middle) > 0) == rising:
            upper = middle
        else:
            lower = middle
    return middle


def _show(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
