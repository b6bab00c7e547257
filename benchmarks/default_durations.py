"""Which default durations at the lower bound give the least biased estimates?

Samples are simulated with the bound. Each treatment then maximises their pooled likelihood, so
what is left of the error is mostly bias. Run it as ``python -m benchmarks.default_durations``.
"""

import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize

import tinbergen as tb
from tinbergen.models.lower_bound import rule_cell
from tinbergen.models.parameters import ParameterVector
from tinbergen.models.targets import target_of
from tinbergen.numerics.runtime import on_one_core
from tinbergen.numerics.wedges import Wedges, critical_length, rate_responses

SAMPLES, QUARTERS, BURN_IN = 12, 160, 40
BOUND = -0.5
ESTIMATED = ("psi1", "psi2", "rho_R", "zeta_p", "rho_z", "sigma_z", "sigma_g", "sigma_R")
CAPS = (1, 3, 6)

warnings.simplefilter("ignore", tb.TinbergenWarning)
model = tb.load_model("nk_capital", declare=f"lower_bound = {BOUND}")
truth = np.array([model.parameters[name] for name in ESTIMATED])


def simulated() -> tuple[list[pd.DataFrame], int]:
    """Samples that end off the bound, and how many had no solution and were drawn again."""
    generator, samples, failed = np.random.default_rng(0), [], 0
    while len(samples) < SAMPLES:
        shocks = {name: generator.normal(size=BURN_IN + QUARTERS) for name in model.shocks}
        try:
            path = tb.simulate(model, shocks=shocks)["value"][0, BURN_IN:].to_pandas()
        except tb.TinbergenError:
            failed += 1
            continue
        if path["R"].iloc[-1] > BOUND + 1e-8:
            samples.append(path.reset_index(drop=True))
    return samples, failed


def left_of_spell(sample: pd.DataFrame) -> np.ndarray:
    at_bound = (sample["R"] <= BOUND + 1e-8)[::-1]
    return at_bound.groupby((~at_bound).cumsum()).cumsum()[::-1].to_numpy()


@jax.jit
def longest_hold() -> jax.Array:
    wedges = Wedges.in_rule(model.linearise().system, model.solve().law, *rule_cell(model))
    return critical_length(rate_responses(wedges.outlook(20), wedges.news(20)))


def pooled_loss(vector: jax.Array, targets: list) -> jax.Array:
    values = ParameterVector(vector, ESTIMATED)
    return -jax.lax.map(lambda target: target.log_likelihood(values), targets).mean() / QUARTERS


loss_and_gradient = jax.jit(jax.value_and_grad(pooled_loss), compiler_options=on_one_core())


def maximum(samples: list[pd.DataFrame], cap: int, *, drop_rate: bool = True) -> np.ndarray:
    """With the quarters left in each spell, up to ``cap``, as durations; 0 keeps the linear law."""
    targets = []
    for sample in samples:
        left = left_of_spell(sample)
        data = tb.load_data(model, sample[list(model.observables)])
        target = target_of(model, replace(data, durations=np.minimum(left, 1.0)))
        held = np.arange(max(cap, 1)) < np.minimum(left, cap)[:, None]
        seen = np.ones(data.values.shape, bool)
        seen[:, data.names.index("obs_R")] = (left == 0) | (not drop_rate)
        targets.append(replace(target, schedule=target.schedule._replace(held=held, seen=seen)))
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *targets)

    def objective(ratios: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = loss_and_gradient(ratios * truth, stacked)
        return min(float(loss), 1e3), np.asarray(gradient) * truth

    limits = [
        (0.01, 0.99 / x if name[:3] in ("rho", "zet") else 5)
        for name, x in zip(ESTIMATED, truth, strict=True)
    ]
    if not np.isfinite(loss_and_gradient(truth, stacked)[0]):
        raise SystemExit(f"The true values have no likelihood with durations of up to {cap}.")
    found = minimize(
        objective, np.ones(len(truth)), jac=True, method="SLSQP", bounds=limits, tol=1e-9
    )
    if not found.success:
        print(f"The search with the cap {cap} stopped early: {found.message}")
    return found.x * truth


if __name__ == "__main__":
    samples, failed = simulated()
    left = np.concatenate([left_of_spell(sample) for sample in samples])
    print(f"{np.mean(left > 0):.0%} of the quarters are at the bound; {failed} samples failed.")
    print(
        f"Of those, {np.sum(left > 6) / np.sum(left > 0):.0%} have more than 6 quarters left.",
        flush=True,
    )
    print(f"The critical length is {longest_hold()}.", flush=True)
    columns = {"truth": truth, "bound ignored": maximum(samples, 0, drop_rate=False)}
    columns["rate missing"] = maximum(samples, 0)
    columns |= {f"at most {cap}": maximum(samples, cap) for cap in CAPS}
    table = pd.DataFrame(columns, ESTIMATED)
    table.loc["rms error, %"] = 100 * np.sqrt(((table.div(truth, axis=0) - 1) ** 2).mean())
    print(table.round(3).to_string())
